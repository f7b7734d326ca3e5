"""Scores answers that were already served, in the background. Callback handlers hold one."""

from __future__ import annotations

import logging
import os
import random
import threading
from collections import deque
from collections.abc import Mapping
from contextvars import Context, copy_context
from dataclasses import replace
from typing import Any

from semvol_guard._errors import ConfigurationError
from semvol_guard.core.isolation import current_purpose
from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Request
from semvol_guard.core.switch import why_off
from semvol_guard.engine.engine import Engine
from semvol_guard.routing.option_checks import parse_options

logger = logging.getLogger("semvol_guard")

# Nobody waits for these checks, and each takes a thread.
_WORKERS = 8


class Observer:
    """A bounded queue and its workers, which end when it is empty.

    Attributes:
        dropped: Calls that were not checked because the queue was full.
    """

    def __init__(self, options: Mapping[str, Any], max_queue: int) -> None:
        if type(max_queue) is not int or max_queue < 1:
            raise ConfigurationError(
                f"max_queue must be a whole number above 0; got {max_queue!r}."
            )
        # Calls are chosen before they are queued, and so only once.
        self._sample_rate, self._max_queue = parse_options(options)["sample_rate"], max_queue
        self._engine = Engine({"max_concurrency": _WORKERS, **options, "sample_rate": 1})
        self._arguments = options, max_queue
        self._random = random.SystemRandom()  # leaves the application's seeded sequence alone
        self.dropped = 0
        self._reset()

    def __reduce__(self) -> tuple[Any, ...]:
        return Observer, self._arguments

    def __deepcopy__(self, memo: object) -> Observer:
        return self

    def wants(self) -> bool:
        """Whether to check the call that is starting. Never one of a guard's own."""
        chosen = self._random.random() < self._sample_rate
        return chosen and current_purpose() is None and why_off() is None

    def submit(self, request: Request, answer: Reply) -> None:
        """Queue a call that has ended, or drop it. Never waits."""
        if self._pid != os.getpid():  # threads do not survive a fork
            self._reset()
        with self._changed:
            if len(self._queue) >= self._max_queue:
                self.dropped += 1
                if self.dropped & (self.dropped - 1) == 0:  # the 1st, 2nd, 4th, 8th, ...
                    logger.warning("the queue is full: %d calls dropped so far", self.dropped)
                return
            self._queue.append((copy_context(), replace(request, observe=True), answer))
            if self._workers < self._engine.options["max_concurrency"]:
                threading.Thread(target=self._work, name="semvol-observer", daemon=True).start()
                self._workers += 1

    def flush(self, timeout: float | None = None) -> bool:
        """Wait for every queued call to be scored. False if `timeout` seconds ran out first."""
        with self._changed:
            return self._changed.wait_for(lambda: self._workers == 0, timeout)

    def _reset(self) -> None:
        self._pid = os.getpid()
        self._queue: deque[tuple[Context, Request, Reply]] = deque()
        self._changed = threading.Condition()
        self._workers = 0

    def _work(self) -> None:
        while job := self._next():
            context, request, answer = job
            try:
                context.run(self._check, request, answer)
            except Exception as error:
                logger.warning("a background check failed with %s", type(error).__name__)

    def _check(self, request: Request, answer: Reply) -> None:
        self._engine.run(request, lambda: answer)

    def _next(self) -> tuple[Context, Request, Reply] | None:
        with self._changed:
            if self._queue:
                return self._queue.popleft()
            self._workers -= 1
            self._changed.notify_all()
            return None
