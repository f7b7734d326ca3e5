"""How well the default scorer finds wrong answers, beside the paper's formula.

    python benchmarks/answers.py DATA/answers

Each file of the folder is JSON Lines with question, answer, samples and label (1 for wrong).
"""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from measuring import auroc, balanced_accuracy, cached_embedder, interval, read_lines
from numpy.typing import NDArray

from semvol_guard.scoring import stopping
from semvol_guard.scoring.answers import agreement
from semvol_guard.scoring.answers.agreement import Agreement, Weights
from semvol_guard.scoring.result import Score
from semvol_guard.scoring.scorer import PAPER_ANSWER_DIMS, Scorer
from semvol_guard.scoring.volume import semantic_volume

MIN_SAMPLES, MAX_SAMPLES, FIXED_SAMPLES = 3, 20, 5
# Heavier wording is left out: agreement in other words would then not stop at 3 samples.
WEIGHTS = [
    Weights(*values)
    for values in itertools.product((0.2, 1 / 3, 0.5), (2.0, 4.0, 8.0), (0.05, 0.15), (0.0, 0.1))
]
THRESHOLDS = np.arange(0.2, 0.6, 0.025)


@dataclass(frozen=True)
class Measured:
    """One file's labels, and a value for each row under each way of scoring."""

    wrong: NDArray[np.bool_]
    paper: NDArray[np.float64]
    default: NDArray[np.float64]
    five: NDArray[np.float64]
    adaptive: NDArray[np.float64]
    used: NDArray[np.int64]
    samples: int
    by_weights: dict[Weights, NDArray[np.float64]]
    looks: list[tuple[Agreement, Agreement]]


def measure(path: Path, scorer: Scorer, paper: bool) -> Measured:
    """Score every row of a file, and by the paper's formula too if `paper`."""
    rows = read_lines(path)

    def compared(count: int | None) -> list[Agreement]:
        return [
            agreement.compare([r["answer"], *r["samples"][:count]], r["question"], scorer.embedder)
            for r in rows
        ]

    whole = compared(None)
    looks = list(zip(compared(MIN_SAMPLES), compared(stopping.CLOSE_CALL_SAMPLES), strict=True))
    adaptive, used = stop_early(scorer, looks, agreement.WEIGHTS, agreement.THRESHOLD)
    vectors = (scorer.embedder.embed(row["samples"]) for row in rows if paper)
    volumes = [semantic_volume(each, PAPER_ANSWER_DIMS) for each in vectors]
    return Measured(
        wrong=np.array([row["label"] == 1 for row in rows]),
        paper=np.round(volumes, 6),
        default=np.array([found.value() for found in whole]),
        five=np.array([found.value() for found in compared(FIXED_SAMPLES)]),
        adaptive=adaptive,
        used=used,
        samples=len(rows[0]["samples"]),
        by_weights={w: np.array([found.value(w) for found in whole]) for w in WEIGHTS},
        looks=looks,
    )


def stop_early(
    scorer: Scorer, looks: Sequence[tuple[Agreement, Agreement]], weights: Weights, threshold: float
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The value that the guard's stopping rule ends on for each row, and the samples it used."""
    last = []
    for first, second in looks:
        so_far = Score(first.value(weights), threshold, None, ("",) * MIN_SAMPLES)
        more = stopping.next_draw(scorer, so_far, MIN_SAMPLES, MAX_SAMPLES)
        last.append(second if more else first)
    values = np.array([found.value(weights) for found in last])
    return values, np.array([len(found.substance) - 1 for found in last])


def fit(files: Sequence[Measured]) -> tuple[Weights, float]:
    """The weights with the best mean AUROC, then the threshold with the best balanced accuracy."""
    weights = max(WEIGHTS, key=lambda w: sum(auroc(f.wrong, f.by_weights[w]) for f in files))
    threshold = max(
        THRESHOLDS,
        key=lambda t: sum(balanced_accuracy(f.wrong, f.by_weights[weights] > t) for f in files),
    )
    return weights, float(threshold)


def print_files(files: dict[str, Measured]) -> None:
    """A row of AUROCs for each file."""
    print("| file | rows × samples | paper | default | early stopping | samples used |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, f in files.items():
        paper, default = (
            interval(auroc, [(f.wrong, values)]) if len(values) else ""
            for values in (f.paper, f.default)
        )
        print(
            f"| {name} | {len(f.wrong)} × {f.samples} | {paper} | {default} "
            f"| {auroc(f.wrong, f.adaptive):.3f} | {f.used.mean():.1f} |"
        )


def print_mean(name: str, files: Sequence[Measured], values: list, thresholds: list) -> None:
    """One row of means over the files. A scorer without thresholds has no accuracy."""
    ranked = interval(auroc, [(f.wrong, v) for f, v in zip(files, values, strict=True)])
    flags = [(f.wrong, v > t) for f, v, t in zip(files, values, thresholds, strict=False)]
    print(f"| {name} | {ranked} | {interval(balanced_accuracy, flags) if flags else ''} |")


def print_means(files: list[Measured], scorer: Scorer) -> None:
    """The shipped constants, then constants fitted without the file that they are judged on."""
    shipped = [agreement.THRESHOLD] * len(files)
    used = np.mean([f.used.mean() for f in files])
    print("\n| scorer | AUROC | balanced accuracy |\n| --- | --- | --- |")
    if len(files[0].paper):
        print_mean("paper, all samples", files, [f.paper for f in files], [])
    print_mean("default, all samples", files, [f.default for f in files], shipped)
    print_mean(f"default, first {FIXED_SAMPLES}", files, [f.five for f in files], shipped)
    print_mean(f"default, early stopping ({used:.1f})", files, [f.adaptive for f in files], shipped)
    if len(files) < 2:
        return
    fits = [fit([other for other in files if other is not f]) for f in files]
    thresholds = [threshold for _, threshold in fits]
    whole = [f.by_weights[weights] for f, (weights, _) in zip(files, fits, strict=True)]
    stopped = [stop_early(scorer, f.looks, *fitted) for f, fitted in zip(files, fits, strict=True)]
    used = np.mean([counts.mean() for _, counts in stopped])
    print_mean("left out, all samples", files, whole, thresholds)
    print_mean(f"left out, early stopping ({used:.1f})", files, [v for v, _ in stopped], thresholds)
    print(f"\nFitted on all files: {fit(files)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--embedder", help="a model name or folder; by default, MiniLM")
    parser.add_argument("--no-paper", action="store_true", help="spare embedding every sample")
    arguments = parser.parse_args()
    paths = sorted(arguments.folder.glob("*.jsonl"))
    if not paths:
        parser.error(f"{arguments.folder} holds no .jsonl files")
    scorer = Scorer(embedder=cached_embedder(arguments.embedder))
    files = {path.stem: measure(path, scorer, not arguments.no_paper) for path in paths}
    print_files(files)
    print_means(list(files.values()), scorer)


if __name__ == "__main__":
    main()
