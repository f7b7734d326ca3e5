"""Compares the source check with the baselines, on one file's answers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

from semvol_guard.calibration.replays import Replays
from semvol_guard.evaluation import methods
from semvol_guard.evaluation.guard_rules import scale_of
from semvol_guard.evaluation.labelled import Labelled
from semvol_guard.evaluation.looks import Look, case_of
from semvol_guard.evaluation.measuring import Measured, measured
from semvol_guard.evaluation.methods import Method
from semvol_guard.evaluation.results import SourceCounts
from semvol_guard.scoring.scorer import Scorer
from semvol_guard.scoring.sources.claims import novelty_in
from semvol_guard.scoring.sources.weighing import novelty


def compare_sources(
    data: Labelled, every: Sequence[Look], scorer: Scorer, target: Literal["f1", "accuracy"]
) -> Measured:
    """Measure the source check. `data` has the answers it decided, of `every` labelled row."""
    section = measured(data, list(_methods(data, scorer)), target)
    shipped, labels = next(iter(section.results.values())), data.labels
    flagged = shipped.scores > shipped.threshold
    hearings = [look.judgement.hearings.get("sources") for look in every]
    counts = SourceCounts(
        caught=int(flagged[labels].sum()),
        false_alarms=int(flagged[~labels].sum()),
        left_to_samples=hearings.count("usable") - len(data.looks),
        unusable=sum(each in ("unusable", "failed", "paused") for each in hearings),
        missing=hearings.count("missing"),
    )
    scores = [look.source_score for look in data.looks]
    return Measured(replace(section, source_checks=counts), data, scores)


def _methods(data: Labelled, scorer: Scorer) -> Iterator[Method]:
    looks, scale = data.looks, scale_of("sources", scorer)
    checked = Replays.fixed([look.source_score.value for look in looks if look.source_score])
    yield Method("source check, as shipped", checked, scale.default)
    yield Method("source check, calibrated", checked, scale=scale)
    if all(look.spans for look in looks):
        name = f"samples, {'calibrated' if scorer.threshold is None else 'as shipped'}"
        yield Method(name, Replays.of([look.spans for look in looks]), scorer.threshold)
    yield Method("word overlap", Replays.fixed([_novelty(look) for look in looks]))
    yield from methods.trivial(data.rows)


def _novelty(look: Look) -> float:
    """The answer's novelty. A stored figure is preferred, as a log keeps only an excerpt."""
    if (stored := novelty_in(look.row.source_check or {})) is not None:
        return stored
    return novelty(look.row.answer, case_of(look.row).material.backing)
