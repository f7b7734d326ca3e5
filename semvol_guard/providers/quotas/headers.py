"""Reads the rate-limit headers of OpenAI, Anthropic and the servers that copy them."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from semvol_guard.providers.quotas.load import Load

Headers = Mapping[str, Any]

_REMAINING = re.compile(r"(x|anthropic)-ratelimit-.*remaining.*")
_UNITS = {"h": 3600.0, "m": 60.0, "s": 1.0, "ms": 0.001}
_PART_OF_DURATION = re.compile(r"(\d+(?:\.\d+)?)(ms|h|m|s)")


class LimitHeaders(NamedTuple):
    """What a response says of one limit. `reset` is the seconds until it is whole again."""

    name: str
    remaining: int
    limit: int | None
    reset: float | None


def readings(headers: Headers) -> Iterator[LimitHeaders]:
    """What the headers say of each limit on requests or tokens, without values that are invalid."""
    named = {str(name).lower(): str(value) for name, value in headers.items()}
    for name in filter(_REMAINING.fullmatch, named):
        remaining = _count(named[name])
        limit = _count(named.get(name.replace("remaining", "limit"), ""))
        if remaining is not None and limit != 0 and ("tokens" in name or "requests" in name):
            parts = _PART_OF_DURATION.findall(named.get(name.replace("remaining", "reset"), ""))
            reset = sum(float(number) * _UNITS[unit] for number, unit in parts)
            yield LimitHeaders(name, remaining, limit, reset or None)


def weight(name: str, load: Load) -> int:
    """How much of a load counts against the limit of that name."""
    if "requests" in name:
        return load.calls
    read = load.input - load.cached * name.startswith("anthropic")
    return read * ("output" not in name) + load.output * ("input" not in name)


def overheard(http: Any, hear: Callable[[Headers], None]) -> Any:
    """A copy of an httpx client, on the same connections, that passes on each reply's headers."""

    def hook(response: Any) -> None:
        hear(response.headers)

    async def ahook(response: Any) -> None:
        hear(response.headers)

    kind: type = type(http)
    copy: Any = object.__new__(_borrower(kind))
    vars(copy).update(vars(http), lender=http)
    own = ahook if inspect.iscoroutinefunction(http.send) else hook
    copy.event_hooks = {**http.event_hooks, "response": [own, *http.event_hooks["response"]]}
    return copy


@functools.lru_cache(maxsize=64)
def _borrower(kind: type) -> type:
    """A subclass for copies of an SDK's client, which must not close connections when dropped."""
    return type(kind.__name__, (kind,), {"__del__": lambda _: None})


def _count(text: str) -> int | None:
    return int(text) if re.fullmatch(r"[0-9]{1,18}", text) else None
