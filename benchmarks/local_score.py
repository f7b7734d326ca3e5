"""How the local score, with no review, judges the replies that applications get.

    python benchmarks/local_score.py DATA/chat [--constants]

Each file of the folder is JSON Lines with question, answer, samples and perhaps label (1 for
wrong). A row without a label is taken to be fine.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from unittest import mock

import numpy as np
from measuring import auroc, interval, read_lines

from semvol_guard.scoring.answers import agreement
from semvol_guard.scoring.answers.claims import claim, prose
from semvol_guard.scoring.scorer import Scorer

SAMPLES = 3
# Its rows are model-written and model-labelled, so it stays out of the mean.
MODEL_WRITTEN = "applications"
# The constants that were chosen on these files, each with a value on either side of it.
RIVALS = (
    (prose, "_PARAGRAPHS", [(0.1, 0.6), (0.3, 0.85)]),
    (claim, "_PARAGRAPH_WORDS", [15, 40]),
    (agreement, "_CODE_OVERLAP", [(0.1, 0.6), (0.4, 0.95)]),
    (agreement, "_CODE_CLASH", [0.0, 0.5]),
)


def scored(scorer: Scorer, rows: list[dict], skip: int) -> np.ndarray:
    """Each row's score. A row with too few samples to skip uses its last ones."""
    drawn = ((row, row["samples"][: skip + SAMPLES][-SAMPLES:]) for row in rows)
    return np.array([scorer.answers(r["answer"], s, r["question"]).value for r, s in drawn])


def labels(rows: list[dict]) -> np.ndarray:
    """Which rows are wrong."""
    return np.array([row.get("label") == 1 for row in rows])


def print_constants(scorer: Scorer, files: list[list[dict]], skip: int) -> None:
    """The mean AUROC with one constant changed, and with that change chosen on the other files."""
    table = [[auroc(labels(rows), scored(scorer, rows, skip)) for rows in files]]
    for module, name, values in RIVALS:
        for value in values:
            with mock.patch.object(module, name, value):
                table.append([auroc(labels(rows), scored(scorer, rows, skip)) for rows in files])
            print(f"With {name} = {value}: {np.mean(table[-1]):.3f}")
    areas = np.array(table)
    chosen = (areas.sum(axis=1, keepdims=True) - areas).argmax(axis=0)
    print(f"Chosen on the other files: {areas[chosen, range(len(files))].mean():.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--skip", type=int, default=0, help="use the samples after this many")
    parser.add_argument("--constants", action="store_true", help="check them on files left out")
    arguments = parser.parse_args()
    scorer, public, columns = Scorer(), [], []
    scorer.warm_up()
    print("| file | rows | AUROC | fine, flagged | wrong, flagged | mean CPU ms |")
    print("| --- " * 6 + "|")
    for path in sorted(arguments.folder.glob("*.jsonl")):
        rows = read_lines(path)
        started = time.process_time()
        wrong, values = labels(rows), scored(scorer, rows, arguments.skip)
        took = 1000 * (time.process_time() - started) / len(rows)
        ranked = interval(auroc, [(wrong, values)]) if wrong.any() else ""
        fine, caught = (
            f"{np.mean(values[among] > agreement.THRESHOLD):.0%}" if among.any() else ""
            for among in (~wrong, wrong)
        )
        print(f"| {path.stem} | {len(rows)} | {ranked} | {fine} | {caught} | {took:.0f} |")
        if wrong.any() and path.stem != MODEL_WRITTEN:
            public.append(rows)
            columns.append((wrong, values))
    if not public:
        parser.error(f"{arguments.folder} holds no .jsonl file with labels")
    print(f"\nMean AUROC of {len(public)} files: {interval(auroc, columns)}")
    if arguments.constants:
        print_constants(scorer, public, arguments.skip)


if __name__ == "__main__":
    main()
