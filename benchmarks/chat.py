"""How the guard judges the replies that applications get, with and without the review.

    python benchmarks/chat.py DATA/chat REVIEWS.jsonl [--reviewer MODEL]

Each file of the folder is JSON Lines with question, answer, samples and perhaps label (1 for a
guess) and context or messages. The reviewer's replies are kept in REVIEWS.jsonl (see measuring.py).
"""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from measuring import Reviewer, auroc, cached_embedder, interval, read_lines, share

from semvol_guard.core.context import as_turns
from semvol_guard.judging.review_prompt import review_prompt
from semvol_guard.scoring.answers.agreement import THRESHOLD
from semvol_guard.scoring.comparison import Comparison
from semvol_guard.scoring.review.parsing import StoredReview, stored_review
from semvol_guard.scoring.review.weighing import WEIGHTS, Weights
from semvol_guard.scoring.scorer import Scorer

SAMPLES = 3
GRID = [
    Weights(*values)
    for values in itertools.product((0.55, 0.7, 0.9), (0.3, 0.45, 0.6), (0.2, 0.4), (0.1, 0.2, 0.3))
]


@dataclass(frozen=True)
class Case:
    """A row, with its review if it needs one."""

    wrong: bool
    compared: Comparison
    review: StoredReview | None
    with_two_samples: Comparison

    def value(self, weights: Weights = WEIGHTS) -> float:
        """The score, falling back as `score` does."""
        reviewed = self.review and self.compared.reviewed(self.review, weights)
        return (reviewed or self.compared.local()).value


def read(path: Path, scorer: Scorer, reviewer: Reviewer) -> list[Case]:
    """Compare each row's answer with its first samples."""
    cases = []
    for row in read_lines(path):
        samples, question = row["samples"][:SAMPLES], row["question"]
        compared, review = scorer.compare(row["answer"], samples, question), None
        if compared.needs_review:
            request = as_turns(row.get("messages") or row.get("context"), question)
            reply = reviewer(review_prompt(request, question, compared.shown))
            review = stored_review(reply, len(samples))
        two = scorer.compare(row["answer"], samples[:2], question)
        cases.append(Case(bool(row.get("label")), compared, review, two))
    return cases


def columns(cases: Sequence[Case], weights: Weights | None) -> tuple[np.ndarray, np.ndarray]:
    """The labels and the scores. With no weights, the local scores."""
    values = [case.value(weights) if weights else case.compared.local().value for case in cases]
    return np.array([case.wrong for case in cases]), np.array(values)


def print_files(files: dict[str, list[Case]]) -> None:
    """A line for each file: with the review, then with none."""
    names = "AUROC", "fine flagged", "guesses caught"
    head = ["file", "rows", "reviewed", "unusable", *names, *(f"{n}, no review" for n in names)]
    print(f"| {' | '.join(head)} |\n|{' --- |' * len(head)}")
    for name, cases in files.items():
        asked = [case for case in cases if case.review]
        unusable = sum(case.compared.reviewed(case.review) is None for case in asked)
        cells = [name, len(cases), len(asked), unusable]
        for weights in (WEIGHTS, None):
            wrong, values = columns(cases, weights)
            cells.append(f"{auroc(wrong, values):.3f}" if wrong.any() else "")
            cells += [share(values[rows] > THRESHOLD) for rows in (~wrong, wrong)]
        print(f"| {' | '.join(map(str, cells))} |")


def print_means(files: list[list[Case]]) -> None:
    """The mean AUROC, also with the weights chosen on the other files."""
    for name, weights in (("with the review", WEIGHTS), ("with no review", None)):
        print(f"Mean AUROC {name}: {interval(auroc, [columns(c, weights) for c in files])}")
    # The same reviews, less what they say of the third sample.
    fewer = [[replace(case, compared=case.with_two_samples) for case in cases] for cases in files]
    print(f"With two samples: {interval(auroc, [columns(cases, WEIGHTS) for cases in fewer])}")
    table = np.array([[auroc(*columns(cases, weights)) for cases in files] for weights in GRID])
    left_out = [
        table[np.delete(table, at, axis=1).sum(axis=1).argmax(), at] for at in range(len(files))
    ]
    means = table.mean(axis=1)
    print(f"With weights chosen on the other files: {np.mean(left_out):.3f}")
    print(f"Over all {len(GRID)} sets of weights: {means.min():.3f} to {means.max():.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("reviews", type=Path)
    parser.add_argument("--reviewer")
    parser.add_argument("--skip", nargs="*", default=[], help="files to leave out, by name")
    given = parser.parse_args()
    scorer, reviewer = Scorer(embedder=cached_embedder()), Reviewer(given.reviews, given.reviewer)
    paths = [path for path in sorted(given.folder.glob("*.jsonl")) if path.stem not in given.skip]
    files = {path.stem: read(path, scorer, reviewer) for path in paths}
    print_files(files)
    # The applications' cases are model-written, so they stay out of the mean.
    public = [c for name, c in files.items() if name != "applications" and any(x.wrong for x in c)]
    if len(public) > 1:
        print_means(public)


if __name__ == "__main__":
    main()
