"""The check of an answer against samples of the same prompt: when to review, and when to stop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from semvol_guard.core.excerpts import shortened
from semvol_guard.core.steps import Steps
from semvol_guard.judging.case import Case, Judgement, Rules
from semvol_guard.judging.evidence import Evidence, Hearing, Inquiry, Sample, Stored
from semvol_guard.judging.review_prompt import review_prompt
from semvol_guard.scoring import stopping
from semvol_guard.scoring.comparison import Comparison
from semvol_guard.scoring.limits import MAX_CHARACTERS, MAX_SAMPLES
from semvol_guard.scoring.result import Score
from semvol_guard.scoring.review.length import is_short
from semvol_guard.scoring.review.parsing import MOST_SAMPLES, samples_covered, stored_review

_ANSWER_CHARACTERS = 20_000
# One dissenter in three scores just about the default threshold. This puts it well below.
_OUTVOTED = 0.75
_WHY_NO_REVIEW = {
    "unusable": "the review was unusable",
    "failed": "there was no review",
    "paused": "reviews are paused",
}


def against_samples(rules: Rules, case: Case, evidence: Evidence) -> Steps[Judgement]:
    """Judge an answer by its samples: by a review if they differ, else by the local score."""
    count = stopping.first_draw(rules.scorer, rules.min_samples, rules.max_samples)
    samples = yield from evidence.first_samples(count)
    look = (yield from _look(rules, case, samples, evidence)) if samples else None
    if look is None:
        return Judgement(None)
    compared, score, differs = look
    hearings: dict[str, Hearing] = {}
    notes: tuple[str, ...] = ()
    if differs:
        hearing: Hearing = "missing"
        reviewed = None
        if rules.reviews:
            hearing, reviewed = yield from evidence.consult(_review(rules, case, samples, compared))
        hearings = {"review": hearing}
        if reviewed is not None:
            return _judgement(rules, case, reviewed, samples, Judgement(None, hearings=hearings))
        # The local score flags too many fine long replies to justify a remedy for one.
        if hearing == "failed" and not is_short(case.answer) and score.kind != "refusal":
            return Judgement(None, ("a long answer needs its review",), hearings)
        if why := _WHY_NO_REVIEW.get(hearing):
            notes = (f"{why}, so the local score stood in",)

    # With no review, more samples settle a close call. A panel's vote is no close call.
    may_draw = (differs or not rules.reviews) and not samples[0].model
    found = Judgement(None, notes, hearings, first_look=score if may_draw else None)
    more = MAX_SAMPLES * rules.all_samples or may_draw * more_wanted(rules, score)
    if more and len(drawn := (yield from evidence.more_samples(more))) > len(samples):
        look = yield from _look(rules, case, drawn, evidence)
        score, samples = (look[1], drawn) if look else (score, samples)
    return _judgement(rules, case, score, samples, found)


def more_wanted(rules: Rules, score: Score) -> int:
    """How many more samples a guard with no review draws after this score."""
    return stopping.next_draw(rules.scorer, score, rules.min_samples, rules.max_samples)


def _judgement(
    rules: Rules, case: Case, score: Score, samples: Sequence[Sample], found: Judgement
) -> Judgement:
    if samples[0].model:
        score = rules.scorer.decided(
            _of_a_panel(rules, score, case.answer, samples), rules.threshold
        )
    if rules.sample_calibration:
        score = rules.sample_calibration.applied_to(score)
    return replace(found, score=score, by_samples=score)


def _of_a_panel(rules: Rules, score: Score, answer: str, samples: Sequence[Sample]) -> Score:
    """The score with each sample's model. Any model can err, so a lone dissenter counts less."""
    count = len(score.samples)
    backers = sum(group.count - 1 for group in score.groups if group.text == answer)
    outvoted = rules.scorer.takes_review and 3 * backers >= 2 * count
    value = round(score.value * _OUTVOTED, 9) if outvoted else score.value
    return replace(score, value=value, sampled_by=tuple(each.model for each in samples[:count]))


def _look(
    rules: Rules, case: Case, samples: Sequence[Sample], evidence: Evidence
) -> Steps[tuple[Comparison, Score, bool] | None]:
    """The texts side by side, their local score, and whether they differ at all."""

    def measure() -> tuple[Comparison, Score, bool]:
        compared = _compared(rules, case, samples)
        return compared, rules.scorer.unreviewed(compared), compared.needs_review

    look = yield from evidence.compute(measure, len(samples))
    return look and (look[0], rules.scorer.decided(look[1], rules.threshold), look[2])


def _compared(rules: Rules, case: Case, samples: Sequence[Sample]) -> Comparison:
    answer, question = case.answer, case.question
    blocked = [at for at, sample in enumerate(samples, 1) if sample.blocked]
    # Some clients drop the marker from a stream, but a filter's words are always the same.
    if case.blocked or any(samples[at - 1].text.strip() == answer.strip() for at in blocked):
        blocked.insert(0, 0)
    if question:
        question = shortened(question, answer[:_ANSWER_CHARACTERS], MAX_CHARACTERS)
    texts = [sample.text for sample in samples]
    return rules.scorer.compare(answer, texts, question, case.fields, blocked)


def _review(
    rules: Rules, case: Case, samples: Sequence[Sample], compared: Comparison
) -> Inquiry[Score]:
    count = min(len(samples), MOST_SAMPLES)

    def covered() -> Comparison:
        return compared if count == len(samples) else _compared(rules, case, samples[:count])

    def prompt() -> str:
        question, replies = compared.question or "", compared.shown[: count + 1]
        return review_prompt(case.material.turns, question, replies, rules.guidance)

    def fits(stored: Stored) -> bool:
        return "kind" not in stored or samples_covered(stored) >= count

    return Inquiry(
        "review",
        prompt,
        lambda reply, asked: stored_review(reply, count, asked),
        lambda stored: rules.scorer.reviewed(covered(), stored, rules.threshold),
        fits,
    )
