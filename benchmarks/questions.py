"""How well `score_query` tells ambiguous questions from clear ones.

Usage: python benchmarks/questions.py DATA
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from measuring import auroc, cached_embedder, interval
from numpy.typing import NDArray
from sklearn.model_selection import RepeatedStratifiedKFold

from semvol_guard import score_query
from semvol_guard.embedders.base import Embedder
from semvol_guard.files.rows import Row, read_rows
from semvol_guard.scoring.questions import readings

Labels = NDArray[np.bool_]
Values = NDArray[np.float64]

SCATTER_WEIGHTS = (0, 0.1, 0.25, 0.5, 1)
ANSWER_WEIGHTS = (0, 0.1, 0.25, 0.5)
ONE_ANSWER_FACTORS = (0, 0.5, 1)
MOST_ASKED = 0.2


def rates(labels: Labels, flagged: Labels) -> str:
    """The shares of clear and of ambiguous questions that are asked about."""
    return " | ".join(interval(np.mean, [[flagged[side]]]) for side in (~labels, labels))


def auroc_at_like_length(labels: Labels, values: Values, lengths: Values) -> float:
    """AUROC over the pairs whose lengths differ by at most a fifth."""
    gaps = np.sign(values[labels, None] - values[~labels])
    alike = np.abs(np.log(lengths[labels, None] / lengths[~labels])) <= np.log(1.2)
    return float(gaps[alike].mean() + 1) / 2


def compare_scorers(rows: Sequence[Row], labels: Labels, embedder: Embedder) -> None:
    def values(scorer: str = "default", answers: bool = False) -> Values:
        return np.array(
            [
                score_query(
                    row.question,
                    row.rewrites,
                    scorer,
                    answers=row.rewrite_answers if answers else None,
                    embedder=embedder,
                ).value
                for row in rows
            ]
        )

    lengths = np.array([len(row.question.split()) for row in rows], dtype=float)
    alone, answered = values(), values(answers=True)
    print("| scorer | AUROC | AUROC at like length | clear, asked | ambiguous, caught |")
    print("| --- | --- | --- | --- | --- |")
    for name, found, decides in (
        ("default, readings alone", alone, True),
        ("default, with answers", answered, True),
        ("paper", values("paper"), False),
        ("shortness of the question", -lengths, False),
    ):
        ranking = interval(auroc, [[labels, found]])
        matched = interval(auroc_at_like_length, [[labels, found, lengths]])
        decisions = rates(labels, found > readings.AMBIGUITY_THRESHOLD) if decides else " | "
        print(f"| {name} | {ranking} | {matched} | {decisions} |")
    gain = interval(lambda y, a, b: auroc(y, b) - auroc(y, a), [[labels, alone, answered]])
    print(f"\nAUROC gained by the answers: {gain}")


def cross_validate(evidence: Sequence[readings.Signals], labels: Labels, name: str) -> None:
    """Choose the weights and the threshold on four fifths, and judge them on the rest."""
    grid = list(product(SCATTER_WEIGHTS, ANSWER_WEIGHTS, ONE_ANSWER_FACTORS))
    values = {point: np.array([item.value(*point) for item in evidence]) for point in grid}
    results, chosen = [], Counter[tuple[float, ...]]()
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=20, random_state=0)
    for fit, held in folds.split(labels, labels):
        best = max(grid, key=lambda point: round(auroc(labels[fit], values[point][fit]), 9))
        chosen[best] += 1
        threshold = np.quantile(values[best][fit][~labels[fit]], 1 - MOST_ASKED, method="higher")
        found, truth = values[best][held], labels[held]
        flagged = found > threshold
        results.append((auroc(truth, found), flagged[~truth].mean(), flagged[truth].mean()))
    area, asked, caught = np.mean(results, axis=0)
    print(f"Cross-validated, {name}: AUROC {area:.3f}, asked {asked:.3f}, caught {caught:.3f}")
    print(f"  (scatter weight, answer weight, one-answer factor): {chosen.most_common(3)}")


def check_filter(rows: Sequence[Row], expansions: Sequence[Row]) -> None:
    cases = {
        "readings": [(row.question, text) for row in rows for text in row.rewrites],
        "the paper's kind": [(row.question, text) for row in expansions for text in row.rewrites],
        "answers": [(row.question, text) for row in rows for text in row.rewrite_answers],
        "other questions": [(a.question, b.question) for a in rows for b in rows if a is not b],
    }
    for name, pairs in cases.items():
        kept = sum(readings.is_reading(*pair) for pair in pairs)
        print(f"Kept as rewrites, {name}: {kept} of {len(pairs)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds queries/")
    folder = parser.parse_args().data / "queries"
    rows = list(read_rows(folder / "clamber_readings.jsonl"))
    labels = np.array([row.label == 1 for row in rows])
    embedder = cached_embedder()
    print(f"{labels.sum()} ambiguous and {(~labels).sum()} clear questions\n")
    compare_scorers(rows, labels, embedder)
    for name, answered in (("readings alone", False), ("with answers", True)):
        evidence = [
            readings.weigh(
                row.question, row.rewrites, row.rewrite_answers if answered else None, embedder
            )
            for row in rows
        ]
        cross_validate(evidence, labels, name)
    check_filter(rows, list(read_rows(folder / "clamber_expansions.jsonl")))
    caught = [
        score_query(row.question, row.rewrites, answers=row.rewrite_answers, embedder=embedder)
        for row in read_rows(folder / "ambigqa_readings.jsonl")
    ]
    flagged = np.array([score.uncertain for score in caught])
    for name, part in (("all rows", flagged), ("odd rows, left out of the tuning", flagged[1::2])):
        print(f"AmbigQA, caught, {name}: {interval(np.mean, [[part]])}")


if __name__ == "__main__":
    main()
