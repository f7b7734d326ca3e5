"""Whether routing pays: recorded answers of a small and a large model, through the real guard.

python benchmarks/routing.py DATA
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measuring import interval
from numpy.typing import NDArray

from semvol_guard import Verdict, guard
from semvol_guard.core.isolation import current_purpose
from semvol_guard.files.rows import Row, read_rows

SMALL, LARGE = "triviaqa_llama-3.2-3b", "triviaqa_mistral-small-24b"
SHARES = (0.2, 0.3, 0.4, 0.5)


class Recorded:
    """A model that gives a row's answer, and then its samples in order."""

    def load(self, row: Row) -> None:
        self.row, self.calls = row, 0
        self._samples: Iterator[str] = iter(row.samples)

    def __call__(self, prompt: str) -> str:
        self.calls += 1
        return next(self._samples) if current_purpose() == "sample" else self.row.answer


def replay(pairs: list[tuple[Row, Row]], threshold: float | None) -> NDArray:
    """For each question: was the served answer right, was it escalated, and each model's calls."""
    small, large = Recorded(), Recorded()
    verdicts: list[Verdict] = []
    # No rewrites or reviews were recorded, and one call at a time keeps the samples in order.
    options = {"clarify": False, "reviewer": False, "max_concurrency": 1}
    ask = guard(
        small, escalate_to=large, threshold=threshold, on_verdict=verdicts.append, **options
    )
    results = []
    for small_row, large_row in pairs:
        small.load(small_row)
        large.load(large_row)
        text = ask(small_row.question)
        if verdicts[-1].errors:
            raise SystemExit(verdicts[-1].reason)
        served = large_row if large.calls and text == large_row.answer else small_row
        results.append((not served.label, large.calls > 0, small.calls, large.calls))
    return np.array(results, dtype=float).T


def threshold_for(share: float, pairs: list[tuple[Row, Row]]) -> float:
    """The lowest threshold that escalates at most `share`. It looks at no label."""
    low, high = 0.0, 1.0
    for _ in range(9):
        middle = (low + high) / 2
        too_many = replay(pairs, middle)[1].mean() > share
        low, high = (middle, high) if too_many else (low, middle)
    return high


def recovered(served: NDArray, small: NDArray, large: NDArray) -> float:
    return float((served.mean() - small.mean()) / (large.mean() - small.mean()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data / "answers"
    by_question = {row.question: row for row in read_rows(folder / f"{LARGE}.jsonl")}
    rows = read_rows(folder / f"{SMALL}.jsonl")
    pairs = [(row, by_question[row.question]) for row in rows if row.question in by_question]
    small, large = np.array([[not row.label for row in pair] for pair in pairs], dtype=float).T

    print(f"{len(pairs)} questions\n")
    print(
        "| policy | escalated | accuracy | random routing | gap recovered "
        "| small calls | large calls |"
    )
    print("| --- | --- | --- | --- | --- | --- | --- |")
    print(f"| always small | 0% | {small.mean():.3f} | | | 1 | 0 |")
    for threshold in (None, *(threshold_for(share, pairs) for share in SHARES)):
        right, escalated, small_calls, large_calls = replay(pairs, threshold)
        share = escalated.mean()
        name = "default threshold" if threshold is None else f"threshold {threshold:.2f}"
        print(
            f"| {name} | {share:.0%} | {right.mean():.3f} "
            f"| {(1 - share) * small.mean() + share * large.mean():.3f} "
            f"| {interval(recovered, [(right, small, large)])} "
            f"| {small_calls.mean():.1f} | {large_calls.mean():.1f} |"
        )
    print(f"| always large | 100% | {large.mean():.3f} | | | 0 | 1 |")


if __name__ == "__main__":
    main()
