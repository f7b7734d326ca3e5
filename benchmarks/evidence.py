"""How often the passages check asks a needless question, and how often it catches ambiguity.

Usage: python benchmarks/evidence.py DATA [--model NAME] [--questions N] [--half tuning] [--show]

Even SQuAD articles and even made-up cases are for choosing the rules. The odd ones are held out.
The model's replies are kept on disk, so a second run is quick.
"""

from __future__ import annotations

import argparse
import functools
import json
import random
import shelve
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from measuring import CACHE, cached_embedder
from scipy.stats import binomtest

from semvol_guard import guard, watch
from semvol_guard.core.isolation import current_purpose
from semvol_guard.local.model_names import load_model

PASSAGES = 4
CASES = Path(__file__).with_name("evidence_cases.toml")


@dataclass(frozen=True)
class Case:
    question: str
    passages: Sequence[str]


def squad_cases(data: Path, half: int, count: int) -> list[Case]:
    """Questions with the paragraphs nearest to them, out of all articles."""
    articles = json.loads((data / "benchmarks" / "squad_dev-v1.1.json").read_bytes())["data"]
    texts = [paragraph["context"] for article in articles for paragraph in article["paragraphs"]]
    questions = sorted(
        {qa["question"] for a in articles[half::2] for p in a["paragraphs"] for qa in p["qas"]}
    )
    random.Random(0).shuffle(questions)
    embedder = cached_embedder()
    nearness = embedder.embed(questions[:count]) @ embedder.embed(texts).T
    return [
        Case(question, [texts[index] for index in np.argsort(-row)[:PASSAGES]])
        for question, row in zip(questions, nearness, strict=False)
    ]


def made_up_cases(half: int) -> tuple[list[Case], list[Case]]:
    """The clear questions and the ambiguous ones."""
    cases = tomllib.loads(CASES.read_text(encoding="utf-8"))["case"][half::2]
    return (
        [Case(question, case["passages"]) for case in cases for question in case["clear"]],
        [Case(case["ambiguous"], case["passages"]) for case in cases if "ambiguous" in case],
    )


def remembering(name: str) -> Callable[[str], str]:
    """The model's greedy reply to a prompt."""
    model = functools.cache(lambda: load_model(name))

    def reply(prompt: str) -> str:
        with shelve.open(CACHE / "replies") as replies:
            if (key := f"{name}\n{prompt}") not in replies:
                replies[key] = model().invoke(prompt, temperature=0).text
            return replies[key]

    return reply


def check(case: Case, reply: Callable[[str], str]) -> tuple[tuple[str, ...], int]:
    """The options that the guard offers, and the calls that the passages check made.

    Every other call gets a refusal, so that each question goes on to retrieval, and no answer
    that happens to name all the options excuses the check.
    """
    calls = []

    def model(prompt: str) -> str:
        if current_purpose() != "passage":
            return "I don't know."
        calls.append(prompt)
        return reply(prompt)

    with watch() as verdicts:
        guard(model, retriever=lambda _: case.passages, max_concurrency=1)(case.question)
    if verdicts[0].errors:
        raise SystemExit(verdicts[0].reason)
    return verdicts[0].options, len(calls)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", default="google/flan-t5-base")
    parser.add_argument("--questions", type=int, default=400, help="how many of SQuAD's")
    parser.add_argument("--half", choices=["tuning", "held-out"], default="held-out")
    parser.add_argument("--show", action="store_true", help="print each mistake")
    arguments = parser.parse_args()

    half, reply = int(arguments.half == "held-out"), remembering(arguments.model)
    clear, ambiguous = made_up_cases(half)
    sets = {
        "SQuAD, clear": squad_cases(arguments.data, half, arguments.questions),
        "made up, clear": clear,
        "made up, ambiguous": ambiguous,
    }
    print("| questions | asked back | 95% interval | calls a question |\n| --- | --- | --- | --- |")
    for name, cases in sets.items():
        results = [check(case, reply) for case in cases]
        asked = sum(bool(options) for options, _ in results)
        low, high = binomtest(asked, len(cases)).proportion_ci(method="wilson")
        calls = np.mean([count for _, count in results])
        print(f"| {name} | {asked} of {len(cases)} | {low:.1%} to {high:.1%} | {calls:.2f} |")
        for case, (options, _) in zip(cases, results, strict=True):
            if arguments.show and bool(options) != (cases is ambiguous):
                print(case.question, *options, sep="\n    ")


if __name__ == "__main__":
    main()
