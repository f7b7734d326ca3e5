"""What every entry point holds: the policy, and a way to put one request through it."""

from __future__ import annotations

import os
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from typing import Any

from semvol_guard.core.isolation import current_purpose
from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome, Request
from semvol_guard.core.steps import FirstAnswer, Steps, Work
from semvol_guard.core.watching import deliver
from semvol_guard.engine import telemetry
from semvol_guard.engine.drivers import AsyncDriver, SyncDriver
from semvol_guard.engine.event_loop import take_turn
from semvol_guard.engine.runtime import Runtime
from semvol_guard.engine.sample_log import append_rows
from semvol_guard.routing.ending import Ending
from semvol_guard.routing.policy import Policy
from semvol_guard.routing.procedure import Procedure


class Engine:
    """Built once for each guard, from the user's keyword arguments."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.policy = Policy(dict(options))
        self.options = self.policy.options
        self._runtime = self._new_runtime()
        telemetry.instruments()  # imported now, not in the first request

    def __reduce__(self) -> tuple[Any, ...]:
        given = vars(self.options) | {"calibration": self.policy.calibration}
        return Engine, (given,)

    def __deepcopy__(self, memo: object) -> Engine:
        # Copies of a guarded model are still one guard, with one set of limits.
        return self

    def _new_runtime(self) -> Runtime:
        options = self.options
        local = options.embedder is None and isinstance(options.scorer, str)
        return Runtime(options.max_concurrency, scores_locally=local)

    def check(self, request: Request, *, streaming: bool = False) -> Check:
        """Begin a request whose first call the entry point makes inside the `with` block."""
        if streaming and self.options.stream == "observe":
            request = replace(request, observe=True)
        if self._runtime.pid != os.getpid():  # threads do not survive a fork
            self._runtime = self._new_runtime()
        return Check(self.policy, self._runtime, request)

    def run(self, request: Request, first: Callable[[], Reply]) -> Outcome:
        """Check the reply of `first`. Its errors are raised as they are."""
        with self.check(request) as check:
            return check.finish(first())

    async def arun(self, request: Request, first: Callable[[], Awaitable[Reply]]) -> Outcome:
        """The async form of `run`."""
        async with self.check(request) as check:
            return await check.afinish(await first())


class Check:
    """One request on its way through the guard.

    Entering it starts the first samples. `with` goes with `finish`, and `async with` with
    `afinish`; both raise a `VerdictError` where that is the outcome.

    Attributes:
        gated: Another reply may be served, so a stream must be held back.
    """

    def __init__(self, policy: Policy, runtime: Runtime, request: Request) -> None:
        self._policy, self._runtime, self._request = policy, runtime, request
        self._procedure = None if current_purpose() else Procedure(policy, runtime.health, request)
        self.gated = bool(self._procedure and self._procedure.checks and not request.observe)
        self._driver: Any = None

    def __enter__(self) -> Check:
        return self._open(SyncDriver)

    async def __aenter__(self) -> Check:
        await take_turn()
        return self._open(AsyncDriver)

    def __exit__(self, *_: object) -> None:
        self._driver.__exit__()

    async def __aexit__(self, *_: object) -> None:
        self._driver.__exit__()

    def finish(self, first: Reply) -> Outcome:
        """Route the first reply."""
        outcome: Outcome = self._driver.finish(first)
        return outcome

    async def afinish(self, first: Reply) -> Outcome:
        """The async form of `finish`."""
        await take_turn()
        outcome: Outcome = await self._driver.finish(first)
        return outcome

    def _open(self, driver: type[SyncDriver[Outcome] | AsyncDriver[Outcome]]) -> Check:
        self._driver = driver(self._steps(), self._runtime, self._policy.options.timeout)
        self._driver.__enter__()
        return self

    def _steps(self) -> Steps[Outcome]:
        procedure, options, started = self._procedure, self._policy.options, time.time_ns()
        if procedure is None:
            [first] = yield [FirstAnswer()]
            return Outcome(first, None)
        calls = procedure.calls
        found = yield from procedure.run()
        ending = Ending(options, self._request, found, procedure.ledger, calls)
        verdict = yield from ending.decide()

        deliver(verdict, self._request.ticket)
        yield from calls.work(
            "telemetry", Work("notify", lambda: telemetry.report(verdict, started))
        )
        if (path := self._policy.log_path) is not None:
            yield from calls.work("writing log_to", Work("user", lambda: append_rows(path, found)))
        if (notify := options.on_verdict) is not None:
            yield from calls.work("on_verdict", Work("notify", lambda: notify(verdict)))
        if ending.error:
            raise ending.error
        return Outcome(ending.reply, verdict, ending.addition)
