"""Reads LlamaIndex's responses as replies."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from llama_index.core.base.llms.types import (
    ChatResponse,
    CompletionResponse,
    ToolCallBlock,
)
from llama_index.core.base.response.schema import Response

from semvol_guard.core.blocks import read_blocks, tool_call
from semvol_guard.core.messages import Reply, ToolCall
from semvol_guard.core.turns import calls_in, transcript_in
from semvol_guard.llamaindex._calls.messages import with_text
from semvol_guard.llamaindex._calls.serving import text_of
from semvol_guard.providers.endings import with_ending
from semvol_guard.providers.grounding import with_findings
from semvol_guard.providers.lookup import values_at
from semvol_guard.providers.usage import billed_tokens

# Where raw content blocks are: Anthropic's, then the Responses API's, whole and when streamed.
_BLOCKS = ("content", "output", "response.output")


def to_reply(response: ChatResponse | CompletionResponse, llm: Any = None) -> Reply:
    """The response as a reply. `llm`, which gave it, knows where its provider puts tool calls."""
    if isinstance(response, CompletionResponse):
        reply = Reply(response.text, response, (), _tokens(response))
    else:
        spoken = "".join(map(transcript_in, values_at(_choices(response)[:1], "message")))
        text, calls = response.message.content or spoken, _tool_calls(response, llm)
        reply = Reply(text, response, calls, _tokens(response))
        reply = with_findings(reply, _blocks(response), response.raw)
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
            reply = Reply(message.content or transcript_in(message), tool_calls=calls_in(message))
        replies.append(with_ending(reply, choice))
    return replies


def cut(result: Any, stopped: Callable[[str], str]) -> Any:
    """A model's or an engine's response, with only as much of its text as `stopped` leaves."""
    if not isinstance(result, ChatResponse | CompletionResponse | Response):
        return result
    whole = (result.response or "") if isinstance(result, Response) else text_of(result)
    if (text := stopped(whole)) == whole:
        return result
    if isinstance(result, Response):
        return replace(result, response=text)
    if isinstance(result, CompletionResponse):
        return result.model_copy(update={"text": text})
    return result.model_copy(update={"message": with_text(result.message, text)})


def call_ids(response: ChatResponse, llm: Any) -> list[str]:
    """The id that a tool's result must carry, for each of the response's tool calls."""
    blocks = [block for block in response.message.blocks if isinstance(block, ToolCallBlock)]
    ids = [block.tool_call_id or block.tool_name for block in blocks]
    return ids or [call.tool_id for call in _selections(response, llm)]


def _tool_calls(response: ChatResponse, llm: Any) -> tuple[ToolCall, ...]:
    calls = read_blocks(response.message.blocks).calls or map(tool_call, _selections(response, llm))
    return tuple(calls) or calls_in(response.message)


def _selections(response: ChatResponse, llm: Any) -> list[Any]:
    with suppress(Exception):  # most models have no such method, and some raise for no calls
        return list(llm.get_tool_calls_from_response(response, error_on_no_tool_call=False))
    return []


def _blocks(response: ChatResponse) -> list[Any]:
    """The provider's raw blocks, since LlamaIndex has none for what a provider's tools found."""
    raw = response.raw
    lists = (each for path in _BLOCKS for each in values_at(raw, path) if isinstance(each, list))
    blocks = [block for each in lists for block in each if values_at(block, "type")]
    return [block for block in blocks if values_at(block, "type") != ["message"]]


def _choices(response: ChatResponse | CompletionResponse) -> list[Any]:
    """The OpenAI-style choices in `raw`, which may instead be a user's object with such a field."""
    choices = getattr(response.raw, "choices", None)
    return [c for c in choices if hasattr(c, "finish_reason")] if isinstance(choices, list) else []


def _tokens(response: ChatResponse | CompletionResponse) -> tuple[int, int] | None:
    raw = response.raw
    return billed_tokens(raw, *values_at(raw, "response"), response.additional_kwargs)
