"""Scoring the rows of a recording one at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from semvol_guard._errors import ConfigurationError, InputError
from semvol_guard.calibration.file import Calibration, Part, uses_review
from semvol_guard.calibration.questions import replay_question
from semvol_guard.evaluation.reviews import Look, Reviews, compared
from semvol_guard.files.rows import Row, blaming
from semvol_guard.scoring.result import Score
from semvol_guard.scoring.review.parsing import samples_covered
from semvol_guard.scoring.scorer import Meter
from semvol_guard.scoring.stopping import first_draw, next_draw

# The guard's own min_samples and max_samples.
_DEFAULT_RANGE = 3, 20


@dataclass(frozen=True)
class RowScorer:
    """Gives each row's Score, or None for a question that the guard would leave unscored.

    Attributes:
        samples: Use no more than this many of a row's samples or rewrites.
        adaptive: Use only those that the guard would have drawn and kept.
        reviewer: Makes the reviews that rows lack. `False` sets stored ones aside.
    """

    meter: Meter
    samples: int | None = None
    adaptive: bool = False
    calibration: Calibration | None = None
    reviewer: object = None

    def __post_init__(self) -> None:
        if self.calibration is not None:
            self.calibration.check(self.meter, *self._range)

    def __call__(self, row: Row) -> Score | None:
        return next(self.each([row]))

    def each(self, rows: Iterable[Row]) -> Iterator[Score | None]:
        """The scores, in order, as the rows come."""
        calibration = self.calibration
        reviewer = self.reviewer if uses_review(self.reviewer, self.meter, calibration) else False
        answers = calibration and calibration.answers
        reviews = Reviews(self.meter, reviewer, threshold=answers.threshold if answers else None)
        shortened = (_first(row, self.samples) for row in rows)
        expected = calibration is not None and calibration.reviewed
        # Each line says whether it was reviewed, so only a calibration needs all of them to be.
        for look in reviews.looks(shortened, self._reviewed_samples, expected, strict=expected):
            yield self._score(look, expected)

    @property
    def _range(self) -> tuple[int, int]:
        if self.calibration is None:
            return _DEFAULT_RANGE
        return self.calibration.min_samples, self.calibration.max_samples

    def _reviewed_samples(self, row: Row) -> int:
        return samples_covered(row.review) if row.review and not self.adaptive else self._range[0]

    def _score(self, look: Look, guard_reviews: bool) -> Score | None:
        row = look.row
        part: Part | None = getattr(self.calibration, row.kind, None)
        threshold = None if part is None else part.threshold
        score = look.final if look.review == "usable" or (guard_reviews and self.adaptive) else None
        with blaming(row):
            if part is not None:
                row = on_scale(self.meter, row, self._range[1])
            if row.samples:
                score = score or self._answer(row, threshold, look.local)
            else:
                score = self._question(row, threshold)
        return part.applied_to(score) if part and score else score

    def _answer(self, row: Row, threshold: float | None, first: Score | None) -> Score:
        meter = self.meter

        def local(count: int | None) -> Score:
            if first and first.samples == row.samples[:count]:
                return first
            return meter.unreviewed(compared(meter, row, count), threshold)

        if not self.adaptive:
            return local(None)
        if threshold is None and meter.threshold is None and meter.adaptive:
            raise ConfigurationError(
                f"--adaptive needs a threshold, and the scorer {meter.name} has none of its "
                "own. Give it one with --calibration."
            )
        score = local(drawn := first_draw(meter, *self._range))
        more = next_draw(meter, score, *self._range)
        return local(drawn + more) if more and len(row.samples) > drawn else score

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


def _first(row: Row, count: int | None) -> Row:
    return replace(
        row,
        samples=row.samples[:count],
        rewrites=row.rewrites[:count],
        rewrite_answers=row.rewrite_answers[:count],
    )
