"""How each provider says that a reply was cut off, filtered or refused."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from semvol_guard.core.messages import Reply
from semvol_guard.providers.lookup import values_at

_REASONS = (
    "finish_reason",  # OpenAI, Gemini, LiteLLM
    "stop_reason",  # Anthropic
    *("stopReason", "completionReason"),  # Bedrock
    "done_reason",  # Ollama
    "incomplete_details.reason",  # OpenAI's Responses API
)
# Out of tokens, failed or stopped from outside. Servers name these freely, so a word is enough.
_CUT = re.compile(
    r"(\w+_)?(length|tokens|exceeded|error|abort(ed)?|cancell?ed|timeout|interrupted|incomplete"
    r"|malformed|unexpected|insufficient|pause|other)(_\w+)?"
)
_BLOCKED = {
    "content_filter",  # OpenAI, Azure, LiteLLM
    "refusal",  # Anthropic
    *("guardrail_intervened", "content_filtered"),  # Bedrock
    *("safety", "recitation", "blocklist", "prohibited_content", "spii", "model_armor"),  # Gemini
    *("language", "image_safety", "image_recitation", "image_prohibited_content"),
}
# Any words here mean a block.
_REFUSALS = (
    *("message.refusal", "delta.refusal", "additional_kwargs.refusal"),  # OpenAI
    *("content.refusal", "content.value.refusal", "output.content.refusal"),  # its Responses API
    *("prompt_feedback.block_reason", "block_reason"),  # Gemini, of the prompt
)


def with_ending(reply: Reply, *reports: Any) -> Reply:
    """The reply, marked as truncated or blocked if any of the provider's reports says so."""
    reasons = {word for path in _REASONS for word in _words(reports, path)}
    refused = any(_words(reports, path) for path in _REFUSALS)
    return replace(
        reply,
        truncated=reply.truncated or any(map(_CUT.fullmatch, reasons)),
        blocked=reply.blocked or refused or bool(reasons & _BLOCKED),
    )


def _words(reports: tuple[Any, ...], path: str) -> list[str]:
    """In lower case. Google's enumerations are strings too, and have a value for "none"."""
    words = (each.lower() for each in values_at(list(reports), path) if isinstance(each, str))
    return [word for word in words if word and not word.endswith("_unspecified")]
