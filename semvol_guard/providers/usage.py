"""Where each provider reports the tokens that it bills."""

from __future__ import annotations

import inspect
from collections.abc import Awaitable, Callable
from typing import Any

from semvol_guard.providers.lookup import values_at
from semvol_guard.providers.settings import Setup

Listener = Callable[[Any], None]
"""A function that is given a provider's raw response."""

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
# Where a report may have the cached parts of its input. LangChain's names begin with any tier.
_IN_LANGCHAIN = tuple(f"input_token_details.{tier}" for tier in ("", "priority_", "flex_"))
_IN_OPENAI = ("prompt_tokens_details.", "input_tokens_details.")
_CACHE_READS = (
    *("cached_content_token_count", "cacheReadInputTokens", "cache_read_input_tokens"),
    *(f"{place}cached_tokens" for place in _IN_OPENAI),
    *(f"{place}cache_read" for place in _IN_LANGCHAIN),
)
_CACHE_WRITES = (
    *("cacheWriteInputTokens", "cache_creation_input_tokens"),
    *(f"{place}cache_write_tokens" for place in _IN_OPENAI),
    *(f"{place}cache_creation" for place in _IN_LANGCHAIN),
)
_BY_LIFETIME = ("cache_creation", "input_token_details")


class InputTokens(int):
    """A count of input tokens that knows its cached parts, and keeps them when it is added to.

    `hourly_write` is the part of `cache_write` that is kept for an hour, at a higher price.
    """

    cache_read = cache_write = hourly_write = 0

    @classmethod
    def of(cls, count: int, read: int = 0, write: int = 0, hourly: int = 0) -> InputTokens:
        """The count with these parts, unless it has its own. No part exceeds the whole."""
        if isinstance(count, InputTokens):
            return count
        tokens = cls(count)
        tokens.cache_read = min(read, count)
        tokens.cache_write = min(write, count - tokens.cache_read)
        tokens.hourly_write = min(hourly, tokens.cache_write)
        return tokens

    def __add__(self, other: int) -> InputTokens:
        if not isinstance(other, int):
            return NotImplemented
        other = InputTokens.of(other)
        return InputTokens.of(
            int(self) + int(other),
            self.cache_read + other.cache_read,
            self.cache_write + other.cache_write,
            self.hourly_write + other.hourly_write,
        )

    __radd__ = __add__


def billed_tokens(*reports: Any) -> tuple[int, int] | None:
    """The input and output tokens of a call, from the first report that has them."""
    for report in reports:
        for usage in (*(each for place in _PLACES for each in values_at(report, place)), report):
            for inputs, outputs in _LAYOUTS:
                if read := _sum(usage, inputs):
                    # Some servers count thinking only in the total.
                    written = max(_sum(usage, outputs), _sum(usage, ("total_tokens",)) - read)
                    return _with_cached_parts(read, usage), written
    return None


def _with_cached_parts(count: int, usage: Any) -> InputTokens:
    def reported(*paths: str) -> int:  # a gateway may report one count in two forms
        return max(_sum(usage, (path,)) for path in paths)

    brief, hourly = (
        reported(*(f"{place}.ephemeral_{lifetime}_input_tokens" for place in _BY_LIFETIME))
        for lifetime in ("5m", "1h")
    )
    written = reported(*_CACHE_WRITES) or brief + hourly
    return InputTokens.of(count, reported(*_CACHE_READS), written, hourly)


def tapped(setup: Setup, paths: tuple[str, ...], heard: Listener) -> Setup:
    """The setup with the methods at these dotted paths also giving their responses to `heard`."""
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
    """A proxy with some attributes replaced. A copy would close the connections when dropped."""

    _original: Any

    def __init__(self, original: Any, **replaced: Any) -> None:
        vars(self).update(replaced, _original=original)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


def _sum(usage: Any, names: tuple[str, ...]) -> int:
    return sum(each for name in names for each in values_at(usage, name) if isinstance(each, int))
