"""`calibrate`: from recorded rows to thresholds and probabilities."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from semvol_guard._errors import InputError
from semvol_guard.calibration.file import Calibration, CheckCalibration
from semvol_guard.calibration.fitting import Goal, chosen_threshold, described, fit_part
from semvol_guard.calibration.scored import Kind, Scored
from semvol_guard.evaluation.guard_rules import guard_rules
from semvol_guard.evaluation.looks import Looks
from semvol_guard.evaluation.row_scoring import on_scale
from semvol_guard.evaluation.tally import Tally
from semvol_guard.files.labels import Labels, Paths
from semvol_guard.files.rows import RowSource, read_rows
from semvol_guard.judging.case import Against
from semvol_guard.scoring.sample_counts import DEFAULT_MAX_SAMPLES, DEFAULT_MIN_SAMPLES
from semvol_guard.scoring.scorer import ScoreFunction, Scorer

logger = logging.getLogger(__name__)


def calibrate(
    *sources: RowSource,
    target: Literal["f1", "accuracy", "median"] | None = None,
    flag_rate: float | None = None,
    max_error: float | None = None,
    scorer: str | ScoreFunction = "default",
    embedder: object = None,
    min_samples: int = DEFAULT_MIN_SAMPLES,
    max_samples: int = DEFAULT_MAX_SAMPLES,
    against: Against = "auto",
    reviewer: object = None,
    labels: Paths | None = None,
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
        labels: Files of ids and labels, such as the report's page saves. They replace a row's own.
        columns: Your own name for the column of some roles, such as `{"label": "Verdict"}`.

    Raises:
        InputError: A row is bad, rows or labels are too few, only some
            reviews are there, or they cannot support `max_error`.
        ConfigurationError: An option is impossible.
    """
    goal, built = Goal(target, flag_rate, max_error), Scorer(scorer, embedder)
    rules = guard_rules(built, against, reviewer, counts=(min_samples, max_samples))
    if not sources:
        raise InputError("Give calibrate a recording's path, or its rows.")
    given, tally = Labels(labels or ()), Tally(rules)
    looks = Looks(rules, reviewer, traced=True)
    read = (row for source in sources for row in read_rows(source, columns))
    rows = given.join(read, fair=max_error is not None)
    for look in looks.each(on_scale(built, row, max_samples) for row in rows):
        tally.add(look)
    given.warn_of_strays()
    tally.warn_of_unscored()
    reviewed = looks.were_reviewed(tally.reviews)
    checks = tally.by_check(reviewed)
    if not checks:
        raise InputError("No row has a score: they are tool calls, or answers that went unscored.")
    if max_error is not None and checks.keys() == {"questions"}:
        raise InputError("--max-error is a promise about answers, and no row has a score for one.")
    # Label files are about answers, so if one is given, a log's unlabelled questions are left out.
    if (
        labels
        and len(checks) > 1
        and "questions" in checks
        and not checks["questions"].labelled.rows
    ):
        del checks["questions"]
    parts = _fit(checks, goal, tally.together(reviewed) if max_error else None)
    # A guard checks sources only if its calibration has this part.
    if tally.checks_sources and "sources" not in parts:
        default, scored = {"rule": "default"}, checks.get("sources")
        parts["sources"] = (
            described(scored, rules.source_threshold, default)
            if scored
            else CheckCalibration(rules.source_threshold, None, default)
        )
    return Calibration(
        scorer=built.name,
        scorer_version=built.version,
        embedder=built.embedder.name,
        min_samples=min_samples,
        max_samples=max_samples,
        answers=parts.get("answers"),
        questions=parts.get("questions"),
        reviewed=reviewed and "answers" in parts,
        sources=parts.get("sources"),
    )


def _fit(
    checks: Mapping[Kind, Scored], goal: Goal, both: Scored | None
) -> dict[Kind, CheckCalibration]:
    """The calibration of each check. Too few rows for one check do not stop the others.

    `max_error` covers all answers that pass, so given `both`, their two checks share a threshold.
    """
    answers = {kind: each for kind, each in checks.items() if kind != "questions"}
    parts: dict[Kind, CheckCalibration] = {}
    if both:
        threshold, rule = chosen_threshold(both, goal)
        rule["shared"] = len(answers) > 1
        parts = {kind: described(each, threshold, rule) for kind, each in answers.items()}
    # If either check of answers has labels, the other must not fall back on the median.
    by_labels = goal == Goal() and any(each.labelled.rows for each in answers.values())
    failures: dict[Kind, InputError] = {}
    for kind in (kind for kind in checks if kind not in parts):
        try:
            own = replace(goal, target="f1") if by_labels and kind in answers else goal
            parts[kind] = fit_part(checks[kind], own)
        except InputError as error:
            failures[kind] = error
    # Without `both`, any samples beside source checks are spare: the guard goes by the sources.
    promise: Kind = "sources" if "sources" in checks else "answers"
    if goal.max_error is not None and promise in failures:
        raise failures[promise]
    if not parts:
        raise InputError(" ".join(map(str, failures.values())))
    for kind, failure in failures.items():
        logger.warning("The %s were not calibrated. %s", checks[kind].noun, failure)
    return parts
