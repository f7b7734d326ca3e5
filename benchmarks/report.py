"""The time and memory of `semvol-guard report` on a large log, and the size of its page.

    python benchmarks/report.py [--rows 100000] [--keep FOLDER]

The log is a made-up week in shadow mode: model-written requests, with random times and scores.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

from semvol_guard.core.usage import Spending

sys.path.append(str(Path(__file__).parents[1]))
from tests.reporting.made_up import call, dispute, row, write

TRAFFIC = tomllib.loads(Path(__file__).with_name("report_traffic.toml").read_text("utf-8"))
MODEL, CHECKER = "gpt-5.4", "gpt-5.4-mini"
DOLLARS_A_TOKEN = {MODEL: (2.5e-6, 1.5e-5), CHECKER: (7.5e-7, 4.5e-6)}


def spending(purpose, model, calls, read, written):
    cost = read * DOLLARS_A_TOKEN[model][0] + written * DOLLARS_A_TOKEN[model][1]
    return Spending(purpose, model, calls, read, written, cost)


def request(dice, scene):
    answer, samples = scene["answer"], scene.get("samples", ())
    name = f"{dice.getrandbits(128):032x}"
    context = [{"role": "system", "content": TRAFFIC["system"]}]
    context.append({"role": "user", "content": scene["question"]})
    if "passage" in scene:
        context.append({"role": "tool", "content": TRAFFIC["passages"][scene["passage"]]})
    read = dice.randint(500, 1400)
    spent = [spending("review" if samples else "sources", CHECKER, 1, read, dice.randint(15, 90))]
    spent += [spending("sample", MODEL, 3, 3 * read, 120)] * bool(samples or "call" in scene)
    disputes = [
        dispute(answer, text, status, source or None, others)
        for text, status, source, *others in scene.get("disputes", ())
    ]
    value = (
        dice.uniform(0.3 if samples else 0.45, 0.97) if disputes else dice.betavariate(1, 11) * 0.8
    )
    hour = 24 * dice.choice([0, 0, 1, 1, 2, 2, 3, 3, 3, 4, 4, 5, 6]) + dice.gauss(14, 4) % 24
    more = {"samples": samples, "disputes": disputes, "spent": spent}
    if dice.random() < 0.015:
        lost = {"limits": ("timeout",)}
        if dice.random() < 0.3:
            lost = {"errors": ("the source check failed (RateLimitError: too many requests)",)}
        value, more = None, {"spent": (), "verdict": lost | {"reason": "It could not be scored."}}
    elif not disputes and not scene.get("call"):
        value = min(value, 0.34)
    return (call if scene.get("call") else row)(
        name,
        value,
        question=scene["question"],
        answer=answer,
        context=context,
        minute=60 * hour,
        seconds=dice.lognormvariate(0, 0.4),
        shadow=True,
        model=MODEL,
        metadata={"channel": dice.choice(["web", "app"]), "visit": dice.randrange(10**6)},
        **more,
    )


def traffic(count):
    dice, scenes = random.Random(0), TRAFFIC["requests"]
    for scene in dice.choices(scenes, [each["weight"] for each in scenes], k=count):
        yield request(dice, scene)


def measure(*arguments):
    """The seconds, CPU seconds and peak megabytes of the command, and its summary."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "semvol_guard", "report", "--json", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        printed = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak, json.loads(printed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--keep", type=Path, help="leave the log and the page in this folder")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        log, page = (
            write(folder / "traffic.jsonl", traffic(arguments.rows)),
            folder / "traffic.html",
        )
        seconds, cpu, peak, summary = measure(log, "--out", page)
        assert summary["requests"] == arguments.rows
        print(f"log: {arguments.rows:,} rows, {log.stat().st_size / 1e6:.0f} MB")
        print(f"report --out: {seconds:.1f} s ({cpu:.1f} s of CPU), peak memory {peak:.0f} MB")
        print(f"page: {page.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
