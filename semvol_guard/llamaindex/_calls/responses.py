"""Reads LlamaIndex's responses as replies."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from llama_index.core.base.llms.types import (
    ChatMessage,
    ChatResponse,
    CompletionResponse,
    ToolCallBlock,
)

from semvol_guard.core.messages import Reply, ToolCall
from semvol_guard.providers.endings import with_ending
from semvol_guard.providers.lookup import values_at
from semvol_guard.providers.usage import billed_tokens


def to_reply(response: ChatResponse | CompletionResponse, llm: Any = None) -> Reply:
    """`llm` gave the response, and knows where its provider puts tool calls."""
    if isinstance(response, CompletionResponse):
        reply = Reply(response.text, response, (), _tokens(response))
    else:
        calls = _tool_calls(response, llm)
        reply = Reply(response.message.content or "", response, calls, _tokens(response))
    # The last event of a stream from OpenAI's Responses API holds the response.
    reports = _choices(response)[:1] or [response.raw, *values_at(response.raw, "response")]
    return with_ending(reply, *reports)


def other_choices(response: ChatResponse | CompletionResponse) -> list[Reply]:
    """The rest of what `n=` drew. LlamaIndex keeps only the first, but `raw` has them all."""
    replies = []
    for choice in _choices(response)[1:]:
        if (message := getattr(choice, "message", None)) is None:
            reply = Reply(choice.text)
        else:
            reply = Reply(message.content or "", tool_calls=_openai_calls(message))
        replies.append(with_ending(reply, choice))
    return replies


def tool_calls_in(message: ChatMessage) -> tuple[ToolCall, ...]:
    """What a message called, in LlamaIndex's blocks or else in OpenAI's layout."""
    blocks = [block for block in message.blocks if isinstance(block, ToolCallBlock)]
    calls = tuple(ToolCall(block.tool_name, block.tool_kwargs) for block in blocks)
    return calls or _openai_calls(message.additional_kwargs)


def _openai_calls(message: Any) -> tuple[ToolCall, ...]:
    names = values_at(message, "tool_calls.function.name")
    return tuple(map(ToolCall, names, values_at(message, "tool_calls.function.arguments")))


def _tool_calls(response: ChatResponse, llm: Any) -> tuple[ToolCall, ...]:
    message = response.message
    calls: list[Any] = [block for block in message.blocks if isinstance(block, ToolCallBlock)]
    with suppress(Exception):  # most models have no such method, and some raise for no calls
        calls = calls or llm.get_tool_calls_from_response(response, error_on_no_tool_call=False)
    if calls:
        return tuple(ToolCall(call.tool_name, call.tool_kwargs) for call in calls)
    unread = [message.additional_kwargs.get(key) for key in ("tool_calls", "function_call")]
    return tuple(ToolCall("", call) for call in unread if call)


def _choices(response: ChatResponse | CompletionResponse) -> list[Any]:
    """In OpenAI's layout. `raw` may also be the user's own object, with a field of that name."""
    choices = getattr(response.raw, "choices", None)
    return [c for c in choices if hasattr(c, "finish_reason")] if isinstance(choices, list) else []


def _tokens(response: ChatResponse | CompletionResponse) -> tuple[int, int] | None:
    raw = response.raw
    return billed_tokens(raw, *values_at(raw, "response"), response.additional_kwargs)
