"""How often `calibrate --max-error` breaks its promise, and how much it lets pass.

    python benchmarks/promise.py DATA

Each file of DATA/answers stands for all of an application's traffic. Calibration sets are drawn
from it with replacement, so the true error of each threshold is known from the whole file.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from semvol_guard.calibration.error_bound import promised_threshold
from semvol_guard.calibration.replays import Flags, Replays, Stretch
from semvol_guard.calibration.thresholds import Scale, candidates
from semvol_guard.evaluation.looks import Looks
from semvol_guard.files.rows import read_rows
from semvol_guard.judging.case import Rules
from semvol_guard.scoring.answers.agreement import THRESHOLD
from semvol_guard.scoring.scorer import Scorer

# Each file with a rate that its surest answers cannot keep, or barely, and one that they can.
CASES = {
    "triviaqa_mistral-small-24b": (0.05, 0.1),
    "triviaqa_llama-3.2-3b": (0.05, 0.2),
    "triviaqa_llama-2-7b": (0.1, 0.2),
}


def most_passable(replays: Replays, wrong: Flags, rate: float) -> float:
    """The share that passes at the best threshold for someone who knows every label."""
    thresholds, _ = candidates(replays)
    passed = len(wrong) - replays.flagged(thresholds)
    errors = wrong.sum() - replays.select(wrong).flagged(thresholds)
    return float(passed[errors <= rate * passed].max() / len(wrong))


def simulate(
    spans: Sequence[list[Stretch]], wrong: Flags, rate: float, rows: int, runs: int
) -> tuple[float, float, float]:
    """The shares of runs that made the promise and that broke it, and what passed when made."""
    random, everything = np.random.default_rng(0), Replays.of(spans)
    shares, broken = [], 0
    for _ in range(runs):
        drawn = random.integers(len(spans), size=rows)
        replays, cases = (
            Replays.of([spans[at] for at in drawn]),
            np.unique(drawn, return_inverse=True)[1],
        )
        threshold = promised_threshold(replays, wrong[drawn], rate, cases, Scale(THRESHOLD))
        if threshold is not None:
            passed = everything.at(threshold).value <= threshold
            shares.append(passed.mean())
            broken += wrong[passed].mean() > rate
    return len(shares) / runs, broken / runs, float(np.mean(shares)) if shares else 0.0


def main() -> None:
    parser = argparse.ArgumentParser(description="Simulate calibrate --max-error.")
    parser.add_argument("data", type=Path)
    parser.add_argument("--runs", type=int, default=1000)
    arguments, scorer = parser.parse_args(), Scorer()
    print("| traffic | wrong | `--max-error` | rows | made | broken | passes | could pass |")
    print("| --- " * 8 + "|")
    for name, rates in CASES.items():
        rows = list(read_rows(arguments.data / "answers" / f"{name}.jsonl"))
        spans = [look.spans for look in Looks(Rules(scorer), False, traced=True).each(rows)]
        wrong = np.array([row.label for row in rows], dtype=bool)
        for rate in rates:
            possible = most_passable(Replays.of(spans), wrong, rate)
            for size in (300, 1000):
                made, broken, passes = simulate(spans, wrong, rate, size, arguments.runs)
                print(
                    f"| {name} | {wrong.mean():.0%} | {rate} | {size} | {made:.0%} | {broken:.1%} "
                    f"| {passes:.0%} | {possible:.0%} |"
                )


if __name__ == "__main__":
    main()
