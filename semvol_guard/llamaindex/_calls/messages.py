"""Translates between LlamaIndex's messages and the guard's turns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from llama_index.core.base.llms.types import (
    ChatMessage,
    DocumentBlock,
    ImageBlock,
    MessageRole,
    TextBlock,
    ThinkingBlock,
    ToolCallBlock,
)
from llama_index.core.llms import LLM

from semvol_guard.core.blocks import read_blocks
from semvol_guard.core.messages import Prompt
from semvol_guard.core.model import LACKS_MEDIA, CannotAsk
from semvol_guard.core.turns import SENT_BACK_KEY, to_turns
from semvol_guard.core.verdict import VERDICT_KEY

# The key of Gemini's signatures, of which there is one for each block of a message.
_SIGNATURES = "thought_signatures"
_MARKS = (VERDICT_KEY, SENT_BACK_KEY)


def from_turns(prompt: Prompt, system_role: MessageRole) -> list[ChatMessage]:
    """Any prompt as messages. Providers take images only from the user."""
    messages = []
    for turn in prompt.plain_turns():
        images = [_image_block(url) for url in turn.images if url and turn.role == "user"]
        words = [TextBlock(text=turn.text)] if turn.text else []
        role = system_role if turn.role == "system" else turn.role
        messages.append(ChatMessage(role=role, blocks=[*words, *images]))
    return [each for each in messages if each.blocks] or messages


def copied(message: ChatMessage, *, marks: bool = False) -> ChatMessage:
    """A copy, as clients and agents edit messages. The guard's keys stay only with `marks`.

    Otherwise a client might send those keys to its provider.
    """
    kwargs = {k: v for k, v in message.additional_kwargs.items() if marks or k not in _MARKS}
    blocks = [block.model_copy() for block in message.blocks]
    return message.model_copy(update={"additional_kwargs": kwargs, "blocks": blocks})


def without_thoughts(message: ChatMessage) -> ChatMessage:
    """A copy without thoughts, for another endpoint, which would reject their signatures."""
    blocks = [block for block in message.blocks if not isinstance(block, ThinkingBlock)]
    kwargs = {k: v for k, v in message.additional_kwargs.items() if k != _SIGNATURES}
    return message.model_copy(update={"additional_kwargs": kwargs, "blocks": blocks})


def with_text(message: ChatMessage, text: str) -> ChatMessage:
    """A copy with this text in place of its own, before any tool call."""
    kwargs, blocks = dict(message.additional_kwargs), list(message.blocks)
    places = [at for at, block in enumerate(blocks) if isinstance(block, TextBlock)]
    for at in places:
        blocks[at] = TextBlock(text=text if at == places[0] else "")
    if not places:
        calls = (at for at, block in enumerate(blocks) if isinstance(block, ToolCallBlock))
        blocks.insert(at := next(calls, len(blocks)), TextBlock(text=text))
        if signatures := kwargs.get(_SIGNATURES):
            kwargs[_SIGNATURES] = [*signatures[:at], None, *signatures[at:]]
    emptied = {at for at, b in enumerate(blocks) if isinstance(b, TextBlock) and not b.text}
    blocks = [each for at, each in enumerate(blocks) if at not in emptied]
    if signatures := kwargs.get(_SIGNATURES):
        kwargs[_SIGNATURES] = [each for at, each in enumerate(signatures) if at not in emptied]
    return message.model_copy(update={"additional_kwargs": kwargs, "blocks": blocks})


def in_answer_to(said: ChatMessage, call_ids: Sequence[str], text: str) -> list[ChatMessage]:
    """The message `said`, then `text` as the result of each of its calls, or else from the user."""
    errors = [
        ChatMessage(text, role="tool", additional_kwargs={"tool_call_id": each})
        for each in call_ids
    ]
    return (
        [said, *(errors or [ChatMessage(text)])] if said.blocks or errors else [ChatMessage(text)]
    )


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


def portable(message: ChatMessage, llm: LLM) -> ChatMessage:
    """The message for another provider: its text, documents and calls in words, and its media.

    Raises `CannotAsk` for all media but the images and files of a user or a tool, since some
    clients drop those in silence.
    """
    turns = to_turns([message])
    media: list[Any] = [block for block in message.blocks if read_blocks(block).media]
    able = turns[-1].role in ("user", "tool") and (not media or llm.metadata.is_chat_model)
    if media and not (able and all(isinstance(b, ImageBlock | DocumentBlock) for b in media)):
        raise CannotAsk(LACKS_MEDIA)
    said = [turn.in_words() for turn in turns]
    text = "\n\n".join(filter(None, (turn.text for turn in said)))
    return ChatMessage(
        role=said[-1].role, blocks=[*([TextBlock(text=text)] if text else []), *media]
    )


def _image_block(url: str) -> ImageBlock:
    head, inline, data = url.removeprefix("data:").partition(";base64,")
    return ImageBlock(image=data.encode(), image_mimetype=head) if inline else ImageBlock(url=url)
