"""What is judged, by which rules, and what comes of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from semvol_guard.calibration.file import Calibration, CheckCalibration
from semvol_guard.judging.evidence import Hearing
from semvol_guard.judging.material import Material
from semvol_guard.scoring.answers.agreement import THRESHOLD
from semvol_guard.scoring.result import Dispute, Score
from semvol_guard.scoring.sample_counts import DEFAULT_MAX_SAMPLES, DEFAULT_MIN_SAMPLES
from semvol_guard.scoring.scorer import Scorer

Against = Literal["auto", "sources", "samples", "both"]


@dataclass(frozen=True)
class Rules:
    """The settings of a guard that bear on an answer's score.

    Attributes:
        threshold, source_threshold: For the score by samples, and for the one by sources.
        sample_calibration, source_calibration: Give those scores their probabilities.
        reviews: A reviewer may be asked where an answer and its samples conflict.
        all_samples: Where no review decides, every sample that there is counts.
    """

    scorer: Scorer
    against: Against = "auto"
    threshold: float | None = None
    source_threshold: float = THRESHOLD
    sample_calibration: CheckCalibration | None = None
    source_calibration: CheckCalibration | None = None
    min_samples: int = DEFAULT_MIN_SAMPLES
    max_samples: int = DEFAULT_MAX_SAMPLES
    reviews: bool = True
    all_samples: bool = False
    guidance: str | None = None

    def calibrated(self, calibration: Calibration) -> Rules:
        """A copy of the rules with a calibration's thresholds, curves and sample counts."""
        answers, sources = calibration.answers, calibration.sources
        return replace(
            self,
            threshold=answers.threshold if answers else self.threshold,
            source_threshold=sources.threshold if sources else self.source_threshold,
            sample_calibration=answers,
            source_calibration=sources,
            min_samples=calibration.min_samples,
            max_samples=calibration.max_samples,
        )


@dataclass(frozen=True)
class Case:
    """One answer, with what it replied to.

    Attributes:
        fields: Those of a JSON answer that count, if not all do.
        blocked: The provider marked it as refused or filtered.
        may_report: It may report an action, so it is checked even with no material.
    """

    answer: str
    question: str | None = None
    material: Material = field(default_factory=Material)
    fields: tuple[str, ...] = ()
    blocked: bool = False
    may_report: bool = False


@dataclass(frozen=True)
class Judgement:
    """What one check, or several together, made of an answer.

    Attributes:
        score: `None` if the answer could not be scored.
        notes: What the verdict should say besides, such as that a review was unusable.
        hearings: How asking the reviewer went, by the purpose of each call that was needed.
        rivals: The points on which the material backs another answer as well.
        unconfirmed: The source check left a part of the answer for samples to confirm.
        by_sources, by_samples: The score of each check that ran.
        first_look: The score of the first samples, if a close call there would draw more.
    """

    score: Score | None
    notes: tuple[str, ...] = ()
    hearings: Mapping[str, Hearing] = field(default_factory=dict)
    rivals: tuple[Dispute, ...] = ()
    unconfirmed: bool = False
    by_sources: Score | None = None
    by_samples: Score | None = None
    first_look: Score | None = None
