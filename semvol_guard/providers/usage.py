"""Where each provider reports the tokens that it bills."""

from __future__ import annotations

from typing import Any

from semvol_guard.providers.lookup import values_at

_PLACES = ("usage", "usage_metadata", "token_usage", "metadata.usage")
# The counts that add up to the input, and those that add up to the output.
_LAYOUTS = (
    (  # Gemini
        ("prompt_token_count", "tool_use_prompt_token_count"),
        ("candidates_token_count", "thoughts_token_count"),
    ),
    (("inputTokens", "cacheReadInputTokens", "cacheWriteInputTokens"), ("outputTokens",)),  # AWS
    (  # OpenAI, whose first count includes the cached input
        ("prompt_tokens",),
        ("completion_tokens",),
    ),
    (  # Anthropic, OpenAI's Responses API, LangChain
        ("input_tokens", "cache_read_input_tokens", "cache_creation_input_tokens"),
        ("output_tokens",),
    ),
    (("prompt_eval_count",), ("eval_count",)),  # Ollama
)


def billed_tokens(*reports: Any) -> tuple[int, int] | None:
    """The input and output tokens of a call, from the first report that has them."""
    for report in reports:
        for usage in (*(each for place in _PLACES for each in values_at(report, place)), report):
            for inputs, outputs in _LAYOUTS:
                if read := _sum(usage, inputs):
                    # Some servers count thinking only in the total.
                    return read, max(_sum(usage, outputs), _sum(usage, ("total_tokens",)) - read)
    return None


def _sum(usage: Any, names: tuple[str, ...]) -> int:
    return sum(each for name in names for each in values_at(usage, name) if isinstance(each, int))
