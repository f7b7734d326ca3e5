"""Chooses the checks that an answer gets, and joins what they find."""

from __future__ import annotations

from dataclasses import replace

from semvol_guard.core.steps import Steps, together
from semvol_guard.judging.by_samples import against_samples
from semvol_guard.judging.by_sources import against_sources
from semvol_guard.judging.case import Case, Judgement, Rules
from semvol_guard.judging.evidence import Evidence
from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.result import Score


def checks_sources(rules: Rules, case: Case) -> bool:
    """Whether an answer to this prompt gets a source check, if it says anything."""
    if rules.against == "auto":
        return case.may_report or case.material.holds_facts
    return rules.against != "samples"


def judge(rules: Rules, case: Case, evidence: Evidence) -> Steps[Judgement]:
    """Judge an answer by its sources, its samples or both, as drawn in docs/routing.md."""
    against, sampled = rules.against, None
    has_claims = not case.blocked and bool(without_thinking(case.answer))
    if not (has_claims and checks_sources(rules, case)):
        if against == "sources":
            return Judgement(None, ("the reply has no words to check",))
        return (yield from against_samples(rules, case, evidence))

    by_sources = against_sources(rules, case, evidence)
    if against == "both" or (against == "auto" and evidence.drawn_early):
        sourced, sampled = yield from together(by_sources, against_samples(rules, case, evidence))
    else:
        sourced = yield from by_sources
    assert isinstance(sourced, Judgement)

    if sourced.score is None and against != "auto":
        return sourced
    settled = sourced.score is not None and (sourced.score.uncertain or not sourced.unconfirmed)
    if against == "sources":
        return sourced if settled else replace(sourced, score=None)
    # Once the sources settle it, early samples are ignored, so timing never changes a decision.
    if against == "auto" and settled:
        return sourced
    return _joined(sourced, sampled or (yield from against_samples(rules, case, evidence)))


def _joined(sourced: Judgement, sampled: Judgement) -> Judgement:
    return replace(
        sourced,
        score=_graver(sourced.score, sampled.score) if sourced.score else sampled.score,
        notes=(*sourced.notes, *sampled.notes),
        hearings={**sourced.hearings, **sampled.hearings},
        by_samples=sampled.by_samples,
        first_look=sampled.first_look,
    )


def _graver(sourced: Score, sampled: Score | None) -> Score | None:
    """The score that stands higher against its own threshold, with what the other adds."""
    if sampled is None:
        return sourced if sourced.uncertain else None
    margins = [each.value - (each.threshold or 0) for each in (sourced, sampled)]
    first, second = (sourced, sampled) if margins[0] > margins[1] else (sampled, sourced)
    # Beside a grave doubt, the other check's slight ones would only blur a caveat.
    lesser = second.disputes if second.uncertain or not first.uncertain else ()
    return replace(
        first,
        against="both",
        kind=first.kind if first.uncertain else sampled.kind,
        disputes=(*first.disputes, *lesser),
        fields=tuple(dict.fromkeys((*first.fields, *second.fields))),
        samples=sampled.samples,
        groups=sampled.groups,
        sampled_by=sampled.sampled_by,
        reviewed=sampled.reviewed,
    )
