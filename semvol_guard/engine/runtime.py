"""What one guard shares between requests. Losing it changes no decision."""

from __future__ import annotations

import os
import threading
from bisect import bisect
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from semvol_guard.engine.threads import Threads
from semvol_guard.providers.health import HealthRecords
from semvol_guard.routing.allowance import Cap

_MOST_SCORERS = 32
# Texts between two of these lengths, in characters, are scored in threads of their own.
_LENGTHS = (3_000, 12_000, 50_000)


class Slots:
    """A first-come semaphore that threads and any number of event loops can share."""

    def __init__(self, count: int) -> None:
        self._free = count
        self._waiting: deque[Future[None]] = deque()
        self._lock = threading.Lock()

    @contextmanager
    def queue(self) -> Iterator[Future[None]]:
        """A future that is done once the slot is held. Leaving gives up the slot or the place."""
        turn: Future[None] = Future()
        with self._lock:
            self._waiting.append(turn)
        self._grant(0)
        try:
            yield turn
        finally:
            if not turn.cancel():
                self._grant(1)

    def _grant(self, freed: int) -> None:
        granted = []
        with self._lock:
            self._free += freed
            while self._free and self._waiting:
                if (turn := self._waiting.popleft()).set_running_or_notify_cancel():
                    self._free -= 1
                    granted.append(turn)
        for turn in granted:
            turn.set_result(None)


class Runtime:
    """Slots, threads and the health of each model. Threads start only when needed."""

    def __init__(self, max_concurrency: int, *, scores_locally: bool = True) -> None:
        self.pid = os.getpid()
        self.slots = Slots(max_concurrency)
        self.slowest_answer = 0.0
        # Separate pools, so that a hung provider cannot keep finished samples from being scored.
        self.call_threads = Threads(max_concurrency, "semvol-call")
        self.search_threads = Threads(max_concurrency, "semvol-search")
        # A second thread of pure computation would keep an event loop from the interpreter lock.
        scorers = 1 if scores_locally else min(max_concurrency, _MOST_SCORERS)
        self._score_threads = [Threads(scorers, "semvol-score") for _ in range(len(_LENGTHS) + 1)]
        self.health = HealthRecords()
        self.cap = Cap()

    def score_threads(self, characters: int) -> Threads:
        """The threads that score texts of this length, so short ones never wait for long ones."""
        return self._score_threads[bisect(_LENGTHS, characters)]
