"""What samples from other models catch, with the same three calls.

    python benchmarks/panel.py DATA/panel/mmlu.jsonl

Each model's first run is the answer in turn, and its samples are later runs. There is no review,
since the answers are letters. Each case goes through a whole guard.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from measuring import auroc, interval, read_lines

from semvol_guard import guard, watch

# Given the answering model's name and the others', which model and run gives each sample.
DRAWS: dict[str, Callable[[str, list[str]], list[tuple[str, int]]]] = {
    "three of its own": lambda own, _: [(own, 1), (own, 2), (own, 3)],
    "three of one other model": lambda _, others: [(others[0], run) for run in (1, 2, 3)],
    "its own, and one each of two others": lambda own, others: [(n, 1) for n in (own, *others)],
}


def measured(rows: Sequence[dict[str, Any]], own: str, draw: Any) -> tuple[np.ndarray, ...]:
    """The labels, scores and flags of one answering model."""
    runs = {row["question"]: row["runs"] for row in rows}
    names = list(rows[0]["runs"])
    others = [names[(names.index(own) + step) % len(names)] for step in range(1, len(names))]

    def playing(name: str, run: int) -> Callable[[str], str]:
        return lambda question: runs[question][name][run]

    samplers = [playing(*each) for each in draw(own, others)]
    model = guard(playing(own, 0), sampler=samplers, reviewer=False, clarify=False)
    with watch() as verdicts:
        wrong = [model(row["question"]) not in row["references"] for row in rows]
    scores = [verdict.internal for verdict in verdicts]
    return (
        np.array(wrong),
        np.array([s.value for s in scores]),
        np.array([s.uncertain for s in scores]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=Path)
    rows = list({row["question"]: row for row in read_lines(parser.parse_args().rows)}.values())
    print("| samples | mean AUROC | wrong caught | right flagged |\n| --- | --- | --- | --- |")
    for name, draw in DRAWS.items():
        sets = [measured(rows, own, draw) for own in rows[0]["runs"]]
        cells = (
            interval(lambda wrong, values, _: auroc(wrong, values), sets),
            interval(lambda wrong, _, flagged: flagged[wrong].mean(), sets),
            interval(lambda wrong, _, flagged: flagged[~wrong].mean(), sets),
        )
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
