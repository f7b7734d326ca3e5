"""Scoring speed and AUROC beside UQLM's fastest embedding scorer, in one run.

    python -m venv PEER && PEER/bin/pip install uqlm "pyarrow==21.*"
    python benchmarks/peer.py DATA PEER/bin/python

UQLM runs in its own environment and is no dependency. Both sides score the same answers, one
request at a time, with nothing cached: short ones against five samples, and those of about 150
words against three. Times are CPU times, so UQLM's fixed sleep is left out.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from measuring import auroc, interval

from semvol_guard.files.rows import read_rows
from semvol_guard.scoring.scorer import Scorer

ANY_LENGTH, ABOUT_150 = range(10**6), range(125, 176)
# The files, how many samples are used, and the answers' lengths in words.
SETS = (
    ("answers/triviaqa_llama-3.2-3b", 5, ANY_LENGTH),
    ("answers/triviaqa_qwen2.5-3b", 5, ANY_LENGTH),
    ("long/wikibio_gpt-3", 3, ABOUT_150),
    ("chat/*", 3, ABOUT_150),
)

PEER = """
import json, sys, time, torch
from uqlm.black_box import CosineScorer
torch.set_num_threads(1)  # idle threads spin, which would count against it
scorer = CosineScorer("sentence-transformers/all-MiniLM-L6-v2")
scorer.evaluate(["warm"], [["up"]])
results = []
for answer, samples in json.load(sys.stdin):
    started = time.process_time()
    [similarity] = scorer.evaluate([answer], [samples])
    results.append((-float(similarity), time.process_time() - started))
print(json.dumps(results))
"""


def ours(rows, samples: int) -> list[tuple[float, float]]:
    scorer, results = Scorer(), []
    scorer.warm_up()
    for row in rows:
        forget(scorer)
        started = time.process_time()
        score = scorer.answers(row.answer, row.samples[:samples], row.question)
        results.append((score.value, time.process_time() - started))
    return results


def forget(scorer: Scorer) -> None:
    """Empty the cache of vectors, and every cache of words."""
    scorer.embedder._cache.clear()
    for name, module in list(sys.modules.items()):
        if name.startswith("semvol_guard.scoring"):
            for value in vars(module).values():
                getattr(value, "cache_clear", lambda: None)()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("python", help="the Python of the environment that has UQLM")
    parser.add_argument("--rows", type=int, default=300, help="how many rows of each set")
    arguments = parser.parse_args()
    print("| answers | words | scorer | mean CPU ms | AUROC |\n| --- | --- | --- | --- | --- |")
    for name, samples, lengths in SETS:
        every = (
            r for path in sorted(arguments.data.glob(f"{name}.jsonl")) for r in read_rows(path)
        )
        rows = [row for row in every if len(row.answer.split()) in lengths][: arguments.rows]
        labels = np.array([bool(row.label) for row in rows])
        words = np.mean([len(row.answer.split()) for row in rows])
        given = json.dumps([(row.answer, row.samples[:samples]) for row in rows])
        printed = subprocess.check_output([arguments.python, "-c", PEER], input=given, text=True)
        values, seconds = np.array(ours(rows, samples)).T
        peer_values, peer_seconds = np.array(json.loads(printed.splitlines()[-1])).T
        for scorer, took, scores in (
            ("semvol-guard", seconds, values),
            ("UQLM cosine", peer_seconds, peer_values),
        ):
            times = f" ({took.mean() / seconds.mean():.0f} times)" * (took is not seconds)
            quality = interval(auroc, [(labels, scores)]) if lengths is ANY_LENGTH else ""
            print(
                f"| {name} | {words:.0f} | {scorer} | {1000 * took.mean():.1f}{times} | {quality} |"
            )


if __name__ == "__main__":
    main()
