"""Scoring the rows of a recording one at a time."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from semvol_guard._errors import ConfigurationError, InputError
from semvol_guard.calibration.file import Calibration, Part
from semvol_guard.calibration.questions import replay_question
from semvol_guard.files.rows import Row
from semvol_guard.scoring.result import Score
from semvol_guard.scoring.scorer import Meter
from semvol_guard.scoring.stopping import replay

# The guard's own min_samples and max_samples.
_DEFAULT_RANGE = 3, 20


@dataclass(frozen=True)
class RowScorer:
    """Gives a row's Score, or None for a question that the guard would leave unscored.

    Attributes:
        samples: Use no more than this many of a row's samples or rewrites.
        adaptive: Use only those that the guard would have drawn and kept.
    """

    meter: Meter
    samples: int | None = None
    adaptive: bool = False
    calibration: Calibration | None = None

    def __post_init__(self) -> None:
        if self.calibration is not None:
            self.calibration.check(self.meter, *self._range)

    def __call__(self, row: Row) -> Score | None:
        part: Part | None = getattr(self.calibration, row.kind, None)
        threshold = None if part is None else part.threshold
        row = _first(row, self.samples)
        with blaming(row):
            if part is not None:
                row = on_scale(self.meter, row, self._range[1])
            score = self._answer(row, threshold) if row.samples else self._question(row, threshold)
        if score is None or part is None:
            return score
        return part.applied_to(score)

    @property
    def _range(self) -> tuple[int, int]:
        if self.calibration is None:
            return _DEFAULT_RANGE
        return self.calibration.min_samples, self.calibration.max_samples

    def _answer(self, row: Row, threshold: float | None) -> Score:
        texts = row.answer, row.samples, row.question or None
        if not self.adaptive:
            return self.meter.answers(*texts, threshold)
        if threshold is None and self.meter.threshold is None and self.meter.adaptive:
            raise ConfigurationError(
                f"--adaptive needs a threshold, and the scorer {self.meter.name} has none of its "
                "own. Give it one with --calibration."
            )
        return replay(self.meter, *texts, threshold, *self._range)

    def _question(self, row: Row, threshold: float | None) -> Score | None:
        if not self.adaptive:
            answers = row.rewrite_answers or None
            return self.meter.readings(row.question, row.rewrites, answers, threshold)
        most = min(self._range[1], len(row.rewrites))
        return replay_question(
            self.meter, row.question, row.rewrites, row.rewrite_answers, threshold, most
        )


def on_scale(meter: Meter, row: Row, count: int) -> Row:
    """The row with exactly `count` texts, if the scorer's scale depends on their number."""
    if meter.adaptive:
        return row
    name, texts = ("samples", row.samples) if row.samples else ("rewrites", row.rewrites)
    if len(texts) < count:
        raise InputError(
            f"the field '{name}' gives {len(texts)} texts, and the calibration is for {count}. "
            f"The scale of the scorer {meter.name} depends on their number, so record more, or "
            f"calibrate with --max-samples {len(texts)}."
        )
    return _first(row, count)


@contextmanager
def blaming(row: Row) -> Iterator[None]:
    """Name the row in an InputError raised while it is scored."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{row.where}: {error}") from error


def _first(row: Row, count: int | None) -> Row:
    return replace(
        row,
        samples=row.samples[:count],
        rewrites=row.rewrites[:count],
        rewrite_answers=row.rewrite_answers[:count],
    )
