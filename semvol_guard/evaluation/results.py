"""The results of `evaluate`, and their tables."""

from __future__ import annotations

import json
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from semvol_guard.calibration.scored import meanings

if TYPE_CHECKING:
    from semvol_guard.calibration.replays import Floats
    from semvol_guard.evaluation.gate import Gate

VERSION = 1
NOUNS = {"answers": "answers", "questions": "questions", "sources": "source-checked answers"}
"""What the rows of each kind of section are called."""

Table = list[list[str]]


@dataclass(frozen=True)
class Result:
    """One method on one file. Rates run from 0 to 1.

    Attributes:
        auroc, auc_pr, ks: Measured on all rows, as they need no threshold.
        auroc_interval: The AUROC's 95% bootstrap interval.
        auroc_gap_interval: The paired interval of this AUROC minus the first method's.
        accuracy, f1, flagged: On the rows that the threshold was not chosen on.
        samples: The mean number of replies used, beyond the answer.
        scores, used: The score and the samples of each row, for the report.
    """

    method: str
    auroc: float
    auroc_interval: tuple[float, float]
    auroc_gap_interval: tuple[float, float]
    auc_pr: float
    ks: float
    threshold: float
    accuracy: float
    f1: float
    flagged: float
    samples: float
    scores: Floats = field(repr=False, compare=False)
    used: Floats = field(repr=False, compare=False)


@dataclass(frozen=True)
class Ablation:
    """A scorer's AUROC with one setting ("n", "d" or "embedder") changed."""

    scorer: str
    setting: str
    value: int | str
    auroc: float


@dataclass(frozen=True)
class GaussianCheck:
    """The median R² over the rows with enough distinct texts, and that of true Gaussians."""

    rows: int
    r2: float
    r2_if_gaussian: float


@dataclass(frozen=True)
class ReviewCounts:
    """How many answers a guard would review, and how many have a usable or an unusable review."""

    needed: int
    usable: int
    unusable: int

    def summary(self) -> str:
        """A sentence for the reader of the table."""
        if self.usable:
            return (
                f"{self.usable + self.unusable:,} took a review, a call beyond the samples; "
                f'{self.unusable:,} of those were unusable. Compare "as shipped" with "no review".'
            )
        return (
            f"A guard would review {self.needed:,}, and none has a usable review, so these figures "
            "are for reviewer=False. --reviewer MODEL makes reviews."
        )


@dataclass(frozen=True)
class SourceCounts:
    """What the source check did with a file's labelled answers.

    Attributes:
        caught, false_alarms: The wrong and the right answers that it flags as shipped.
        left_to_samples: Answers that it neither disputed nor confirmed, such as those from memory.
        unusable, missing: Answers whose check came to nothing, or was never made.
    """

    caught: int
    false_alarms: int
    left_to_samples: int
    unusable: int
    missing: int

    def summary(self) -> list[str]:
        """The sentences for the reader of the table."""
        absent = {
            "that it left to samples": self.left_to_samples,
            "whose check was unusable": self.unusable,
            "with no check, which --reviewer MODEL makes": self.missing,
        }
        counts = "; ".join(f"{count:,} {why}" for why, count in absent.items() if count)
        return [
            f"As shipped, with one call each, the source check flags {self.caught:,} of the wrong "
            f"ones and {self.false_alarms:,} of the right ones.",
            *[f"Not in this table: {counts}."] * bool(counts),
        ]


@dataclass(frozen=True)
class Section:
    """The results of one check on one file.

    Attributes:
        kind: "answers" (against their samples), "questions" or "sources".
        rows, positives: How many rows have a label, and how many have label 1.
        tuning_rows: How many rows the thresholds were chosen on, for the best `target`.
        results: Each method's result, by its name.
        not_run: The reason for each method that could not run.
        reviews: Only for "answers", and there `None` if the review is off.
        source_checks: Only for "sources".
    """

    source: str
    kind: str
    rows: int
    positives: int
    unlabelled: int
    tuning_rows: int
    target: str
    results: dict[str, Result]
    not_run: dict[str, str] = field(default_factory=dict)
    ablations: tuple[Ablation, ...] = ()
    gaussian: GaussianCheck | None = None
    reviews: ReviewCounts | None = None
    source_checks: SourceCounts | None = None

    @property
    def noun(self) -> str:
        """What its rows are called."""
        return NOUNS[self.kind]

    @property
    def meanings(self) -> tuple[str, str]:
        """What the labels 0 and 1 mean."""
        return meanings(self.kind)

    def summary(self) -> list[str]:
        """The sentences to read before the table."""
        left_out = f" Left out: {self.unlabelled:,} with no label." if self.unlabelled else ""
        return [
            f"{self.rows:,} {self.noun}, {self.positives:,} {self.meanings[1]} "
            f"({self.positives / self.rows:.0%}).{left_out}",
            *([self.reviews.summary()] if self.reviews and self.reviews.needed else []),
            *(self.source_checks.summary() if self.source_checks else []),
            f"Fitted thresholds have the best {self.target.replace('f1', 'F1')} on "
            f"{self.tuning_rows} rows. Accuracy, F1 and flagged are of the other "
            f"{self.rows - self.tuning_rows:,}.",
        ]

    def doubt_of_labels(self) -> str | None:
        """A warning, if the scorer does worse than chance, as it would with reversed labels."""
        auroc = next(iter(self.results.values())).auroc
        if auroc >= 0.5:
            return None
        return (
            f"The {self.noun} with label 1 score lower than the others (AUROC {auroc:.2f}). "
            f"Check that 1 means {self.meanings[1]}."
        )

    def table(self) -> Table:
        """The header, then a row for each method."""
        header = "method,AUROC,95% interval,AUC-PR,KS,accuracy,F1,flagged,samples"
        return [header.split(",")] + [
            [
                r.method,
                f"{r.auroc:.3f}",
                "{:.3f}-{:.3f}".format(*r.auroc_interval),
                *(f"{value:.3f}" for value in (r.auc_pr, r.ks, r.accuracy, r.f1)),
                f"{r.flagged:.0%}",
                f"{r.samples:.1f}",
            ]
            for r in self.results.values()
        ]

    def ablation_tables(self) -> list[Table]:
        """For each setting, the AUROC of each scorer at each value."""
        tables = []
        for setting in dict.fromkeys(ablation.setting for ablation in self.ablations):
            cells = {(a.value, a.scorer): a.auroc for a in self.ablations if a.setting == setting}
            values, scorers = (list(dict.fromkeys(side)) for side in zip(*cells, strict=True))
            body = [[str(v), *(f"{cells[v, scorer]:.3f}" for scorer in scorers)] for v in values]
            tables.append([[f"AUROC by {setting}", *scorers], *body])
        return tables

    def __str__(self) -> str:
        blocks = ["\n".join([self.source, *self.summary()]), _aligned(self.table())]
        if self.not_run:
            reasons = (f"  {method}: {reason}" for method, reason in self.not_run.items())
            blocks.append("\n".join(["Not run:", *reasons]))
        return "\n\n".join([*blocks, *map(_aligned, self.ablation_tables())])


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` returns: a section for each file and check. `str()` gives the tables.

    `gate` is set if a calibration or a limit was given, and `gate.passed` says if the limits held.
    """

    sections: tuple[Section, ...]
    scorer: str
    scorer_version: int
    embedder: str
    gate: Gate | None = None

    def means(self) -> list[Table]:
        """For each kind with several files, the means of the methods that ran on them all."""
        tables = []
        for kind, noun in NOUNS.items():
            files = [section.results for section in self.sections if section.kind == kind]
            if len(files) > 1:
                body = [
                    [
                        method,
                        f"{statistics.fmean(file[method].auroc for file in files):.3f}",
                        f"{statistics.fmean(file[method].samples for file in files):.1f}",
                    ]
                    for method in files[0]
                    if all(method in file for file in files)
                ]
                header = [f"mean of {len(files)} files of {noun}", "AUROC", "samples"]
                tables.append([header, *body])
        return tables

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain JSON types."""
        return {"version": VERSION, **json.loads(json.dumps(self, default=_figures))}

    def __str__(self) -> str:
        gate = [str(self.gate)] if self.gate else []
        return "\n\n\n".join([*map(str, self.sections), *map(_aligned, self.means()), *gate])


def _figures(result: Any) -> dict[str, Any]:
    return {part.name: getattr(result, part.name) for part in fields(result) if part.repr}


def _aligned(table: Sequence[Sequence[str]]) -> str:
    first, *rest = (max(map(len, column)) for column in zip(*table, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, rest)]) for name, *cells in table
    )
