"""Translates between LangChain's messages and the guard's prompts and replies."""

from __future__ import annotations

import json
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, replace
from typing import Any

from langchain_core.messages import (
    AIMessage,
    BaseMessage,
    FunctionMessage,
    HumanMessage,
    SystemMessage,
    ToolMessage,
    message_chunk_to_message,
)
from langchain_core.outputs import ChatResult

from semvol_guard.core.blocks import read_blocks
from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.core.model import LACKS_MEDIA, CannotAsk
from semvol_guard.core.turns import calls_in, role_of, to_turns, transcript_in
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.providers.endings import with_ending
from semvol_guard.providers.grounding import with_findings
from semvol_guard.providers.usage import billed_tokens

_CLASSES: dict[str, type[BaseMessage]] = {
    "system": SystemMessage,
    "assistant": AIMessage,
    "user": HumanMessage,
}
_PORTABLE_KEYS = ("type", "url", "base64", "mime_type")


@dataclass(frozen=True)
class Call:
    """The application's own call, as `Prompt.native`.

    `answer_tools` are the tools that only carry a structured answer.
    """

    leaf: Leaf
    messages: list[BaseMessage]
    answer_tools: frozenset[str] = frozenset()


def with_feedback(messages: list[BaseMessage], prompt: Prompt) -> list[BaseMessage]:
    """The messages, the reply that was not served, and what the model is told about it."""
    if prompt.feedback is None:
        return messages
    reply, text = prompt.feedback.reply, prompt.feedback.text
    if prompt.prefill:  # the new reply must continue the prefill too
        *before, begun = messages
        return [*before, AIMessage(prompt.prefill + reply.text), HumanMessage(text), begun]
    said: Any = reply.native
    if not isinstance(said, AIMessage) or reply.foreign:
        said = AIMessage(prompt.feedback.said().text)
    told: list[BaseMessage] = [
        ToolMessage(text, tool_call_id=call["id"] or "", name=call["name"], status="error")
        for call in (*said.tool_calls, *said.invalid_tool_calls)
    ]
    if not told and (legacy := said.additional_kwargs.get("function_call")):
        told = [FunctionMessage(content=text, name=legacy["name"])]
    spoke = [message_chunk_to_message(said)] if told or reply.text.strip() or said.text else []
    return [*messages, *spoke, *(told or [HumanMessage(text)])]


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


def portable(message: BaseMessage, takes: Callable[[Mapping[str, Any]], bool]) -> BaseMessage:
    """A copy for another provider, without cache markers, reasoning blocks and ids.

    Documents become text. Raises `CannotAsk` for media that have no standard block or that `takes`
    refuses, and for media in a system or assistant message, where providers do not accept them.
    """
    turns, role = to_turns([message]), role_of(message) or "user"
    text = "\n\n".join(turn.whole for turn in turns)
    content: Any = text
    if media := turns[-1].images:
        blocks = [_image_block(url) for url in media if url] + _files(message)
        if (
            role in ("system", "assistant")
            or len(blocks) < len(media)
            or not all(map(takes, blocks))
        ):
            raise CannotAsk(LACKS_MEDIA)
        content = [*([{"type": "text", "text": text}] if text else []), *blocks]
    if isinstance(message, AIMessage):
        invalid = message.invalid_tool_calls
        return AIMessage(content, tool_calls=message.tool_calls, invalid_tool_calls=invalid)
    if isinstance(message, ToolMessage):
        call_id = message.tool_call_id
        return ToolMessage(content, tool_call_id=call_id, name=message.name, status=message.status)
    return _CLASSES.get(role, HumanMessage)(content)


def _files(message: BaseMessage) -> list[dict[str, Any]]:
    """The message's non-text files, audio and video, except those stored with a provider."""
    blocks: list[Any] = [
        block for block in message.content_blocks if block["type"] in ("file", "audio", "video")
    ]
    return [
        {key: value for key, value in block.items() if key in _PORTABLE_KEYS}
        for block in blocks
        if (block.get("base64") or block.get("url")) and read_blocks(block).media == [""]
    ]


def _image_block(url: str) -> dict[str, Any]:
    head, inline, data = url.removeprefix("data:").partition(";base64,")
    return {"type": "image", **({"base64": data, "mime_type": head} if inline else {"url": url})}


def to_reply(message: BaseMessage, answer_tools: Container[str] = ()) -> Reply:
    """A model's message as a reply."""
    text = str(message.text) or transcript_in(message)
    if not isinstance(message, AIMessage):
        return Reply(text, message)
    calls = calls_in(message)
    if calls and all(call.name in answer_tools for call in calls):
        text, calls = json.dumps(calls[0].arguments, ensure_ascii=False, default=str), ()
    reply = Reply(text, message, calls, billed_tokens(message.usage_metadata))
    reports = message.response_metadata, message.additional_kwargs
    return with_ending(with_findings(reply, message.content, *reports), message, *reports)


def to_replies(
    result: ChatResult, answer_tools: Container[str] = (), echo: str = ""
) -> list[Reply]:
    """Each choice of one call as a reply, less any `echo` of the prompt, which fakes agreement."""
    replies = [to_reply(each.message, answer_tools) for each in result.generations]
    replies = [replace(each, text=each.text.removeprefix(echo)) for each in replies]
    # Completion models report how they ended, and their usage, beside the texts.
    for index, each in enumerate(result.generations):
        reply = with_ending(replies[index], each.generation_info)
        tokens = reply.tokens or billed_tokens(each.generation_info, result.llm_output)
        replies[index] = replace(reply, tokens=tokens)
    return replies
