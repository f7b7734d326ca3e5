"""Run every method on the labelled rows of one file, and measure each."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeVar

import numpy as np
from sklearn.metrics import average_precision_score, f1_score, roc_auc_score

from semvol_guard._errors import SemvolError
from semvol_guard.calibration.replays import Flags, Replays
from semvol_guard.calibration.thresholds import best_threshold
from semvol_guard.core.progress import OnProgress, tracked
from semvol_guard.evaluation import ablation, methods, metrics
from semvol_guard.evaluation.gaussian import QuantilePlot, gaussian_r2, quantile_plot
from semvol_guard.evaluation.looks import Look, Looks
from semvol_guard.evaluation.methods import Method
from semvol_guard.evaluation.results import Ablation, GaussianCheck, Result, ReviewCounts, Section
from semvol_guard.files.rows import Row, blaming
from semvol_guard.recording.asking import Asker
from semvol_guard.recording.memo import Memo
from semvol_guard.scoring.scorer import Meter

K = TypeVar("K")


@dataclass(frozen=True)
class Labelled:
    """The rows of one kind in one file that have a label."""

    source: str
    rows: Sequence[Row]
    unlabelled: int

    @property
    def labels(self) -> Flags:
        return np.array([row.label == 1 for row in self.rows])


@dataclass(frozen=True)
class Findings:
    """A section, with what only the report shows."""

    section: Section
    data: Labelled
    by_samples: Sequence[Ablation]
    quantile_plots: Sequence[QuantilePlot]
    looks: Sequence[Look]


@dataclass(frozen=True)
class Comparison:
    """How to compare. `others` are meters with the embedders to try, or why each cannot be."""

    meter: Meter
    min_samples: int
    max_samples: int
    target: Literal["f1", "accuracy"]
    looks: Looks
    nli: bool
    asker: Asker | None
    keeps_replies: bool
    ablate: bool
    plots: bool
    others: Mapping[str, Meter | str]
    tell: OnProgress | None

    def run(self, data: Labelled) -> Findings:
        """Compare the methods on one set of rows."""
        rows, labels, meter = data.rows, data.labels, self.meter
        variants, looks = self._variants(rows), self._looks(data)
        look_at = {id(look.row): look for look in looks}
        outcomes = Counter(look.review for look in looks)
        reviewed = "off" not in outcomes and self.looks.were_reviewed(set(outcomes))
        measures: dict[Any, Callable[[Row], Any]] = {
            "guard": lambda row: methods.guard_outcomes(meter, look_at[id(row)], self.max_samples),
            "all": methods.with_all(partial(methods.own_score, meter)),
            "paper": methods.with_all(partial(methods.paper_score, meter)),
            "lexical": methods.with_all(methods.lexical),
            "gaussian": lambda row: quantile_plot(meter.embedder.embed(methods.drawn(row))),
        }
        what = f"Scoring {len(rows):,} {rows[0].kind} of {data.source}."
        columns = self._columns(rows, measures | variants, what)
        not_run: dict[str, str] = {}
        compared = [
            *self._own(rows, columns, looks if reviewed else ()),
            *self._baselines(rows, not_run),
        ]
        varied = [Ablation(*key, float(roc_auc_score(labels, columns[key]))) for key in variants]
        varied += self._other_embedders(data, not_run)
        plots = [plot for plot in columns["gaussian"] if plot is not None]
        tuning = metrics.tuning_rows(labels)
        section = Section(
            source=data.source,
            kind=rows[0].kind,
            rows=len(rows),
            positives=int(labels.sum()),
            unlabelled=data.unlabelled,
            tuning_rows=int(tuning.sum()),
            target=self.target,
            results={result.method: result for result in self._results(compared, labels, tuning)},
            not_run=not_run,
            ablations=tuple(varied) if self.ablate else (),
            gaussian=_gaussian_check(plots),
            reviews=None
            if "off" in outcomes
            else ReviewCounts(
                len(rows) - outcomes["needless"], outcomes["usable"], outcomes["unusable"]
            ),
        )
        return Findings(section, data, [a for a in varied if a.setting == "n"], plots, looks)

    def _looks(self, data: Labelled) -> list[Look]:
        looks = self.looks.each(data.rows)
        name = self.looks.reviewer_name
        tell = self.tell if name and data.rows[0].samples else None
        what = f"Reviews of {data.source} by {name}: up to {len(data.rows):,} calls."
        return list(tracked(looks, what, len(data.rows), tell))

    def _variants(self, rows: Sequence[Row]) -> ablation.Variants:
        variants = ablation.by_samples(self.meter, rows) if self.ablate or self.plots else {}
        if self.ablate:
            variants |= ablation.by_dimensions(self.meter, rows) | ablation.by_embedder(self.meter)
        return variants

    def _columns(
        self, rows: Sequence[Row], measures: Mapping[K, Callable[[Row], Any]], what: str
    ) -> dict[K, list[Any]]:
        """Row by row, so that a row's texts are embedded once, however small the cache."""
        columns: dict[K, list[Any]] = {key: [] for key in measures}
        for row in tracked(rows, what, len(rows), self.tell):
            with blaming(row):
                for key, measure in measures.items():
                    columns[key].append(measure(row))
        return columns

    def _own(
        self, rows: Sequence[Row], columns: Mapping[Any, list[Any]], reviewed: Sequence[Look]
    ) -> Iterator[Method]:
        meter = self.meter
        guard = local = Replays.of(columns["guard"])
        if reviewed:
            both = zip(reviewed, columns["guard"], strict=True)
            guard = Replays.of([look.spans or own for look, own in both])
        preset = meter.threshold if rows[0].kind == "answers" else meter.ambiguity_threshold
        if preset is not None:
            yield Method(f"{meter.name}, as shipped", guard, preset)
        if meter.adaptive:
            yield Method(f"{meter.name}, calibrated", guard)
            if reviewed:
                yield Method(f"{meter.name}, no review", local, preset)
            yield Method(f"{meter.name}, all samples", Replays.of(columns["all"]))
        yield Method("paper", Replays.of(columns["paper"]))
        yield Method("lexical similarity", Replays.of(columns["lexical"]))

    def _baselines(self, rows: Sequence[Row], not_run: dict[str, str]) -> Iterator[Method]:
        replies = Memo(self.keeps_replies)
        baselines: dict[str, Callable[[], Replays]] = {
            "semantic entropy": lambda: methods.entropy(rows, self.nli, Memo(), self.tell),
            "log-probability": lambda: methods.recorded(rows, "mean_logprob", -1),
            "last-token entropy": lambda: methods.recorded(rows, "last_token_entropy", 1),
            "p(True)": lambda: methods.judged(rows, self.asker, False, replies, self.tell),
            "asking directly": lambda: methods.judged(rows, self.asker, True, replies, self.tell),
        }
        for name, outcomes in baselines.items():
            try:
                yield Method(name, outcomes())
            except SemvolError as error:
                not_run[name] = str(error)
        yield from methods.trivial(rows)

    def _other_embedders(self, data: Labelled, not_run: dict[str, str]) -> Iterator[Ablation]:
        for name, meter in self.others.items():
            try:
                if isinstance(meter, str):
                    raise methods.NotRun(meter)
                columns = self._columns(data.rows, ablation.by_embedder(meter), f"With {name}.")
            except SemvolError as error:
                not_run[name] = str(error)
            else:
                for key, scores in columns.items():
                    yield Ablation(*key, float(roc_auc_score(data.labels, scores)))

    def _results(
        self, compared: Sequence[Method], labels: Flags, tuning: Flags
    ) -> Iterator[Result]:
        first = None
        for method in compared:
            threshold = method.threshold
            if threshold is None:
                chosen_on = method.outcomes.select(tuning)
                threshold = best_threshold(chosen_on, labels[tuning], self.target)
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


def _gaussian_check(plots: Sequence[QuantilePlot]) -> GaussianCheck | None:
    if not plots:
        return None
    return GaussianCheck(
        rows=len(plots),
        r2=statistics.median(plot.r2 for plot in plots),
        r2_if_gaussian=statistics.median(gaussian_r2(len(p.observed), p.dims) for p in plots),
    )
