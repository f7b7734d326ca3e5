"""What every entry point holds: the policy, and a way to put one request through it."""

from __future__ import annotations

import os
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from semvol_guard.core.brief import attached
from semvol_guard.core.isolation import current_purpose
from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome, Request
from semvol_guard.core.steps import FirstAnswer, Steps, Work
from semvol_guard.core.watching import deliver
from semvol_guard.engine import telemetry
from semvol_guard.engine.drivers import AsyncDriver, SyncDriver
from semvol_guard.engine.event_loop import take_turn
from semvol_guard.engine.holdback import Holdback
from semvol_guard.engine.runtime import Runtime
from semvol_guard.engine.sample_log import append_rows
from semvol_guard.providers.prompt_cache import Prefix
from semvol_guard.routing.amendment import Amendment
from semvol_guard.routing.ending import Ending
from semvol_guard.routing.keywords import Stream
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
        stream = self.options.stream if streaming else "gate"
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


class Check:
    """One request on its way through the guard.

    Entering it starts the first samples. `with` goes with `finish`, and `async with` with
    `afinish`; both raise a `VerdictError` where that is the outcome.

    Attributes:
        routes: Another reply may be served, or words added to this one.
        gated: A stream must be held back whole. Otherwise it flows through a `holdback`.
        limited: The samples wait for `admitted`.
    """

    def __init__(
        self,
        policy: Policy,
        runtime: Runtime,
        request: Request,
        stream: Stream,
        limited: bool,
        prefixes: Sequence[Prefix],
    ) -> None:
        self._policy, self._runtime, self._request = policy, runtime, request
        health, inner = runtime.health, current_purpose()
        self._procedure = None if inner else Procedure(policy, health, request, prefixes)
        checks = bool(self._procedure and self._procedure.checks)
        self.routes = checks and not request.observe
        self.gated = self.routes and (stream == "gate" or bool(request.structured))
        self.limited, self._prefixes = checks and limited, prefixes
        self._warm = health.of(request.model).warm
        self._cold = checks and not policy.sampler and self._warm.is_cold(prefixes)
        self._begun = self._shown = False
        self._driver: Any = None
        self._span: Any = None

    def __enter__(self) -> Check:
        return self._open(SyncDriver)

    async def __aenter__(self) -> Check:
        await take_turn()
        return self._open(AsyncDriver)

    def __exit__(self, *_: object) -> None:
        self._driver.__exit__()
        if self._span is not None:
            self._span.end()

    async def __aexit__(self, *_: object) -> None:
        self.__exit__()

    def holdback(self) -> Holdback[Any]:
        """For a stream that is not gated."""
        risky = bool(self._request.risky_tools)
        return Holdback(json=self.routes, tool_calls=self.routes and risky)

    def admitted(self) -> None:
        """The first call has passed its rate limiter."""
        if not self._cold:
            self._driver.release()

    def begun(self) -> None:
        """The response to the first call has begun, so the provider has cached its prompt."""
        if not self._begun:
            self._begun = True
            self._warm.note(self._prefixes)
            self._driver.release()

    def finish(self, first: Reply, *, shown: bool = False) -> Outcome:
        """Route the first reply. If its text was `shown`, the outcome goes on from there."""
        self.begun()
        self._shown = shown
        outcome: Outcome = self._driver.finish(first)
        return outcome

    async def afinish(self, first: Reply, *, shown: bool = False) -> Outcome:
        """The async form of `finish`."""
        self.begun()
        self._shown = shown
        await take_turn()
        outcome: Outcome = await self._driver.finish(first)
        return outcome

    def _open(self, driver: type[SyncDriver[Outcome] | AsyncDriver[Outcome]]) -> Check:
        self._span = self._procedure and telemetry.start_span()
        timeout, held = self._policy.options.timeout, self.limited or self._cold
        self._driver = driver(self._steps(), self._runtime, timeout, held=held, span=self._span)
        self._driver.__enter__()
        return self

    def _steps(self) -> Steps[Outcome]:
        procedure, options, request = self._procedure, self._policy.options, self._request
        if procedure is None:
            [first] = yield [FirstAnswer()]
            return Outcome(first, None)
        calls, ledger = procedure.calls, procedure.ledger
        found = yield from procedure.run()
        ending = Ending(options, request, found, ledger, calls, shown=self._shown)
        verdict = yield from ending.decide()
        outcome = Outcome(ending.reply, verdict, ending.addition)
        if self._shown and self.routes and not ending.error:
            amendment = Amendment(self._policy, request, found, calls)
            outcome = yield from amendment.outcome(ending, verdict)
            verdict = replace(
                verdict,
                usage=ledger.usage(),
                errors=tuple(ledger.errors),
                limits=tuple(ledger.limits),
            )

        deliver(verdict, request.ticket)
        yield from calls.work(
            "telemetry", Work("notify", lambda: telemetry.report(verdict, self._span))
        )
        if (path := self._policy.log_path) is not None:
            yield from calls.work("writing log_to", Work("user", lambda: append_rows(path, found)))
        if (notify := options.on_verdict) is not None:
            yield from calls.work("on_verdict", Work("notify", lambda: notify(verdict)))
        if ending.error:
            raise ending.error
        return replace(outcome, verdict=attached(verdict, options.attach, pauses=request.pauses))
