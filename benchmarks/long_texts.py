"""How the CPU time of scoring grows with the length of a reply.

    python benchmarks/long_texts.py

Each shape is scored against three samples of the same shape, with other figures in them. Linear
time means about ten times as long in each column as in the one before.
"""

from __future__ import annotations

import itertools
import random
import time
from collections.abc import Callable

from semvol_guard import score, score_sentences
from semvol_guard.scoring.limits import MAX_CHARACTERS

SIZES = (2_000, 20_000, min(200_000, MAX_CHARACTERS))
SHAPES = {
    "table": "| Widget {at} | in stock | {figure} units | Leeds depot |\n",
    "list": "- Item {at} is in stock at the Leeds depot for ${figure}\n",
    "log": "2024-05-01 12:00:07 INFO worker {at} finished the job in {figure} ms\n",
    "log on one line": "INFO worker {at} finished the job in {figure} ms; ",
    "paragraph": "Crate {at} was checked at the gate and weighed {figure} kg. ",
    "backticks": "`",
    "backticks in prose": "a ``` b `",
    "fences": "```\n",
}


def text_of(shape: str, size: int, seed: int) -> str:
    """`size` characters of rows."""
    figures, text = random.Random(seed), f"Report {seed}: "
    for at in itertools.count():
        if len(text) >= size:
            break
        text += shape.format(at=at, figure=figures.randrange(1000))
    return text[:size]


def seconds(scorer: Callable[..., object], shape: str, size: int) -> float:
    """The CPU time of one call."""
    answer, *samples = (text_of(shape, size, seed) for seed in range(4))
    started = time.process_time()
    scorer(answer, samples)
    return time.process_time() - started


def main() -> None:
    score("It is warm.", ["It is hot."])
    print("| function | shape |", *(f"{size // 1000} KB, ms |" for size in SIZES))
    print("| --- " * (len(SIZES) + 2) + "|")
    for scorer, (name, shape) in itertools.product((score_sentences, score), SHAPES.items()):
        cells = (f"{1000 * seconds(scorer, shape, size):.0f} |" for size in SIZES)
        print(f"| {scorer.__name__} | {name} |", *cells, flush=True)


if __name__ == "__main__":
    main()
