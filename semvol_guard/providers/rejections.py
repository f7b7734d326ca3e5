"""Reads an error in the form of any provider's client."""

from __future__ import annotations

import re
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from email.utils import parsedate_to_datetime
from typing import Any

from semvol_guard.providers.endings import ending_of
from semvol_guard.providers.health import SHORTEST_PAUSE, Quirks
from semvol_guard.providers.lookup import values_at

_STATUSES = (
    "status_code",  # OpenAI, Anthropic, Ollama, LiteLLM
    "code",  # Google
    "response.ResponseMetadata.HTTPStatusCode",  # AWS
    "response.status_code",  # httpx, requests
)
_HEADERS = ("response.headers", "response.ResponseMetadata.HTTPHeaders", "litellm_response_headers")
# Each header with its unit in seconds, the more exact ones first.
_WAITS = {
    "retry-after-ms": 0.001,
    "x-ms-retry-after-ms": 0.001,
    "x-amz-retry-after": 0.001,
    "retry-after": 1.0,
}
_GOOGLES_WAIT = "details.error.details.retryDelay"
_ABOUT_TEMPERATURE = re.compile("temperature", re.IGNORECASE)
_ABOUT_N = re.compile(r"\bn\b|choice|candidate|n_cmpl", re.IGNORECASE)
_ABOUT_STREAMING = re.compile(r"(?<![a-z])stream", re.IGNORECASE)
# Azure's code, and OpenAI's and LiteLLM's classes.
_BLOCK = re.compile(r"content.?(filter|policy)", re.IGNORECASE)
_ENDED_EARLY = re.compile(r"terminated early: (\w+)")  # LlamaIndex's Gemini
_ABOUT_PREFILL = re.compile("prefill", re.IGNORECASE)
_LOST_CONNECTION = re.compile(r"(Connect|Connection|ConnectionClosed|Read|RemoteProtocol)Error$")
_LONGEST_CHAIN = 5


def suspected(quirks: Quirks, error: Exception, n: int, temperature: float | None) -> Quirks | None:
    """`quirks` plus the one that `error` suggests, or `None` if it is not about a setting."""
    single = replace(quirks, rejects_n=True) if n > 1 else None
    status, words = _status(error), str(error)
    if is_block(error):
        return None
    if not (status in (400, 422) or (not status and isinstance(error, TypeError | ValueError))):
        # Some servers answer an unsupported n with a 500.
        return single if status == 500 and _ABOUT_N.search(words) else None
    if temperature is not None and _ABOUT_TEMPERATURE.search(words):
        if temperature > 1:
            return replace(quirks, rejects_heat=True)
        return replace(quirks, rejects_temperature=True)
    if status and not quirks.only_streams and _ABOUT_STREAMING.search(words):
        return replace(quirks, only_streams=True)
    # Providers refuse n in too many ways to match.
    return single


def is_block(error: Exception | None) -> bool:
    """Whether a filter stopped this one prompt or reply. The provider itself is then well."""
    words = f"{type(error).__name__} {error}"
    return bool(_BLOCK.search(words)) or "blocked" in map(ending_of, _ENDED_EARLY.findall(words))


def is_over_quota(error: BaseException | None) -> bool:
    """Whether the provider refused the call for a rate limit."""
    return _status(error) == 429


def error_headers(error: BaseException | None) -> Mapping[str, Any]:
    """The headers of the response that the error stands for, if the client kept them."""
    return next((each for each in _found(error, *_HEADERS) if isinstance(each, Mapping)), {})


def is_transient(error: Exception | None) -> bool:
    """Whether the same call may well work at once: the server failed, or a connection was lost."""
    if error is None or retry_after(error) >= SHORTEST_PAUSE:
        return False
    status = _status(error)
    return status >= 500 if status else bool(_LOST_CONNECTION.search(type(error).__name__))


def rejects_prefill(error: Exception | None) -> bool:
    """Whether the error says that the model will not continue a final assistant turn."""
    return bool(_ABOUT_PREFILL.search(str(error)))


def retry_after(error: BaseException | None) -> float:
    """The seconds that the provider asked to be left alone for, or 0."""
    for headers in _found(error, *_HEADERS):
        for name, unit in _WAITS.items():
            with suppress(KeyError, TypeError, ValueError):
                return _seconds(headers[name], unit)
    for delay in _found(error, _GOOGLES_WAIT):
        with suppress(ValueError):
            return float(str(delay).removesuffix("s"))
    return 0.0


def _seconds(wait: str, unit: float) -> float:
    try:
        return float(wait) * unit
    except ValueError:
        return parsedate_to_datetime(wait).timestamp() - time.time()


def _status(error: BaseException | None) -> int | None:
    return next((each for each in _found(error, *_STATUSES) if isinstance(each, int)), None)


def _found(error: BaseException | None, *paths: str) -> list[Any]:
    """The values at `paths` in the error and its causes, as frameworks wrap clients' errors."""
    found: list[Any] = []
    for _ in range(_LONGEST_CHAIN):
        found += (value for path in paths for value in values_at(error, path))
        # Ollama's client raises `from None`, which leaves the response in the context alone.
        hidden = getattr(error, "__suppress_context__", False)
        error = error and (error.__cause__ or (error.__context__ if hidden else None))
    return found
