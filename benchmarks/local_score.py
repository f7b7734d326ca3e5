"""How the local score, with no review, judges the replies that applications get.

    python benchmarks/local_score.py DATA/chat

Each file of the folder is JSON Lines with question, answer, samples and perhaps label (1 for
wrong). A row without a label is taken to be fine.
"""

from __future__ import annotations

import argparse
import json
from pathlib import Path

import numpy as np
from measuring import auroc, cached_embedder, interval

from semvol_guard.scoring.scorer import Meter

SAMPLES = 3
# Its rows are model-written and model-labelled, so it stays out of the mean.
MODEL_WRITTEN = "applications"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--skip", type=int, default=0, help="use the samples after this many")
    arguments = parser.parse_args()
    meter, labelled = Meter(embedder=cached_embedder()), []
    print("| file | rows | AUROC | fine, flagged | wrong, flagged |\n" + "| --- " * 5 + "|")
    for path in sorted(arguments.folder.glob("*.jsonl")):
        rows = [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
        drawn = [row["samples"][: arguments.skip + SAMPLES][-SAMPLES:] for row in rows]
        scores = [
            meter.answers(row["answer"], samples, row["question"])
            for row, samples in zip(rows, drawn, strict=True)
        ]
        values, flagged = np.array([(score.value, score.uncertain) for score in scores]).T
        wrong = np.array([row.get("label") == 1 for row in rows])
        ranked = interval(auroc, [(wrong, values)]) if wrong.any() else ""
        fine, caught = (
            interval(np.mean, [(flagged[among],)]) if among.any() else ""
            for among in (~wrong, wrong)
        )
        print(f"| {path.stem} | {len(rows)} | {ranked} | {fine} | {caught} |")
        if wrong.any() and path.stem != MODEL_WRITTEN:
            labelled.append((wrong, values))
    if not labelled:
        parser.error(f"{arguments.folder} holds no .jsonl file with labels")
    print(f"\nMean AUROC of {len(labelled)} files: {interval(auroc, labelled)}")


if __name__ == "__main__":
    main()
