"""What every entry point holds: the policy, and a way to put one request through it."""

from __future__ import annotations

import os
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome, Request
from semvol_guard.engine import telemetry
from semvol_guard.engine.check import Check
from semvol_guard.engine.runtime import Runtime
from semvol_guard.providers.prompt_cache import Prefix
from semvol_guard.routing.policy import Policy


class Engine:
    """Built once for each guard, from the user's keyword arguments."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.policy = Policy(dict(options))
        self.options = self.policy.options
        self._runtime = self._new_runtime()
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
        stream = self.options["stream"] if streaming else "gate"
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
