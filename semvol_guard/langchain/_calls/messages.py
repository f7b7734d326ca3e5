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

_CLASSES: dict[str, type[BaseMessage]] = {
    "system": SystemMessage,
    "assistant": AIMessage,
    "user": HumanMessage,
}
_OUT_OF_TOKENS = ("length", "max_tokens", "max_output_tokens")
_PORTABLE_BLOCKS = ("text", "image", "audio", "video", "file", "text-plain")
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
    """The messages as text."""
    return tuple(
        Turn(_role(each), str(each.text), _clarifies(each), to_reply(each).tool_calls)
        for each in messages
    )


def from_turns(prompt: Prompt) -> list[BaseMessage]:
    """Any prompt as text messages."""
    return [_CLASSES[turn.role](turn.text) for turn in prompt.plain_turns()]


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
    if not isinstance(url, str):
        return block
    head, inline, data = url.removeprefix("data:").partition(";base64,")
    return {"type": "image", **({"base64": data, "mime_type": head} if inline else {"url": url})}


def to_reply(message: BaseMessage, answer_tools: Container[str] = ()) -> Reply:
    """A model's message as a reply."""
    text = str(message.text)
    if not isinstance(message, AIMessage):
        return Reply(text, message)
    calls = [
        ToolCall(call["name"] or "", call["args"])
        for call in (*message.tool_calls, *message.invalid_tool_calls)
    ]
    if legacy := message.additional_kwargs.get("function_call"):
        calls = calls or [ToolCall(legacy.get("name", ""), legacy.get("arguments"))]
    if calls and all(call.name in answer_tools for call in calls):
        text, calls = json.dumps(calls[0].arguments, ensure_ascii=False, default=str), []
    usage: Any = message.usage_metadata or {}
    # A cache hit may carry a cost and no counts.
    counted = "input_tokens" in usage and "output_tokens" in usage
    tokens = (usage["input_tokens"], usage["output_tokens"]) if counted else None
    return Reply(text, message, tuple(calls), tokens, _ran_out(message.response_metadata))


def to_replies(
    result: ChatResult, answer_tools: Container[str] = (), echo: str = ""
) -> list[Reply]:
    """Each choice of one call as a reply. An `echo` of the prompt would pass for agreement."""
    replies = [to_reply(each.message, answer_tools) for each in result.generations]
    replies = [replace(each, text=each.text.removeprefix(echo)) for each in replies]
    # Completion models report how they ended, and their usage, beside the texts.
    for index, each in enumerate(result.generations):
        if _ran_out(info := each.generation_info or {}):
            replies[index] = replace(replies[index], truncated=True)
        counts = info.get("prompt_eval_count"), info.get("eval_count")  # Ollama's
        if replies[index].tokens is None and counts[0] is not None and counts[1] is not None:
            replies[index] = replace(replies[index], tokens=(counts[0], counts[1]))
    usage = (result.llm_output or {}).get("token_usage")
    if replies and replies[0].tokens is None and isinstance(usage, dict):
        spent = usage.get("prompt_tokens"), usage.get("completion_tokens")
        if spent[0] is not None and spent[1] is not None:
            replies[0] = replace(replies[0], tokens=(spent[0], spent[1]))
    return replies


def _ran_out(metadata: dict[str, Any]) -> bool:
    reasons = [metadata.get(key) for key in ("finish_reason", "stop_reason", "done_reason")]
    reasons.append((metadata.get("incomplete_details") or {}).get("reason"))
    return any(str(each).lower() in _OUT_OF_TOKENS for each in reasons)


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
