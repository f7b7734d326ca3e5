"""`calibrate`: from recorded rows to thresholds and probabilities."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from semvol_guard._errors import InputError
from semvol_guard.calibration.file import Calibration, Part
from semvol_guard.calibration.fitting import Goal, Kind, fit_part
from semvol_guard.calibration.questions import trace_question
from semvol_guard.calibration.replays import Replays, Span, fixed_span
from semvol_guard.evaluation.looks import Looks, Review
from semvol_guard.evaluation.row_scoring import on_scale
from semvol_guard.files.rows import Row, Source, blaming, read_rows
from semvol_guard.judging.case import Against, Rules
from semvol_guard.scoring.answers.agreement import THRESHOLD
from semvol_guard.scoring.sample_counts import (
    DEFAULT_MAX_SAMPLES,
    DEFAULT_MIN_SAMPLES,
    check_sample_counts,
)
from semvol_guard.scoring.scorer import Meter, Scorer

logger = logging.getLogger(__name__)


@dataclass
class _Scored:
    """What is kept of the rows of one kind: numbers, and no texts."""

    spans: list[Sequence[Span]] = field(default_factory=list)
    labels: list[int | None] = field(default_factory=list)
    unscored: int = 0

    def add(self, spans: Sequence[Span], label: int | None) -> None:
        """Keep a row, or count it if it has no score."""
        if spans:
            self.spans.append(spans)
            self.labels.append(label)
        else:
            self.unscored += 1


def calibrate(
    *sources: Source,
    target: Literal["f1", "accuracy", "median"] | None = None,
    flag_rate: float | None = None,
    max_error: float | None = None,
    scorer: str | Scorer = "default",
    embedder: object = None,
    min_samples: int = DEFAULT_MIN_SAMPLES,
    max_samples: int = DEFAULT_MAX_SAMPLES,
    against: Against = "auto",
    reviewer: object = None,
    columns: Mapping[str, str] | None = None,
) -> Calibration:
    """Choose a threshold and fit a probability for each check: samples, sources and questions.

    Args:
        sources: Paths of recordings, or rows as mappings or a pandas frame.
        target: The best F1, the best accuracy, or the median score. By default it is F1 where
            rows have labels, and the median where they have none.
        flag_rate: Instead, flag at most this share of the rows.
        max_error: Instead, with 90% confidence at most this share of passed answers is wrong.
        scorer, embedder, min_samples, max_samples, against: As the guard will have them.
        reviewer: A model, a function or a model's name, to make the reviews and source checks
            that rows lack. By default only stored ones are used, and `False` sets reviews aside.
        columns: Your own name for the column of some roles, such as `{"label": "Verdict"}`.

    Raises:
        InputError: A row is bad, rows or labels are too few, only some
            reviews are there, or they cannot support `max_error`.
        ConfigurationError: An option is impossible.
    """
    goal, meter = Goal(target, flag_rate, max_error), Meter(scorer, embedder)
    check_sample_counts(min_samples, max_samples)
    if not sources:
        raise InputError("Give calibrate a recording's path, or its rows.")
    rules = Rules(meter, against, min_samples=min_samples, max_samples=max_samples)
    looks = Looks(rules, reviewer, traced=True)
    kinds: defaultdict[Kind, _Scored] = defaultdict(_Scored)
    # Only the last row tells whether the file counts as reviewed, so both outcomes are kept.
    unreviewed, outcomes, has_checks = _Scored(), set[Review](), False
    rows = (row for source in sources for row in read_rows(source, columns))
    for look in looks.each(_on_scale(meter, row, max_samples) for row in rows):
        row = look.row
        has_checks |= look.judgement.by_sources is not None
        if row.kind == "questions":
            with blaming(row):
                texts = row.question, row.rewrites, row.rewrite_answers
                kinds["questions"].add(trace_question(meter, *texts, max_samples), row.label)
        if score := look.source_score:
            kinds["sources"].add(fixed_span(score.value), row.label)
        if look.spans:
            outcomes.add(look.review)
            kinds["answers"].add(look.spans, row.label)
            unreviewed.add(look.local_spans, row.label)
    if not (reviewed := looks.were_reviewed(outcomes)) and outcomes:
        kinds["answers"] = unreviewed
    if max_error is not None and not kinds.keys() & {"answers", "sources"}:
        raise InputError("--max-error is a promise about answers, and no row has a score for one.")
    parts = _fit(kinds, goal)
    if has_checks:  # a guard checks sources only if its calibration has this part
        parts.setdefault("sources", Part(THRESHOLD, None, {"rule": "default"}))
    return Calibration(
        scorer=meter.name,
        scorer_version=meter.version,
        embedder=meter.embedder.name,
        min_samples=min_samples,
        max_samples=max_samples,
        answers=parts.get("answers"),
        questions=parts.get("questions"),
        reviewed=reviewed and "answers" in parts,
        sources=parts.get("sources"),
    )


def _on_scale(meter: Meter, row: Row, count: int) -> Row:
    with blaming(row):
        return on_scale(meter, row, count)


def _fit(kinds: Mapping[Kind, _Scored], goal: Goal) -> dict[Kind, Part]:
    """A part for each kind. A few stray rows of one kind do not stop the other."""
    if not kinds:
        raise InputError("No row has a score: they are tool calls, or answers that went unscored.")
    parts: dict[Kind, Part] = {}
    failures: dict[Kind, InputError] = {}
    for kind, scored in sorted(kinds.items()):
        if scored.unscored:
            logger.warning(
                "%d of the %s are left out, as the guard would not score them: too few of their "
                "rewrites are versions of the question.",
                scored.unscored,
                kind,
            )
        try:
            parts[kind] = fit_part(kind, Replays.of(scored.spans), scored.labels, goal)
        except InputError as error:
            failures[kind] = error
    for kind, failure in failures.items():
        if not parts or (kind != "questions" and goal.max_error is not None):
            raise failure
        logger.warning("The %s were not calibrated. %s", kind, failure)
    return parts
