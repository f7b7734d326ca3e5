"""How each provider says why a reply ended: it is complete, cut, paused, failed or blocked."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from semvol_guard.core.messages import Reply
from semvol_guard.providers.lookup import values_at

# Only the first one found counts: beside a `finish_reason`, vLLM's `stop_reason` is a stop word.
_REASONS = (
    "incomplete_details.reason",  # OpenAI's Responses API
    "finish_reason",  # OpenAI, Gemini, LiteLLM
    "stop_reason",  # Anthropic
    *("stopReason", "completionReason"),  # Bedrock
    "done_reason",  # Ollama
)
# OpenRouter and LiteLLM pass these on, and may call a failure "stop" themselves.
_NATIVE_REASONS = ("native_finish_reason", "provider_specific_fields.native_finish_reason")
# Any text at one of these paths means that the reply was blocked.
_REFUSALS = (
    *("message.refusal", "delta.refusal", "additional_kwargs.refusal"),  # OpenAI
    *("content.refusal", "content.value.refusal", "output.content.refusal"),  # its Responses API
    *("prompt_feedback.block_reason", "block_reason"),  # Gemini, of the prompt
)
# The first that matches counts. Servers name a limit or a failure freely, so a word is enough.
_ENDINGS = {
    "complete": (
        r"(stop(_sequence|_criteria_met)?|end(_turn|_of_turn|_?of_?text)?|eos(_token)?|eot|normal"
        r"|completed?|finish(ed)?|done|tool_(use|calls?)|function_call)+"
    ),
    "paused": r"pause_turn|compaction|server_timeout|continuation|steered|in_progress|queued",
    "blocked": (
        r"content_filter(ed)?|refusal|guardrail_intervened|sensitive|error_toxic|language|spii"
        r"|(image_)?(safety|recitation|prohibited_content)|blocklist|model_armor|escalation"
        r"|pup_limited_disabled"
    ),
    "cut": r"(\w+_)?(length|tokens?|max|limit|exceeded|incomplete)(_\w+)?",
    "failed": (
        r"(\w+_)?(error|failed|abort(ed)?|cancell?ed|timeout|interrupted|malformed|unexpected"
        r"|insufficient|missing|too_many|no_image|other)(_\w+)?"
    ),
}


def with_ending(reply: Reply, *reports: Any) -> Reply:
    """The reply, marked with how the provider's reports say that it ended.

    A paused or failed reply is `truncated` too. A failed one has a `strange_ending`, as has one
    whose reason is unknown. One that gives no reason is ordinary.
    """
    reports = tuple(each for each in reports if not _is_the_answer(each, reply))
    endings = {ending for report in reports for ending in _endings(report)}
    refused = any(_words(list(reports), path) for path in _REFUSALS)
    return replace(
        reply,
        truncated=reply.truncated or bool(endings & {"cut", "paused", "failed"}),
        blocked=reply.blocked or refused or "blocked" in endings,
        paused=reply.paused or "paused" in endings,
        strange_ending=reply.strange_ending or bool(endings & {"failed", "unknown"}),
    )


def ended_like(reply: Reply, *others: Reply) -> Reply:
    """The reply, with the marks of an ending that any of the others has."""
    return replace(
        reply,
        truncated=any(each.truncated for each in others),
        blocked=any(each.blocked for each in others),
        paused=any(each.paused for each in others),
        strange_ending=any(each.strange_ending for each in others),
    )


def ending_of(reason: str) -> str:
    """What a provider's reason means: complete, paused, blocked, cut, failed or unknown."""
    # LangChain joins the reasons of a stream's chunks, and some servers send theirs twice.
    reason = re.sub(r"^(.+?)\1+$", r"\1", reason.lower())
    return next(
        (name for name, words in _ENDINGS.items() if re.fullmatch(words, reason)), "unknown"
    )


def _endings(report: Any) -> set[str]:
    reasons = next(filter(None, (_words(report, path) for path in _REASONS)), [])
    if not reasons and _words(report, "object") == ["response"]:
        # The Responses API has no reason for a failure. Its streams begin "in_progress".
        reasons = [each for each in _words(report, "status") if ending_of(each) != "paused"]
    reasons += (word for path in _NATIVE_REASONS for word in _words(report, path))
    endings = set(map(ending_of, reasons))
    # LangChain's standard fields, by which an integration explains its provider's words.
    if {"stop", "tool_call"}.intersection(_words(report, "normalized_finish_reason")):
        endings.discard("unknown")
    return endings | ({"paused"} if "suspended" in _words(report, "finish_state") else set())


def _is_the_answer(report: Any, reply: Reply) -> bool:
    """Whether `report` is really the structured answer, whose fields could pass for a report's.

    LlamaIndex puts such an answer where the provider's report would be.
    """
    fields = getattr(type(report), "model_fields", None)
    data = reply.as_json() if fields else None
    return isinstance(data, dict) and data.keys() == set(fields or ())


def _words(report: Any, path: str) -> list[str]:
    """The strings at `path` in lower case, without those that mean "none", as in Google's enums."""
    words = (each.lower() for each in values_at(report, path) if isinstance(each, str))
    return [word for word in words if word not in ("", "null") and not word.endswith("unspecified")]
