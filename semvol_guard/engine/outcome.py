"""From the findings of a request to what its entry point serves."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from semvol_guard.core.brief import attached
from semvol_guard.core.request import Outcome
from semvol_guard.core.steps import Steps
from semvol_guard.engine.publishing import publish
from semvol_guard.routing.amendment import Amendment
from semvol_guard.routing.ending import Ending
from semvol_guard.routing.procedure import Procedure


def outcome_of(procedure: Procedure, span: Any, shown: bool, amends: bool) -> Steps[Outcome]:
    """Decide what is served, publish the verdict, and raise where the options ask for that."""
    policy, request, found = procedure.policy, procedure.request, procedure.findings
    ending, ledger = Ending(procedure.checking, shown=shown), procedure.ledger
    verdict = yield from ending.decide()
    outcome = Outcome(ending.reply, verdict, ending.addition)
    if amends and not ending.error:
        outcome = yield from Amendment(procedure.checking).outcome(ending, verdict)
        errors, limits = tuple(ledger.errors), tuple(ledger.limits)
        verdict = replace(verdict, usage=ledger.usage(), errors=errors, limits=limits)
    yield from publish(procedure, verdict, None if ending.error else outcome, span)
    if ending.error:
        raise ending.error
    attach = policy.options["attach"]
    return replace(
        outcome,
        verdict=attached(verdict, attach, pauses=request.pauses),
        sent_back=found.sent_back,
        choices=found.choices,
    )
