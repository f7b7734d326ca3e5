"""The rules of the guard's check of a question, and their replay on recorded rewrites."""

from __future__ import annotations

import math
from collections.abc import Sequence

from semvol_guard.calibration.replays import Stretch, fixed_span
from semvol_guard.scoring.questions import readings
from semvol_guard.scoring.result import Score
from semvol_guard.scoring.sample_counts import DEFAULT_MAX_SAMPLES
from semvol_guard.scoring.scorer import Scorer

READINGS = 5
FEWEST_READINGS = 3


def readings_drawn(scorer: Scorer, max_samples: int) -> int:
    """How many rewrites the guard asks for."""
    return READINGS if scorer.adaptive else max_samples


def usable_readings(
    scorer: Scorer, question: str, rewrites: Sequence[str], max_samples: int
) -> list[int]:
    """The indices of the rewrites that are versions of the question. Empty if too few are."""
    drawn = rewrites[: readings_drawn(scorer, max_samples)]
    kept = [at for at, text in enumerate(drawn) if readings.is_reading(question, text)]
    # The paper's scale depends on the count, so it needs every rewrite.
    return kept if len(kept) >= (FEWEST_READINGS if scorer.adaptive else max_samples) else []


def asks_for_answers(scorer: Scorer) -> bool:
    """Whether the answers to scattered readings count. The paper's measure has no use for them."""
    return scorer.adaptive


def replay_question(
    scorer: Scorer,
    question: str,
    rewrites: Sequence[str],
    answers: Sequence[str],
    threshold: float | None = None,
    max_samples: int = DEFAULT_MAX_SAMPLES,
) -> Score | None:
    """The score that the guard would reach, or None where it would leave the question unscored.

    `answers` has an answer to each rewrite, or is empty.
    """
    kept = usable_readings(scorer, question, rewrites, max_samples)
    if not kept:
        return None
    texts = [rewrites[at] for at in kept]
    score = scorer.readings(question, texts, None, threshold)
    if score.uncertain and answers and asks_for_answers(scorer):
        return scorer.readings(question, texts, [answers[at] for at in kept], threshold)
    return score


def trace_question(
    scorer: Scorer, question: str, rewrites: Sequence[str], answers: Sequence[str], max_samples: int
) -> list[Stretch]:
    """The outcomes of `replay_question` over all thresholds. Empty for an unscored question."""
    alone = replay_question(scorer, question, rewrites, (), None, max_samples)
    if alone is None:
        return []
    used = len(alone.samples)
    if not asks_for_answers(scorer):
        return fixed_span(alone.value, used)
    answered = replay_question(scorer, question, rewrites, answers, -math.inf) or alone
    return [
        Stretch(-math.inf, alone.value, answered.value, used, short=not answers),
        Stretch(alone.value, math.inf, alone.value, used, short=False),
    ]
