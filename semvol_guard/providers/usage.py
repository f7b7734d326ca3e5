"""Where each provider reports the tokens that it bills."""

from __future__ import annotations

import inspect
from collections.abc import Awaitable, Callable
from typing import Any

from semvol_guard.providers.lookup import values_at
from semvol_guard.providers.settings import Setup

Listener = Callable[[Any], None]
"""Takes a provider's own response."""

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


def tapped(setup: Setup, paths: tuple[str, ...], heard: Listener) -> Setup:
    """With the methods at these dotted paths also giving their responses to `heard`."""
    for path in paths:
        slot, *names = path.split(".")
        if values_at(setup.model, path):
            setup = setup.updated(**{slot: _tapped(getattr(setup.model, slot), names, heard)})
    return setup


def _tapped(target: Any, names: list[str], heard: Listener) -> Any:
    if names:
        return _Overlay(target, **{names[0]: _tapped(getattr(target, names[0]), names[1:], heard)})

    async def awaited(pending: Awaitable[Any]) -> Any:
        heard(response := await pending)
        return response

    def call(*args: Any, **kwargs: Any) -> Any:
        if inspect.isawaitable(response := target(*args, **kwargs)):
            return awaited(response)
        heard(response)
        return response

    return call


class _Overlay:
    """An object with some attributes replaced. A copy would close its connections when dropped."""

    def __init__(self, original: Any, **replaced: Any) -> None:
        vars(self).update(replaced, _original=original)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


def _sum(usage: Any, names: tuple[str, ...]) -> int:
    return sum(each for name in names for each in values_at(usage, name) if isinstance(each, int))
