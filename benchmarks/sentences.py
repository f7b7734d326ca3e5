"""How well `score_sentences` finds the wrong sentences of long answers.

Usage: python benchmarks/sentences.py DATA

The even rows are for choosing the method and its constants. The odd rows are held out.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from measuring import auroc, balanced_accuracy, interval
from numpy.typing import NDArray
from sklearn.metrics import average_precision_score

from semvol_guard import score_sentences
from semvol_guard.files.rows import Row, read_rows
from semvol_guard.scoring.answers import sentences

MEASURES = {
    "AUC-PR": average_precision_score,
    "AUROC": auroc,
    "wrong, marked": lambda wrong, values: np.mean(values[wrong] > sentences.THRESHOLD),
    "right, marked": lambda wrong, values: np.mean(values[~wrong] > sentences.THRESHOLD),
    "share wrong": lambda wrong, _: np.mean(wrong),
}


def labelled_values(row: Row, samples: int) -> list[float]:
    """For each sentence as the data set splits it, the score that overlaps it most."""
    scores = score_sentences(row.answer, row.samples[:samples])
    values, end = [], 0
    for sentence in row.extra["sentences"]:
        start = row.answer.index(sentence, end)
        end = start + len(sentence)
        overlaps = [min(end, score.span[1]) - max(start, score.span[0]) for score in scores]
        values.append(scores[np.argmax(overlaps)].value)
    return values


def labels_of(rows: Sequence[Row]) -> list[NDArray[np.bool_]]:
    return [np.array(row.extra["sentence_labels"], dtype=bool) for row in rows]


def report(name: str, rows: Sequence[Row], samples: int) -> None:
    labels = labels_of(rows)
    started = time.process_time()
    values = [labelled_values(row, samples) for row in rows]
    milliseconds = 1000 * (time.process_time() - started) / len(rows)

    def cell(measure: str) -> str:
        # Whole answers are resampled, since their sentences are not independent.
        def over(picked: NDArray[np.int_]) -> float:
            columns = (np.concatenate([part[i] for i in picked]) for part in (labels, values))
            return float(MEASURES[measure](*columns))

        return interval(over, [[np.arange(len(rows))]])

    print(f"| {name} | {samples} | {' | '.join(map(cell, MEASURES))} | {milliseconds:.0f} |")


def show_constants(rows: Sequence[Row]) -> None:
    wrong = np.concatenate(labels_of(rows))
    alone = [sentences.doubts(row.extra["sentences"], row.samples) for row in rows]
    for weight in (0, 0.1, 0.2, 0.3, 0.5):
        values = np.concatenate([sentences.in_context(doubts, weight) for doubts in alone])
        accuracies = ", ".join(
            f"{balanced_accuracy(wrong, values > threshold):.3f} at {threshold}"
            for threshold in (0.6, 0.7, 0.75, 0.8, 0.9)
        )
        area = average_precision_score(wrong, values)
        print(f"Even rows, context weight {weight}: AUC-PR {area:.3f}; balanced {accuracies}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds long/")
    rows = list(read_rows(parser.parse_args().data / "long" / "wikibio_gpt-3.jsonl"))
    show_constants(rows[::2])
    print(f"\n| answers | samples | {' | '.join(MEASURES)} | CPU ms an answer |")
    print("| --- " * (len(MEASURES) + 3) + "|")
    report("all", rows, 20)
    for samples in (20, 5, 3):
        report("held out", rows[1::2], samples)


if __name__ == "__main__":
    main()
