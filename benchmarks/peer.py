"""Scoring speed and AUROC beside UQLM's fastest embedding scorer, in one run.

    python -m venv PEER && PEER/bin/pip install uqlm "pyarrow==21.*"
    python benchmarks/peer.py DATA PEER/bin/python

UQLM runs in its own environment and is no dependency. Both sides score the same answers against
their first five samples, one request at a time, with nothing cached.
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
from semvol_guard.scoring.scorer import Meter

FILES = ("triviaqa_llama-3.2-3b", "triviaqa_qwen2.5-3b")
ROWS, SAMPLES = 300, 5

# UQLM's evaluate() ends with a fixed sleep, so it is timed both as it is and without that.
PEER = """
import json, sys, time
from uqlm.black_box import CosineScorer
scorer, sleep, slept = CosineScorer("sentence-transformers/all-MiniLM-L6-v2"), time.sleep, []
time.sleep = lambda seconds: (slept.append(seconds), sleep(seconds))
scorer.evaluate(["warm"], [["up"]])
results = []
for answer, samples in json.load(sys.stdin):
    slept.clear()
    started = time.perf_counter()
    [similarity] = scorer.evaluate([answer], [samples])
    took = time.perf_counter() - started
    results.append((-float(similarity), took, took - sum(slept)))
print(json.dumps(results))
"""


def ours(rows) -> list[tuple[float, float]]:
    meter, results = Meter(), []
    meter.warm_up()
    for row in rows:
        forget(meter)
        started = time.perf_counter()
        score = meter.answers(row.answer, row.samples[:SAMPLES], row.question)
        results.append((score.value, time.perf_counter() - started))
    return results


def forget(meter: Meter) -> None:
    """Empty the cache of vectors, and every cache of words."""
    meter.embedder._cache.clear()
    for name, module in list(sys.modules.items()):
        if name.startswith("semvol_guard.scoring"):
            for value in vars(module).values():
                getattr(value, "cache_clear", lambda: None)()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("python", help="the Python of the environment that has UQLM")
    arguments = parser.parse_args()
    print("| answers | scorer | mean ms | AUROC |\n| --- | --- | --- | --- |")
    for name in FILES:
        rows = list(read_rows(arguments.data / "answers" / f"{name}.jsonl"))[:ROWS]
        labels = np.array([bool(row.label) for row in rows])
        given = json.dumps([(row.answer, row.samples[:SAMPLES]) for row in rows])
        printed = subprocess.check_output([arguments.python, "-c", PEER], input=given, text=True)
        values, seconds = np.array(ours(rows)).T
        peer_values, peer_seconds, awake = np.array(json.loads(printed.splitlines()[-1])).T
        for scorer, took, scores in (
            ("semvol-guard", seconds, values),
            ("UQLM cosine", peer_seconds, peer_values),
            ("UQLM cosine, its sleep left out", awake, peer_values),
        ):
            times = f" ({took.mean() / seconds.mean():.0f} times)" * (took is not seconds)
            quality = interval(auroc, [(labels, scores)])
            print(f"| {name} | {scorer} | {1000 * took.mean():.1f}{times} | {quality} |")


if __name__ == "__main__":
    main()
