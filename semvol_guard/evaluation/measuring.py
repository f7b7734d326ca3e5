"""From each method's scores of some labelled rows to a section of the evaluation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from sklearn.metrics import average_precision_score, f1_score, roc_auc_score

from semvol_guard.calibration.replays import Flags
from semvol_guard.calibration.thresholds import best_threshold
from semvol_guard.evaluation import metrics
from semvol_guard.evaluation.gaussian import QuantilePlot
from semvol_guard.evaluation.labelled import Labelled
from semvol_guard.evaluation.methods import Method
from semvol_guard.evaluation.results import Ablation, Result, Section
from semvol_guard.scoring.result import Score


@dataclass(frozen=True)
class Measured:
    """A section, plus the data that only the HTML report shows, such as each row's `Score`."""

    section: Section
    data: Labelled
    scores: Sequence[Score | None]
    by_samples: Sequence[Ablation] = ()
    quantile_plots: Sequence[QuantilePlot] = ()


def measured(
    data: Labelled, compared: Sequence[Method], target: Literal["f1", "accuracy"]
) -> Section:
    """Measure each method on the labelled rows, and return the results as a section."""
    labels = data.labels
    tuning = metrics.tuning_rows(labels)
    return Section(
        source=data.source,
        kind=data.kind,
        rows=len(labels),
        positives=int(labels.sum()),
        unlabelled=data.unlabelled,
        tuning_rows=int(tuning.sum()),
        target=target,
        results={result.method: result for result in _results(compared, labels, tuning, target)},
    )


def _results(
    compared: Sequence[Method], labels: Flags, tuning: Flags, target: Literal["f1", "accuracy"]
) -> Iterator[Result]:
    first = None
    for method in compared:
        threshold = method.threshold
        if threshold is None:
            chosen_on = method.outcomes.select(tuning)
            threshold = best_threshold(chosen_on, labels[tuning], target, method.scale)
        outcomes = method.outcomes.at(threshold)
        scores = outcomes.value
        flagged, wrong = scores[~tuning] > threshold, labels[~tuning]
        draws = metrics.bootstrap_aurocs(scores, labels)
        first = draws if first is None else first
        yield Result(
            method=method.name,
            auroc=float(roc_auc_score(labels, scores)),
            auroc_interval=metrics.interval(draws),
            auroc_gap_interval=metrics.interval(draws - first),
            auc_pr=float(average_precision_score(labels, scores)),
            ks=metrics.ks_statistic(scores, labels),
            threshold=threshold,
            accuracy=float((flagged == wrong).mean()),
            f1=float(f1_score(wrong, flagged)),
            flagged=float(flagged.mean()),
            samples=float(outcomes.used.mean()),
            scores=scores,
            used=outcomes.used,
        )
