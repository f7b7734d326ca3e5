"""One request in flight: when the guard's calls may start, and the driver that runs them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from semvol_guard.core.isolation import current_purpose
from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome, Request
from semvol_guard.core.steps import FirstAnswer, Steps
from semvol_guard.engine import telemetry
from semvol_guard.engine.drivers import AsyncDriver, SyncDriver
from semvol_guard.engine.event_loop import take_turn
from semvol_guard.engine.holdback import Holdback
from semvol_guard.engine.outcome import outcome_of
from semvol_guard.engine.runtime import Runtime
from semvol_guard.providers.prompt_cache import Prefix
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.ledger import Ledger
from semvol_guard.routing.options import Stream
from semvol_guard.routing.policy import Policy
from semvol_guard.routing.procedure import Procedure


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
        calls = Calls(health, Ledger(policy.options["token_budget"]))
        self._procedure = None if inner else Procedure(policy, request, calls, prefixes)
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
        risky = bool(self._policy.tools)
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
        timeout, held = self._policy.options["timeout"], self.limited or self._cold
        self._driver = driver(self._steps(), self._runtime, timeout, held=held, span=self._span)
        self._driver.__enter__()
        return self

    def _steps(self) -> Steps[Outcome]:
        if self._procedure is None:
            [first] = yield [FirstAnswer()]
            return Outcome(first, None)
        yield from self._procedure.run()
        amends = self._shown and self.routes
        return (yield from outcome_of(self._procedure, self._span, self._shown, amends))
