"""Translates between LlamaIndex's messages and the guard's turns."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal

from llama_index.core.base.llms.types import ChatMessage, ImageBlock, MessageRole, TextBlock

from semvol_guard.core.messages import Prompt, Turn
from semvol_guard.core.verdict import VERDICT_KEY
from semvol_guard.llamaindex._calls.responses import tool_calls_in

_ROLES: dict[str, Literal["system", "assistant", "tool"]] = {
    "system": "system",
    "developer": "system",
    "assistant": "assistant",
    "chatbot": "assistant",
    "model": "assistant",
    "tool": "tool",
    "function": "tool",
}
_MEDIA_BLOCKS = ("image", "audio", "video", "document")
_PORTABLE_BLOCKS = ("text", *_MEDIA_BLOCKS)


def to_turns(messages: Sequence[ChatMessage]) -> tuple[Turn, ...]:
    """The messages as text and images."""
    return tuple(
        Turn(_role(each), each.content or "", _clarifies(each), tool_calls_in(each), _images(each))
        for each in messages
    )


def from_turns(prompt: Prompt, system_role: MessageRole) -> list[ChatMessage]:
    """Any prompt as messages. Providers take images only from the user."""
    messages = []
    for turn in prompt.plain_turns():
        images = [_image_block(url) for url in turn.images if url and turn.role == "user"]
        words = [TextBlock(text=turn.text)] if turn.text else []
        role = system_role if turn.role == "system" else turn.role
        messages.append(ChatMessage(role=role, blocks=[*words, *images]))
    return [each for each in messages if each.blocks] or messages


def without_verdict(message: ChatMessage) -> ChatMessage:
    """LlamaIndex writes a message's `additional_kwargs` into prompts and requests."""
    if VERDICT_KEY not in message.additional_kwargs:
        return message
    rest = {key: value for key, value in message.additional_kwargs.items() if key != VERDICT_KEY}
    return message.model_copy(update={"additional_kwargs": rest})


def framed(
    messages: Sequence[ChatMessage], index: int, before: str, after: str = ""
) -> list[ChatMessage]:
    """The messages with text around the one at `index`, or in a new one if that is -1."""
    head, tail = ([TextBlock(text=text)] if text else [] for text in (before, after))
    if not (head or tail):
        return list(messages)
    if index < 0:
        return [*messages, ChatMessage(before + after)]
    blocks = [*head, *messages[index].blocks, *tail]
    changed = messages[index].model_copy(update={"blocks": blocks})
    return [*messages[:index], changed, *messages[index + 1 :]]


def portable(message: ChatMessage) -> ChatMessage:
    """The message without one provider's cache points, reasoning blocks and tool calls."""
    blocks: list[Any] = [
        block
        for block in message.blocks
        if block.block_type in _PORTABLE_BLOCKS and getattr(block, "text", None) != ""
    ]
    if (role := _role(message)) == "tool":
        return ChatMessage(blocks=[TextBlock(text="Tool result: "), *blocks])
    return ChatMessage(role=role, blocks=blocks)


def _images(message: ChatMessage) -> tuple[str, ...]:
    return tuple(_address(block) for block in message.blocks if block.block_type in _MEDIA_BLOCKS)


def _address(block: Any) -> str:
    if isinstance(block, ImageBlock):
        if block.url and not (block.image or block.path):
            return str(block.url)
        with suppress(OSError, ValueError):  # the application's own call will report it
            data = block.resolve_image(as_base64=True).read().decode()
            return f"data:{block.image_mimetype or 'image/png'};base64,{data}"
    return ""


def _image_block(url: str) -> ImageBlock:
    head, inline, data = url.removeprefix("data:").partition(";base64,")
    return ImageBlock(image=data.encode(), image_mimetype=head) if inline else ImageBlock(url=url)


def _role(message: ChatMessage) -> Literal["system", "user", "assistant", "tool"]:
    return _ROLES.get(message.role, "user")


def _clarifies(message: ChatMessage) -> bool:
    verdict = message.additional_kwargs.get(VERDICT_KEY)
    return isinstance(verdict, dict) and verdict.get("route") == "clarify"
