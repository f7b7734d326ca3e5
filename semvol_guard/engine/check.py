"""One request in flight: when the guard's calls may start, and the driver that runs them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from semvol_guard.core.isolation import current_purpose
from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome, Request
from semvol_guard.core.steps import FirstAnswer, Steps, Work
from semvol_guard.engine import telemetry
from semvol_guard.engine.drivers import AsyncDriver, SyncDriver
from semvol_guard.engine.event_loop import take_turn
from semvol_guard.engine.holdback import Holdback
from semvol_guard.engine.outcome import outcome_of
from semvol_guard.engine.runtime import Runtime
from semvol_guard.providers.prices import load_table
from semvol_guard.providers.prompt_cache import Prefix
from semvol_guard.routing.allowance import Allowance
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.forecast import load_of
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
        limited: The guard's calls, those of other requests too, wait for `admitted`.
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
        options, self._health = policy.options, health.of(request.model)
        self._ledger = Ledger(options["token_budget"], options["prices"], self._health.usual_reply)
        # A guard inside another guard books nothing, since the outer one counts the call.
        self._allowance = None if inner else _allowance(policy, runtime, request)
        calls = Calls(health, self._ledger, allowance=self._allowance)
        self._procedure = None if inner else Procedure(policy, request, calls)
        checks = bool(self._procedure and self._procedure.checks)
        self.routes = checks and not request.observe
        self.gated = self.routes and (stream == "gate" or bool(request.structured))
        self.limited, self._prefixes = limited and not inner, prefixes
        self._warm = self._health.warm
        self._cold = checks and not policy.sampler and self._warm.is_cold(prefixes)
        self._begun = self._shown = self._answered = False
        self._driver: Any = None
        self._span: Any = None
        if self._allowance:  # noted now, as a stream may pass its limiter before `__enter__`
            self._allowance.own_arrives(waits=limited)

    def __enter__(self) -> Check:
        return self._open(SyncDriver)

    async def __aenter__(self) -> Check:
        await take_turn()
        return self._open(AsyncDriver)

    def __exit__(self, _: object = None, error: BaseException | None = None, *__: object) -> None:
        self._driver.__exit__()
        if self._allowance:
            if error is not None and not self._answered:
                self._allowance.own_failed(error)
            self._allowance.close()
        if self._span is not None:
            self._span.end()

    async def __aexit__(self, *raised: Any) -> None:
        self.__exit__(*raised)

    def holdback(self) -> Holdback[Any]:
        """A new `Holdback`, which picks the chunks that an ungated stream may show."""
        risky = bool(self._policy.tools)
        return Holdback(json=self.routes, tool_calls=self.routes and risky)

    def admitted(self) -> None:
        """Note that the application's call has passed its rate limiter, so samples may follow."""
        if self._allowance:
            self._allowance.own_passes()
        if not self._cold:
            self._driver.release()

    def begun(self) -> None:
        """Note that the application's response has begun, so its provider has cached the prompt."""
        if not self._begun:
            self._begun = True
            self._warm.note(self._prefixes)
            self.admitted()
            self._driver.release()

    def finish(self, first: Reply, *, shown: bool = False) -> Outcome:
        """Route the first reply. If its text was `shown`, the outcome goes on from there."""
        self._note(first, shown)
        outcome: Outcome = self._driver.finish(first)
        return outcome

    async def afinish(self, first: Reply, *, shown: bool = False) -> Outcome:
        """The async form of `finish`."""
        self._note(first, shown)
        await take_turn()
        outcome: Outcome = await self._driver.finish(first)
        return outcome

    def _note(self, first: Reply, shown: bool) -> None:
        self.begun()
        self._shown, self._answered = shown, True
        if self._allowance:
            took = load_of(self._request.prompt, first)
            self._health.answered(took.output)
            self._allowance.own_answered(first, took)

    def _open(self, driver: type[SyncDriver[Outcome] | AsyncDriver[Outcome]]) -> Check:
        if self._allowance:
            self._allowance.own_leaves(self._ledger.forecast.asked(self._request.prompt))
        self._span = self._procedure and telemetry.start_span(self._request.origin)
        timeout, held = self._policy.options["timeout"], self.limited or self._cold
        self._driver = driver(self._steps(), self._runtime, timeout, held=held, span=self._span)
        self._driver.__enter__()
        return self

    def _steps(self) -> Steps[Outcome]:
        if self._procedure is None:
            [first] = yield [FirstAnswer()]
            return Outcome(first, None)
        yield from self._procedure.run()
        if self._ledger.lacks_prices:  # waited for here, where it blocks no event loop
            yield [Work("user", load_table)]
        amends = self._shown and self.routes
        return (yield from outcome_of(self._procedure, self._span, self._shown, amends))


def _allowance(policy: Policy, runtime: Runtime, request: Request) -> Allowance:
    return Allowance(
        runtime.health,
        runtime.cap,
        request.model,
        reviewer=policy.reviewer_for(request) if policy.rules.reviews else None,
        tokens_per_minute=policy.options["tokens_per_minute"],
        timeout=policy.options["timeout"],
        checks_tools=bool(policy.tools),
    )
