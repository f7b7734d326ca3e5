"""Scoring the rows of a recording one at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from semvol_guard._errors import ConfigurationError, InputError
from semvol_guard.calibration.file import Calibration
from semvol_guard.calibration.questions import replay_question
from semvol_guard.evaluation.guard_rules import guard_rules
from semvol_guard.evaluation.looks import Looks
from semvol_guard.files.rows import Row, blaming
from semvol_guard.judging.case import Against, Rules
from semvol_guard.scoring.result import Score
from semvol_guard.scoring.scorer import Scorer


@dataclass(frozen=True)
class RowScorer:
    """Gives each row's Score, or None for one that the guard would leave unscored.

    Attributes:
        samples: Use no more than this many of a row's samples or rewrites.
        adaptive: Use only those that the guard would have drawn and kept.
        reviewer: Makes the reviews and source checks that rows lack. `False` sets reviews aside.
    """

    scorer: Scorer
    samples: int | None = None
    adaptive: bool = False
    calibration: Calibration | None = None
    reviewer: object = None
    against: Against = "auto"

    def each(self, rows: Iterable[Row]) -> Iterator[Score | None]:
        """The scores, in order, as the rows come."""
        calibration = self.calibration
        rules = guard_rules(self.scorer, self.against, self.reviewer, calibration)
        rules = replace(rules, all_samples=not self.adaptive)
        looks = Looks(rules, self.reviewer, as_logged=calibration is None and self.samples is None)
        expected = calibration is not None and calibration.reviewed
        # Each line says whether it was reviewed, so only a calibration needs all of them to be.
        for look in looks.each((self._cut(row, rules) for row in rows), expected, strict=expected):
            with blaming(look.row):
                is_question = look.row.kind == "questions"
                score = self._question(look.row, rules) if is_question else look.judgement.score
            yield score

    def _cut(self, row: Row, rules: Rules) -> Row:
        scorer, row = self.scorer, _first(row, self.samples)
        no_threshold = rules.threshold is None and scorer.threshold is None
        if self.adaptive and row.samples and no_threshold and scorer.adaptive:
            raise ConfigurationError(
                f"--adaptive needs a threshold, and the scorer {scorer.name} has none of its "
                "own. Give it one with --calibration."
            )
        calibrated = getattr(self.calibration, row.kind, None)
        return on_scale(scorer, row, rules.max_samples) if calibrated else row

    def _question(self, row: Row, rules: Rules) -> Score | None:
        part = self.calibration.questions if self.calibration else None
        threshold, answers = None if part is None else part.threshold, row.rewrite_answers
        if self.adaptive:
            most = min(rules.max_samples, len(row.rewrites))
            score = replay_question(
                self.scorer, row.question, row.rewrites, answers, threshold, most
            )
        else:
            score = self.scorer.readings(row.question, row.rewrites, answers or None, threshold)
        return part.applied_to(score) if part and score else score


def on_scale(scorer: Scorer, row: Row, count: int) -> Row:
    """The row with exactly `count` texts, if the scorer's scale depends on their number."""
    if scorer.adaptive or not (row.samples or row.rewrites):
        return row
    name, texts = ("samples", row.samples) if row.samples else ("rewrites", row.rewrites)
    if len(texts) < count:
        raise InputError(
            f"{row.where}: the field '{name}' gives {len(texts)} texts, and the calibration is "
            f"for {count}. The scale of the scorer {scorer.name} depends on their number, so "
            f"record more, or calibrate with --max-samples {len(texts)}."
        )
    return _first(row, count)


def _first(row: Row, count: int | None) -> Row:
    return replace(
        row,
        samples=row.samples[:count],
        sampled_by=row.sampled_by[:count],
        rewrites=row.rewrites[:count],
        rewrite_answers=row.rewrite_answers[:count],
    )
