"""Scores answers that were already served, in the background. Callback handlers hold one."""

from __future__ import annotations

import random
from collections.abc import Mapping
from functools import partial
from typing import Any

from semvol_guard._errors import ConfigurationError
from semvol_guard.core.isolation import current_purpose
from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Request
from semvol_guard.core.switch import why_off
from semvol_guard.engine.backlog import Backlog
from semvol_guard.engine.engine import Engine
from semvol_guard.routing.option_checks import parse_options

# Nobody waits for these checks, and each takes a thread.
_WORKERS = 8


class Observer:
    """Chooses the calls to check, and queues them."""

    def __init__(self, options: Mapping[str, Any], max_queue: int) -> None:
        if type(max_queue) is not int or max_queue < 1:
            raise ConfigurationError(
                f"max_queue must be a whole number above 0; got {max_queue!r}."
            )
        # Calls are chosen before they are queued, and so only once.
        self._sample_rate = parse_options(options)["sample_rate"]
        self._engine = Engine({"max_concurrency": _WORKERS, **options, "sample_rate": 1})
        self._arguments = options, max_queue
        self._random = random.SystemRandom()  # leaves the application's seeded sequence alone
        self._backlog = Backlog(self._engine.options["max_concurrency"], max_queue)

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
        self._backlog.submit(partial(self._engine.observe, request, answer))

    @property
    def dropped(self) -> int:
        """How many calls were not checked because the queue was full."""
        return self._backlog.dropped

    def flush(self, timeout: float | None = None) -> bool:
        """Wait for every queued call to be scored. False if `timeout` seconds ran out first."""
        return self._backlog.flush(timeout)
