"""Translates between LangChain's messages and the guard's prompts and replies."""

from __future__ import annotations

import json
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from langchain_core.messages import (
    AIMessage,
    BaseMessage,
    FunctionMessage,
    HumanMessage,
    SystemMessage,
    ToolMessage,
)
from langchain_core.outputs import ChatResult

from semvol_guard.core.messages import Prompt, Reply, ToolCall, Turn
from semvol_guard.core.verdict import VERDICT_KEY
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.providers.endings import with_ending
from semvol_guard.providers.usage import billed_tokens

_CLASSES: dict[str, type[BaseMessage]] = {
    "system": SystemMessage,
    "assistant": AIMessage,
    "user": HumanMessage,
}
_MEDIA_BLOCKS = ("image", "audio", "video", "file", "text-plain")
_PORTABLE_BLOCKS = ("text", *_MEDIA_BLOCKS)
_PORTABLE_KEYS = ("type", "text", "url", "base64", "mime_type", "file_id")


@dataclass(frozen=True)
class Call:
    """The application's own call, as `Prompt.native`.

    `answer_tools` are the tools that only carry a structured answer.
    """

    leaf: Leaf
    messages: list[BaseMessage]
    answer_tools: frozenset[str] = frozenset()


def to_turns(messages: Sequence[BaseMessage]) -> tuple[Turn, ...]:
    """The messages as text and images."""
    return tuple(
        Turn(_role(each), str(each.text), _clarifies(each), _tool_calls(each), _images(each))
        for each in messages
    )


def from_turns(prompt: Prompt, *, images: bool = True) -> list[BaseMessage]:
    """Any prompt as messages. Providers take images only from the user."""
    messages = []
    for turn in prompt.plain_turns():
        shown = turn.images if images and turn.role == "user" else ()
        blocks: list[Any] = [_image_block(url) for url in shown if url]
        words = [{"type": "text", "text": turn.text}] if turn.text else []
        messages.append(_CLASSES[turn.role]([*words, *blocks] if blocks else turn.text))
    return [each for each in messages if each.content] or messages


def framed(messages: list[BaseMessage], index: int, before: str, after: str) -> list[BaseMessage]:
    """A copy of the list with text around the message at `index`, or in a new one if it is -1."""
    if not (before or after):
        return list(messages)
    if index < 0:
        return [*messages, HumanMessage(before + after)]
    content = messages[index].content
    if isinstance(content, str):
        content = before + content + after
    else:
        head, tail = ([{"type": "text", "text": text}] if text else [] for text in (before, after))
        content = [*head, *content, *tail]
    changed = messages[index].model_copy(update={"content": content})
    return [*messages[:index], changed, *messages[index + 1 :]]


def portable(message: BaseMessage) -> BaseMessage:
    """The message without one provider's cache markers, reasoning blocks and ids."""
    blocks: list[Any] = [
        {key: value for key, value in block.items() if key in _PORTABLE_KEYS}
        for block in map(_standard, message.content_blocks)
        if block["type"] in _PORTABLE_BLOCKS
    ]
    only_text = all(block["type"] == "text" for block in blocks)
    content = "\n".join(block["text"] for block in blocks) if only_text else blocks
    if isinstance(message, AIMessage):
        return AIMessage(content, tool_calls=message.tool_calls)
    if isinstance(message, ToolMessage):
        return ToolMessage(content, tool_call_id=message.tool_call_id, name=message.name)
    return _CLASSES.get(_role(message), HumanMessage)(content)


def _standard(block: Any) -> Any:
    """Older releases of LangChain do not know an image whose `image_url` is a bare string."""
    url = block["value"].get("image_url") if block["type"] == "non_standard" else None
    return _image_block(url) if isinstance(url, str) else block


def _image_block(url: str) -> dict[str, str]:
    head, inline, data = url.removeprefix("data:").partition(";base64,")
    return {"type": "image", **({"base64": data, "mime_type": head} if inline else {"url": url})}


def _images(message: BaseMessage) -> tuple[str, ...]:
    if isinstance(message.content, str):
        return ()
    blocks = map(_standard, message.content_blocks)
    return tuple(_address(block) for block in blocks if block["type"] in _MEDIA_BLOCKS)


def _address(block: dict[str, Any]) -> str:
    if block["type"] != "image":
        return ""
    if block.get("base64"):
        return f"data:{block.get('mime_type') or 'image/png'};base64,{block['base64']}"
    return str(block.get("url") or "")


def _tool_calls(message: BaseMessage) -> tuple[ToolCall, ...]:
    if not isinstance(message, AIMessage):
        return ()
    calls = [
        ToolCall(call["name"] or "", call["args"])
        for call in (*message.tool_calls, *message.invalid_tool_calls)
    ]
    if legacy := message.additional_kwargs.get("function_call"):
        calls = calls or [ToolCall(legacy.get("name", ""), legacy.get("arguments"))]
    return tuple(calls)


def to_reply(message: BaseMessage, answer_tools: Container[str] = ()) -> Reply:
    """A model's message as a reply."""
    text = str(message.text)
    if not isinstance(message, AIMessage):
        return Reply(text, message)
    calls = _tool_calls(message)
    if calls and all(call.name in answer_tools for call in calls):
        text, calls = json.dumps(calls[0].arguments, ensure_ascii=False, default=str), ()
    reply = Reply(text, message, calls, billed_tokens(message.usage_metadata))
    return with_ending(reply, message, message.response_metadata, message.additional_kwargs)


def to_replies(
    result: ChatResult, answer_tools: Container[str] = (), echo: str = ""
) -> list[Reply]:
    """Each choice of one call as a reply. An `echo` of the prompt would pass for agreement."""
    replies = [to_reply(each.message, answer_tools) for each in result.generations]
    replies = [replace(each, text=each.text.removeprefix(echo)) for each in replies]
    # Completion models report how they ended, and their usage, beside the texts.
    for index, each in enumerate(result.generations):
        reply = with_ending(replies[index], each.generation_info)
        tokens = reply.tokens or billed_tokens(each.generation_info, result.llm_output)
        replies[index] = replace(reply, tokens=tokens)
    return replies


def _role(message: BaseMessage) -> Literal["system", "user", "assistant", "tool"]:
    role = getattr(message, "role", None)
    if isinstance(message, AIMessage) or role == "assistant":
        return "assistant"
    if isinstance(message, SystemMessage) or role in ("system", "developer"):
        return "system"
    return "tool" if isinstance(message, ToolMessage | FunctionMessage) else "user"


def _clarifies(message: BaseMessage) -> bool:
    verdict = message.response_metadata.get(VERDICT_KEY)
    return isinstance(verdict, dict) and verdict.get("route") == "clarify"
