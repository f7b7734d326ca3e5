"""What every entry point holds: the policy, and a way to put one request through it."""

from __future__ import annotations

import os
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from semvol_guard.core.isolation import current_purpose
from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome, Request
from semvol_guard.core.switch import why_off
from semvol_guard.engine import telemetry
from semvol_guard.engine.backlog import Backlog
from semvol_guard.engine.check import Check
from semvol_guard.engine.runtime import Runtime
from semvol_guard.engine.shadow import Shadow
from semvol_guard.providers.prompt_cache import Prefix
from semvol_guard.routing.allowance import Allowance
from semvol_guard.routing.options import Stream
from semvol_guard.routing.policy import Policy

_SHADOW_WORKERS, _SHADOW_QUEUE, _SHADOW_SECONDS_AT_EXIT = 64, 1000, 10.0


class Engine:
    """Puts requests through one guard. It is built once, from the user's keyword arguments."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.policy = Policy(dict(options))
        self.options = self.policy.options
        self._runtime = self._new_runtime()
        workers = min(self.options["max_concurrency"], _SHADOW_WORKERS)
        self._backlog = Backlog(workers, _SHADOW_QUEUE, _SHADOW_SECONDS_AT_EXIT)
        telemetry.instruments()  # imported now, not in the first request

    def __reduce__(self) -> tuple[Any, ...]:
        given = {**self.options, "calibration": self.policy.calibration}
        return Engine, (given,)

    def __deepcopy__(self, memo: object) -> Engine:
        # Copies of a guarded model are still one guard, with one set of limits.
        return self

    def _new_runtime(self) -> Runtime:
        options = self.options
        local = options["embedder"] is None and isinstance(options["scorer"], str)
        return Runtime(options["max_concurrency"], scores_locally=local)

    def check(
        self,
        request: Request,
        *,
        streaming: bool = False,
        limited: bool = False,
        prefixes: Sequence[Prefix] = (),
    ) -> Check:
        """Begin a request whose first call the entry point makes inside the `with` block.

        Args:
            request: What is asked.
            streaming: The application reads the reply as it comes.
            limited: The call has yet to pass a rate limiter, which its samples share.
            prefixes: What the call asks its provider to cache.
        """
        if self.options["shadow"] and not (why_off() or current_purpose()):
            return Shadow(partial(self._check_later, request), partial(self._failed, request))
        stream = self.options["stream"] if streaming else "gate"
        return self._check(request, stream, limited, prefixes)

    def observe(self, request: Request, answer: Reply) -> None:
        """Check an answer that has been served."""
        with self._check(request, "observe") as check:
            check.finish(answer)

    def _failed(self, request: Request, error: BaseException) -> None:
        Allowance(self._runtime.health, self._runtime.cap, request.model).own_failed(error)

    def _check_later(self, request: Request, answer: Reply) -> None:
        self._backlog.submit(partial(self.observe, request, answer))

    def _check(
        self,
        request: Request,
        stream: Stream,
        limited: bool = False,
        prefixes: Sequence[Prefix] = (),
    ) -> Check:
        if stream == "observe":
            request = replace(request, observe=True)
        if self._runtime.pid != os.getpid():  # threads do not survive a fork
            self._runtime = self._new_runtime()
        return Check(self.policy, self._runtime, request, stream, limited, prefixes)

    def run(self, request: Request, first: Callable[[], Reply]) -> Outcome:
        """Check the reply of `first`. Its errors are raised as they are."""
        with self.check(request) as check:
            return check.finish(first())

    async def arun(self, request: Request, first: Callable[[], Awaitable[Reply]]) -> Outcome:
        """The async form of `run`."""
        async with self.check(request) as check:
            return await check.afinish(await first())
