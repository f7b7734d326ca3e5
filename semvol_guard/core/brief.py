"""How much of a verdict goes on a message, which an application may store or send on."""

from __future__ import annotations

from semvol_guard.core.verdict import Attempt, Verdict
from semvol_guard.scoring.result import Score

# Only what is named here is copied, so a field that is added later cannot leak.
_OF_A_SCORE = ("value", "threshold", "uncertain", "probability", "kind", "reviewed", "against")
# A reason or an error may quote a provider's or a retriever's exception, which may quote a prompt.
_REASON = "This is a brief verdict; watch() and on_verdict get the whole one."
_ERROR = "something in the guard failed"


def attached(verdict: Verdict, attach: str, *, pauses: bool = False) -> Verdict | None:
    """The verdict as the `attach` option wants it. A graph that `pauses` to ask needs the route."""
    if attach == "none" and not (pauses and verdict.route == "clarify"):
        return None
    return verdict if attach == "full" else _brief(verdict)


def _brief(verdict: Verdict) -> Verdict:
    """The routes, scores and costs, with no text of any user, model or passage."""
    return Verdict(
        route=verdict.route,
        uncertainty=verdict.uncertainty,
        confident=verdict.confident,
        reason=_REASON,
        internal=_figures(verdict.internal),
        external=_figures(verdict.external),
        attempts=tuple(
            Attempt(each.route, "", _figures(each.score), model=each.model)
            for each in verdict.attempts
        ),
        usage=verdict.usage,
        errors=(_ERROR,) * len(verdict.errors),
        limits=verdict.limits,
        id=verdict.id,
    )


def _figures(score: Score | None) -> Score | None:
    return score and Score(samples=(), **{name: getattr(score, name) for name in _OF_A_SCORE})
