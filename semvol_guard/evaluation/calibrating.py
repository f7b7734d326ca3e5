"""`calibrate`: from recorded rows to thresholds and probabilities."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from semvol_guard._errors import InputError
from semvol_guard.calibration.file import Calibration, Part
from semvol_guard.calibration.fitting import Goal, Kind, fit_part
from semvol_guard.calibration.questions import trace_question
from semvol_guard.calibration.replays import Replays, Span
from semvol_guard.evaluation.reviews import Look, Reviews
from semvol_guard.evaluation.row_scoring import on_scale
from semvol_guard.files.rows import Source, blaming, read_rows
from semvol_guard.scoring.sample_counts import check_sample_counts
from semvol_guard.scoring.scorer import Meter, Scorer

logger = logging.getLogger(__name__)


@dataclass
class _Scored:
    """What is kept of the rows of one kind: numbers, and no texts."""

    spans: list[list[Span]] = field(default_factory=list)
    labels: list[int | None] = field(default_factory=list)
    unscored: int = 0


def calibrate(
    *sources: Source,
    target: Literal["f1", "accuracy", "median"] | None = None,
    flag_rate: float | None = None,
    max_error: float | None = None,
    scorer: str | Scorer = "default",
    embedder: object = None,
    min_samples: int = 3,
    max_samples: int = 20,
    reviewer: object = None,
    columns: Mapping[str, str] | None = None,
) -> Calibration:
    """Choose thresholds for answers and for questions, and fit their probabilities.

    Args:
        sources: Paths of recordings, or rows as mappings or a pandas frame.
        target: The best F1, the best accuracy, or the median score. By default it is F1 where
            rows have labels, and the median where they have none.
        flag_rate: Instead, flag at most this share of the rows.
        max_error: Instead, with 90% confidence at most this share of passed answers is wrong.
        scorer, embedder, min_samples, max_samples: Those of the guard that will use the result.
        reviewer: A model, a function or a model's name, to make the reviews that rows lack. By
            default only stored reviews are used, and `False` sets those aside too.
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
    kinds: dict[Kind, _Scored] = {}
    reviews, outcomes, finals = Reviews(meter, reviewer), set[str](), {}
    rows = (row for source in sources for row in read_rows(source, columns))
    for look in reviews.looks(rows, min_samples):
        scored = kinds.setdefault(look.row.kind, _Scored())
        outcomes.add(look.review)
        if final := look.final_spans(min_samples):
            finals[len(scored.spans)] = final
        # Only the last row tells whether the file counts as reviewed, so both outcomes are kept.
        spans = (
            final
            if look.review == "usable"
            else _local_spans(meter, look, min_samples, max_samples)
        )
        if spans:
            scored.spans.append(spans)
            scored.labels.append(look.row.label)
        else:
            scored.unscored += 1
    if reviewed := reviews.were_used(outcomes):
        for at, final in finals.items():
            kinds["answers"].spans[at] = final
    if max_error is not None and "answers" not in kinds:
        raise InputError("--max-error is a promise about answers, and no row has 'samples'.")
    parts = _fit(kinds, goal)
    return Calibration(
        scorer=meter.name,
        scorer_version=meter.version,
        embedder=meter.embedder.name,
        min_samples=min_samples,
        max_samples=max_samples,
        answers=parts.get("answers"),
        questions=parts.get("questions"),
        reviewed=reviewed and "answers" in parts,
    )


def _local_spans(meter: Meter, look: Look, min_samples: int, max_samples: int) -> list[Span]:
    with blaming(look.row):
        row = on_scale(meter, look.row, max_samples)
        if row.samples:
            return replace(look, row=row).local_spans(meter, min_samples, max_samples)
        return trace_question(meter, row.question, row.rewrites, row.rewrite_answers, max_samples)


def _fit(kinds: Mapping[Kind, _Scored], goal: Goal) -> dict[Kind, Part]:
    """A part for each kind. A few stray rows of one kind do not stop the other."""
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
        if not parts or (kind == "answers" and goal.max_error is not None):
            raise failure
        logger.warning("The %s were not calibrated. %s", kind, failure)
    return parts
