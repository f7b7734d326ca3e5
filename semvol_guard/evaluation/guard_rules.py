"""The rules of the guard that a command's options describe."""

from __future__ import annotations

from dataclasses import replace
from typing import get_args

from semvol_guard._errors import ConfigurationError
from semvol_guard.calibration.file import Calibration
from semvol_guard.calibration.scored import Kind
from semvol_guard.calibration.thresholds import Scale
from semvol_guard.judging.case import Against, Rules
from semvol_guard.judging.choosing import chosen_rules
from semvol_guard.scoring.answers.agreement import THRESHOLD
from semvol_guard.scoring.sample_counts import (
    DEFAULT_MAX_SAMPLES,
    DEFAULT_MIN_SAMPLES,
    check_sample_counts,
)
from semvol_guard.scoring.scorer import Scorer
from semvol_guard.scoring.sources.weighing import value_of

DEFAULT_COUNTS = (DEFAULT_MIN_SAMPLES, DEFAULT_MAX_SAMPLES)


def guard_rules(
    scorer: Scorer,
    against: Against,
    reviewer: object,
    calibration: Calibration | None = None,
    counts: tuple[int, int] = DEFAULT_COUNTS,
) -> Rules:
    """The rules for a guard with these options.

    `counts` is `(min_samples, max_samples)`. A calibration's own counts replace the defaults.
    """
    check_sample_counts(*counts)
    if against not in get_args(Against):
        raise ConfigurationError(f"against must be one of {get_args(Against)}, not {against!r}.")
    if calibration:
        own = calibration.min_samples, calibration.max_samples
        calibration.check(scorer, *(own if counts == DEFAULT_COUNTS else counts))
    rules, _ = chosen_rules(scorer, against, reviewer, calibration)
    return rules if calibration else replace(rules, min_samples=counts[0], max_samples=counts[1])


def scale_of(kind: Kind, scorer: Scorer) -> Scale:
    """The scale of a check's scores."""
    if kind == "sources":
        # Novelty only ranks answers with no disputed claim, so no threshold may fall within it.
        return Scale(THRESHOLD, lowest=value_of([], new=1.0))
    return Scale(scorer.threshold if kind == "answers" else scorer.ambiguity_threshold)
