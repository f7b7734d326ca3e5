"""Run every method on one file's answers with samples, or on its questions."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeVar

from sklearn.metrics import roc_auc_score

from semvol_guard._errors import SemvolError
from semvol_guard.calibration.replays import Replays
from semvol_guard.core.progress import OnProgress, tracked
from semvol_guard.evaluation import ablation, methods
from semvol_guard.evaluation.gaussian import QuantilePlot, gaussian_r2, quantile_plot
from semvol_guard.evaluation.guard_rules import scale_of
from semvol_guard.evaluation.labelled import Labelled
from semvol_guard.evaluation.looks import Look, Looks
from semvol_guard.evaluation.measuring import Measured, measured
from semvol_guard.evaluation.methods import Method
from semvol_guard.evaluation.results import Ablation, GaussianCheck, ReviewCounts
from semvol_guard.files.rows import Row, blaming
from semvol_guard.recording.asking import Asker
from semvol_guard.recording.memo import Memo
from semvol_guard.scoring.scorer import Scorer

K = TypeVar("K")


@dataclass(frozen=True)
class Contest:
    """Runs the guard's scorer and the baselines on labelled rows, with `evaluate`'s options.

    `others` has a scorer for each extra embedder to try, or the reason why it cannot be built.
    """

    scorer: Scorer
    target: Literal["f1", "accuracy"]
    looks: Looks
    nli: bool
    asker: Asker | None
    keeps_replies: bool
    ablate: bool
    plots: bool
    others: Mapping[str, Scorer | str]
    tell: OnProgress | None

    def run(self, data: Labelled) -> Measured:
        """Compare the methods on one set of rows."""
        rows, labels, scorer = data.rows, data.labels, self.scorer
        variants, looks = self._variants(rows), data.looks
        most = self.looks.rules.max_samples
        look_at = {id(look.row): look for look in looks}
        outcomes = Counter(look.review for look in looks)
        reviewed = "off" not in outcomes and self.looks.were_reviewed(set(outcomes))
        measures: dict[Any, Callable[[Row], Any]] = {
            "guard": lambda row: methods.guard_outcomes(scorer, look_at[id(row)], most),
            "all": methods.with_all(partial(methods.own_score, scorer)),
            "paper": methods.with_all(partial(methods.paper_score, scorer)),
            "lexical": methods.with_all(methods.lexical),
            "gaussian": lambda row: quantile_plot(scorer.embedder.embed(methods.drawn(row))),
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
        section = replace(
            measured(data, compared, self.target),
            not_run=not_run,
            ablations=tuple(varied) if self.ablate else (),
            gaussian=_gaussian_check(plots),
            reviews=None
            if "off" in outcomes
            else ReviewCounts(
                len(rows) - outcomes["needless"], outcomes["usable"], outcomes["unusable"]
            ),
        )
        by_samples = [each for each in varied if each.setting == "n"]
        return Measured(section, data, [look.by_samples for look in looks], by_samples, plots)

    def _variants(self, rows: Sequence[Row]) -> ablation.Variants:
        variants = ablation.by_samples(self.scorer, rows) if self.ablate or self.plots else {}
        if self.ablate:
            variants |= ablation.by_dimensions(self.scorer, rows) | ablation.by_embedder(
                self.scorer
            )
        return variants

    def _columns(
        self, rows: Sequence[Row], measures: Mapping[K, Callable[[Row], Any]], what: str
    ) -> dict[K, list[Any]]:
        """Each measure's values. Row by row, so that even a small cache embeds each text once."""
        columns: dict[K, list[Any]] = {key: [] for key in measures}
        for row in tracked(rows, what, len(rows), self.tell):
            with blaming(row):
                for key, measure in measures.items():
                    columns[key].append(measure(row))
        return columns

    def _own(
        self, rows: Sequence[Row], columns: Mapping[Any, list[Any]], reviewed: Sequence[Look]
    ) -> Iterator[Method]:
        scorer = self.scorer
        guard = local = Replays.of(columns["guard"])
        if reviewed:
            both = zip(reviewed, columns["guard"], strict=True)
            guard = Replays.of([look.spans or own for look, own in both])
        scale = scale_of(rows[0].kind, scorer)
        if (preset := scale.default) is not None:
            yield Method(f"{scorer.name}, as shipped", guard, preset)
        if scorer.adaptive:
            yield Method(f"{scorer.name}, calibrated", guard, scale=scale)
            if reviewed:
                yield Method(f"{scorer.name}, no review", local, preset)
            yield Method(f"{scorer.name}, all samples", Replays.of(columns["all"]))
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
        for name, scorer in self.others.items():
            try:
                if isinstance(scorer, str):
                    raise methods.NotRun(scorer)
                columns = self._columns(data.rows, ablation.by_embedder(scorer), f"With {name}.")
            except SemvolError as error:
                not_run[name] = str(error)
            else:
                for key, scores in columns.items():
                    yield Ablation(*key, float(roc_auc_score(data.labels, scores)))


def _gaussian_check(plots: Sequence[QuantilePlot]) -> GaussianCheck | None:
    if not plots:
        return None
    return GaussianCheck(
        rows=len(plots),
        r2=statistics.median(plot.r2 for plot in plots),
        r2_if_gaussian=statistics.median(gaussian_r2(len(p.observed), p.dims) for p in plots),
    )
