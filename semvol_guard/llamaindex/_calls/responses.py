"""Reads LlamaIndex's responses as replies, and puts verdicts on them."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, TypeVar

from llama_index.core.base.llms.types import (
    ChatResponse,
    CompletionResponse,
    ThinkingBlock,
    ToolCallBlock,
)
from llama_index.core.callbacks.token_counting import get_tokens_from_response

from semvol_guard.core.messages import Reply, ToolCall
from semvol_guard.core.verdict import VERDICT_KEY, Verdict

R = TypeVar("R", ChatResponse, CompletionResponse)

_OUT_OF_TOKENS = ("length", "max_tokens")


def to_reply(response: ChatResponse | CompletionResponse, llm: Any = None) -> Reply:
    """`llm` gave the response, and knows where its provider puts tool calls."""
    ending = next(iter(_choices(response)), response.raw)
    if isinstance(response, CompletionResponse):
        return Reply(response.text, response, (), _tokens(response), _ran_out(ending))
    text, calls = response.message.content or "", _tool_calls(response, llm)
    return Reply(text, response, calls, _tokens(response), _ran_out(ending))


def other_choices(response: ChatResponse | CompletionResponse) -> list[Reply]:
    """The rest of what `n=` drew. LlamaIndex keeps only the first, but `raw` has them all."""
    replies = []
    for choice in _choices(response)[1:]:
        if (message := getattr(choice, "message", None)) is None:
            replies.append(Reply(choice.text, truncated=_ran_out(choice)))
            continue
        functions = [call.function for call in message.tool_calls or ()]
        calls = tuple(ToolCall(function.name, function.arguments) for function in functions)
        replies.append(Reply(message.content or "", tool_calls=calls, truncated=_ran_out(choice)))
    return replies


def verdict_entry(verdict: Verdict | None) -> dict[str, Any]:
    """What the verdict adds to `additional_kwargs` or `metadata`."""
    return {VERDICT_KEY: verdict.to_dict()} if verdict else {}


def with_verdict(response: R, verdict: Verdict | None) -> R:
    """The verdict goes beside the message and not in it, so that no history ever holds it."""
    kwargs = response.additional_kwargs | verdict_entry(verdict)
    return response.model_copy(update={"additional_kwargs": kwargs})


def only_chunk(response: R) -> R:
    """A whole response as a stream's one chunk."""
    kwargs = dict(response.additional_kwargs)
    if isinstance(response, ChatResponse):
        blocks = response.message.blocks
        if thinking := "".join(b.content or "" for b in blocks if isinstance(b, ThinkingBlock)):
            kwargs["thinking_delta"] = thinking
    text = response.text if isinstance(response, CompletionResponse) else response.message.content
    return response.model_copy(update={"delta": text or "", "additional_kwargs": kwargs})


def closing_chunk(last: R) -> R:
    """A chunk that adds no text. It is complete, as agents keep only the last one."""
    kwargs = {k: v for k, v in last.additional_kwargs.items() if k != "thinking_delta"}
    return last.model_copy(update={"delta": "", "additional_kwargs": kwargs})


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


def _ran_out(raw: Any) -> bool:
    names = ("finish_reason", "stop_reason", "done_reason")
    reasons = (raw.get(n) if isinstance(raw, dict) else getattr(raw, n, None) for n in names)
    return any(reason in _OUT_OF_TOKENS for reason in reasons)


def _tokens(response: ChatResponse | CompletionResponse) -> tuple[int, int] | None:
    kwargs = response.additional_kwargs
    spent = kwargs.get("prompt_tokens"), kwargs.get("completion_tokens")
    with suppress(TypeError, ValueError, AttributeError):  # `raw` may be anything
        spent = spent if spent[0] else get_tokens_from_response(response)
    return (spent[0], spent[1]) if isinstance(spent[0], int) and spent[0] and spent[1] else None
