"""When to stop sampling: one look, and a second only for a close call."""

from __future__ import annotations

from semvol_guard.scoring.result import Score
from semvol_guard.scoring.scorer import Scorer

# A close call lies within these shares of the way from the threshold down to 0 and up to 1.
# For the default scorer that is 0.2 to 0.85: full agreement, however it is worded, scores less,
# and answers that all differ score more.
BELOW, ABOVE = 0.43, 0.77
# Near a high threshold, a few samples that all differ prove little, so the band keeps this width.
LEAST_ABOVE = 0.2
CLOSE_CALL_SAMPLES = 8


def first_draw(scorer: Scorer, min_samples: int, max_samples: int) -> int:
    """How many samples to draw alongside the answer."""
    return min_samples if scorer.adaptive else max_samples


def next_draw(scorer: Scorer, score: Score, min_samples: int, max_samples: int) -> int:
    """How many more samples to draw after `score`. 0 means stop."""
    drawn = len(score.samples)
    if not scorer.adaptive or score.threshold is None or drawn > min_samples:
        return 0
    margin = score.value - score.threshold
    above = max(ABOVE * abs(1 - score.threshold), LEAST_ABOVE)
    if not -BELOW * abs(score.threshold) < margin < above:
        return 0
    return max(0, min(max_samples, max(CLOSE_CALL_SAMPLES, 2 * min_samples)) - drawn)
