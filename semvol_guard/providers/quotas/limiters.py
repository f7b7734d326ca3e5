"""Keeps the guard's calls behind the application's at a model's `rate_limiter`."""

from __future__ import annotations

import asyncio
import math
import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakValueDictionary

from semvol_guard.core.model import CannotAsk
from semvol_guard.providers.quotas.load import MINUTE, LastMinute, accounting, now

_POLL_SECONDS, _LONGEST_SLEEP, _RETRY_SECONDS = 0.005, 0.2, 0.05
# Seconds without polling after which a call's event loop counts as blocked, and others pass it.
_ASLEEP = 1.0
# The application's rate is measured over at least these seconds, and padded by this factor.
_SHORTEST_WATCH, _MARGIN = 6.0, 1.1
# The application is busy if this many of its calls came within this many of the limiter's turns.
_BUSY_CALLS, _BUSY_TURNS = 4, 6
# A busy application is left the last turn, if the next one is more than this far off.
_NOTICEABLE_SECONDS = 0.3


class NoTurn(CannotAsk):
    """The application's own calls took all that the rate limiter let through."""


@dataclass(eq=False)
class Place:
    """The place of one of the guard's calls in a `Line`. The lowest `rank` goes first.

    It gives up once it is `abandoned`, or when no added call has passed for `patience` seconds.
    """

    rank: tuple[bool, float]
    patience: float
    abandoned: threading.Event = field(default_factory=threading.Event)


class Line:
    """The queue for one limiter. The guard's calls try it singly, when no other call waits."""

    def __init__(self, limiter: Any) -> None:
        self._limiter = limiter
        # LlamaIndex's limiters cannot be asked without waiting, but they say what they allow.
        self._per_minute = _number(limiter, "requests_per_minute")
        self._per_second = _number(limiter, "requests_per_second")
        self._own, self._added = LastMinute(), LastMinute()
        self._own_since = self._last_own = self._gave_up_at = -math.inf
        self._arrivals = deque([-math.inf] * _BUSY_CALLS, _BUSY_CALLS)
        # Each waiting call, with the time until which it is believed to be waiting.
        self._own_waiting: dict[object, float] = {}
        self._places: dict[Place, float] = {}
        self._moved_at = self._seconds_each = 0.0

    def own_arrives(self, call: object, *, waits: bool) -> None:
        """Count an application's call. If it `waits`, the guard's wait too, until `own_passes`."""
        with accounting:
            if not self._own.total():
                self._own_since = now()
            self._last_own = now()
            self._own.add(1, now())
            self._arrivals.append(now())
            if waits and not self._per_minute:
                # A request that is cancelled while it waits may never say so.
                turns = self._count_own_waiting() + 1
                self._own_waiting[call] = now() + 2 * turns / (self._per_second or 1) + 1

    def own_passes(self, call: object) -> None:
        """Record that this call of the application's no longer waits for the limiter."""
        with accounting:
            if self._own_waiting.pop(call, None):
                self._last_own = now()

    def has_room(self, calls: int, patience: float, *, pressing: bool) -> bool:
        """Whether `calls` more can pass within `patience` seconds. `pressing` ones go first."""
        with accounting:
            if self._per_minute:
                watched = min(max(now() - self._own_since, _SHORTEST_WATCH), MINUTE)
                own = 1 + max(self._own.total() - 1, 0) * MINUTE / watched
                kept = own if pressing else own * _MARGIN
                return self._added.total() + calls + kept <= self._per_minute
            closed = now() - self._gave_up_at < (MINUTE if self._is_busy() else patience)
            if pressing or closed or not self._places:
                return pressing or not closed
            seconds_each = max(self._seconds_each, now() - self._moved_at)
            return (len(self._places) + calls) * seconds_each <= patience

    def count_added(self, calls: int, at: float) -> None:
        """Count calls of the guard's that were booked at that time."""
        self._added.add(calls, at)

    @contextmanager
    def joined(self, place: Place) -> Iterator[None]:
        """Stand in the line. Leaving without an error means that the limiter let the call pass."""
        with accounting:
            if not self._places:
                self._moved_at = now()
            self._places[place] = now() + _ASLEEP
        try:
            yield
            with accounting:
                self._seconds_each += (now() - self._moved_at - self._seconds_each) / 2
                self._moved_at = now()
        finally:
            with accounting:
                del self._places[place]

    def wait_for(self, place: Place) -> float:
        """The seconds to sleep before asking again, or 0 if the call may try the limiter now."""
        with accounting:
            at, places = now(), self._places
            if place.abandoned.is_set():
                raise NoTurn
            if at - self._moved_at > place.patience and self._last_own > self._moved_at:
                self._gave_up_at = at
                raise NoTurn
            ahead = sum(
                each is not place and awake > at and (awake == math.inf or each.rank < place.rank)
                for each, awake in places.items()
            )
            if ahead or self._count_own_waiting() or not self._has_unclaimed_turn():
                places[place] = at + _ASLEEP
                return min(_POLL_SECONDS * (ahead + 1), _LONGEST_SLEEP)
            places[place] = math.inf
            return 0

    def _count_own_waiting(self) -> int:
        at = now()
        self._own_waiting = {call: end for call, end in self._own_waiting.items() if end > at}
        return len(self._own_waiting)

    def _is_busy(self) -> bool:
        return 0 < self._per_second < _BUSY_TURNS / max(now() - self._arrivals[0], 1e-9)

    def _has_unclaimed_turn(self) -> bool:
        """Whether LangChain's limiter has a turn to spare, even after calls outside any guard."""
        names = "last", "available_tokens", "max_bucket_size", "check_every_n_seconds"
        last, turns, most, polled_every = (_number(self._limiter, name) for name in names)
        if not (last and most and self._per_second):
            return True
        turn = 1 / self._per_second
        unclaimed = max(time.monotonic() - last - min(polled_every, turn), 0) / turn
        busy = turn > _NOTICEABLE_SECONDS and self._is_busy()
        # Up to half of its bucket stays for a burst of the application's.
        kept = max(min((most - 1) // 2, self._own.total() - 1), busy)
        return min(turns + unclaimed, most) >= 1 + kept


class Yielding:
    """Wraps either framework's rate limiter, so that a guard's call yields to the application's."""

    def __init__(self, limiter: Any, place: Place) -> None:
        self._limiter, self._line, self._place = limiter, line_of(limiter), place

    def acquire(self, *args: Any, **kwargs: Any) -> bool:
        line, place = self._line, Place(**vars(self._place))
        with line.joined(place):
            while True:
                while seconds := line.wait_for(place):
                    time.sleep(seconds)
                if self._limiter.acquire(*args, **_at_once(kwargs)) is not False:
                    return True
                time.sleep(_RETRY_SECONDS)

    async def aacquire(self, *args: Any, **kwargs: Any) -> bool:
        return await self._acquired(self._limiter.aacquire, args, kwargs)

    async def async_acquire(self, *args: Any, **kwargs: Any) -> bool:
        return await self._acquired(self._limiter.async_acquire, args, kwargs)

    async def _acquired(self, acquire: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool:
        line, place = self._line, Place(**vars(self._place))
        with line.joined(place):
            while True:
                while seconds := line.wait_for(place):  # noqa: ASYNC110
                    await asyncio.sleep(seconds)
                if await acquire(*args, **_at_once(kwargs)) is not False:
                    return True
                await asyncio.sleep(_RETRY_SECONDS)


# A line keeps its limiter alive, so the id stays that limiter's.
_lines: WeakValueDictionary[tuple[int, int], Line] = WeakValueDictionary()


def line_of(limiter: Any) -> Line:
    """The one line of that limiter in this process."""
    with accounting:
        key = os.getpid(), id(limiter)
        return _lines.get(key) or _lines.setdefault(key, Line(limiter))


def _at_once(kwargs: dict[str, Any]) -> dict[str, Any]:
    """The arguments with `blocking` off, as a waiting call would compete with the application."""
    return {**kwargs, "blocking": False} if "blocking" in kwargs else kwargs


def _number(limiter: Any, name: str) -> float:
    value = getattr(limiter, name, None)
    return value if isinstance(value, int | float) else 0
