"""Checks of answers that were already served, which run in the background."""

from __future__ import annotations

import asyncio
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextvars import Context, copy_context
from weakref import WeakSet

from semvol_guard.core.functions import blocked_loops, home_loop, in_event_loop

logger = logging.getLogger("semvol_guard")

_backlogs: WeakSet[Backlog] = WeakSet()
_lock = threading.Lock()


class Backlog:
    """A bounded queue and its workers, which end when it is empty.

    Once the main thread has ended, the process waits up to `last_wait` seconds for them.

    Attributes:
        dropped: Checks that were not made because the queue was full.
    """

    def __init__(self, workers: int, max_queue: int, last_wait: float = 0.0) -> None:
        self._most_workers, self._max_queue, self._last_wait = workers, max_queue, last_wait
        self.dropped = 0
        self._reset()
        with _lock:
            _backlogs.add(self)

    def submit(self, check: Callable[[], object]) -> None:
        """Queue a check to run in a copy of this context, or drop it. Never waits."""
        if self._pid != os.getpid():  # threads do not survive a fork
            self._reset()
        with self._changed:
            if len(self._queue) >= self._max_queue:
                self.dropped += 1
                if self.dropped & (self.dropped - 1) == 0:  # the 1st, 2nd, 4th, 8th, ...
                    logger.warning("the queue is full: %d calls dropped so far", self.dropped)
                return
            context = copy_context()
            if in_event_loop():
                context.run(home_loop.set, asyncio.get_running_loop())
            self._queue.append((context, check))
            try:
                self._start_threads()
            except RuntimeError as error:  # no thread can start, which must not cost the answer
                logger.warning("a background check could not start: %s", error)

    def flush(self, timeout: float | None = None) -> bool:
        """Wait for every queued check. False if `timeout` seconds ran out first."""
        if self._pid != os.getpid():  # a fork has no workers, and its lock may be held for ever
            return True
        own = [asyncio.get_running_loop()] if in_event_loop() else []
        blocked_loops.update(own)
        try:
            with self._changed:
                return self._changed.wait_for(lambda: self._workers == 0, timeout)
        finally:
            blocked_loops.difference_update(own)

    def _reset(self) -> None:
        self._pid = os.getpid()
        self._queue: deque[tuple[Context, Callable[[], object]]] = deque()
        self._changed = threading.Condition()
        self._workers, self._holding = 0, False

    def _start_threads(self) -> None:
        if self._workers < self._most_workers:
            threading.Thread(target=self._work, name="semvol-observer", daemon=True).start()
            self._workers += 1
        if self._last_wait and not self._holding:
            threading.Thread(target=self._hold_exit, name="semvol-exit", daemon=False).start()
            self._holding = True

    def _hold_exit(self) -> None:
        """Python waits for this thread, so a short script does not lose its last checks."""
        with self._changed:
            while self._workers and threading.main_thread().is_alive():
                self._changed.wait(0.2)
            if not self._changed.wait_for(lambda: self._workers == 0, self._last_wait):
                logger.warning("the process ends with checks pending; call flush() to wait longer")
            self._holding = False

    def _work(self) -> None:
        while job := self._next():
            context, check = job
            try:
                context.run(check)
            except Exception as error:
                logger.warning("a background check failed with %s", type(error).__name__)

    def _next(self) -> tuple[Context, Callable[[], object]] | None:
        with self._changed:
            if self._queue:
                return self._queue.popleft()
            self._workers -= 1
            self._changed.notify_all()
            return None


def flush(timeout: float | None = None) -> bool:
    """Wait for the background checks of every guard with `shadow=True`, and of every handler.

    Returns:
        False if `timeout` seconds ran out first.
    """
    began = time.monotonic()
    with _lock:
        backlogs = list(_backlogs)
    return all(
        each.flush(None if timeout is None else max(began + timeout - time.monotonic(), 0))
        for each in backlogs
    )
