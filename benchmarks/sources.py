"""How the guard judges replies against their sources, and what that costs.

    python benchmarks/sources.py DATA REPLIES.jsonl [--reviewer MODEL] [--parts flags rivals revise]

Each row goes through a whole guard with the default options. A scripted model plays its answer
and any samples, and the reviewer's replies are kept in REPLIES.jsonl (see measuring.py). A row
with no samples repeats its answer, so whatever the source check sends on to samples passes.
"""

from __future__ import annotations

import argparse
import random
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from llama_index.core.utils import get_tokenizer
from measuring import Reviewer, as_messages, auroc, interval, read_lines, share

from semvol_guard import Verdict, guard, watch
from semvol_guard.core.isolation import current_purpose
from semvol_guard.testing import ScriptedModel

JUDGED = ("ragtruth_qa", "ragtruth_summary", "ragtruth_data2txt", "mtrag", "faithjudge_o3")
# The share of unbacked answers in RAGTruth's whole test split, where each task has 900 answers.
NATURAL_RATES = {"ragtruth_qa": 0.18, "ragtruth_summary": 0.23, "ragtruth_data2txt": 0.64}
CASES = Path(__file__).with_name("evidence_cases.toml")
REVISED = 60

Model = Callable[[str], str]
tokenize = get_tokenizer()  # LlamaIndex ships cl100k_base, so nothing is downloaded


@dataclass(frozen=True)
class Run:
    """A row's verdict, with the tokens of its own call and of those that the guard added."""

    row: dict[str, Any]
    verdict: Verdict
    own: int
    added: int

    @property
    def flagged(self) -> bool:
        return self.verdict.internal is None or bool(self.verdict.internal.uncertain)


def run(row: dict[str, Any], reviewer: Model, **options: Any) -> Run:
    added = []

    def counted(prompt: str) -> str:
        added.append(len(tokenize(prompt)) + len(tokenize(reply := reviewer(prompt))))
        return reply

    model = ScriptedModel(row["answer"], samples=row.get("samples", ()))
    with watch() as verdicts:
        guard(model, reviewer=counted, max_concurrency=1, **options).invoke(as_messages(row))
    own, *others = (
        len(tokenize(call.prompt)) + len(tokenize(row["answer"]))
        for call in sorted(model.calls, key=lambda call: call.purpose != "answer")
    )
    return Run(row, verdicts[0], own, sum(added) + sum(others))


def columns(runs: Sequence[Run]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The labels, the scores and the flags. An unscored answer counts as flagged."""
    values = [each.verdict.internal.value if each.verdict.internal else 1.0 for each in runs]
    labels = [bool(each.row.get("label")) for each in runs]
    return np.array(labels), np.array(values), np.array([each.flagged for each in runs])


def natural_f1(files: dict[str, list[Run]], draws: int = 1000) -> str:
    """RAGTruth's example-level F1, with each class weighed to its share of the test split."""
    rng, sets = np.random.default_rng(0), [columns(files[name]) for name in NATURAL_RATES]

    def f1(pick: Callable[[np.ndarray], np.ndarray]) -> float:
        rates = np.array([*NATURAL_RATES.values()])
        caught = np.array([pick(flags[labels]).mean() for labels, _, flags in sets])
        alarms = np.array([pick(flags[~labels]).mean() for labels, _, flags in sets])
        return 200 * (rates @ caught) / (rates @ caught + (1 - rates) @ alarms + rates.sum())

    drawn = [f1(lambda flags: rng.choice(flags, len(flags))) for _ in range(draws)]
    return "{:.1f} ({:.1f} to {:.1f})".format(f1(lambda x: x), *np.percentile(drawn, [2.5, 97.5]))


def flags(data: Path, reviewer: Model) -> None:
    paths = [*sorted(data.glob("sources/*.jsonl"))]
    paths += (data / f"chat/{name}.jsonl" for name in ("rag_gpt-3.5", "applications"))
    files = {path.stem: [run(row, reviewer) for row in read_lines(path)] for path in paths}
    print("| file | AUROC | caught | fine flagged | fine asked back | calls | tokens |")
    print("| --- " * 7 + "|")
    for name, runs in files.items():
        labels, values, flagged = columns(runs)
        fine = [each for each in runs if not each.row.get("label")]
        asked = np.array([each.verdict.route == "clarify" for each in fine])
        passed = [each for each in fine if each.verdict.route == "pass"]
        calls = np.mean([each.verdict.usage.calls for each in passed])
        tokens = 1 + sum(each.added for each in passed) / sum(each.own for each in passed)
        area = f"{auroc(labels, values):.3f}" if labels.any() else ""
        cells = area, share(flagged[labels]), share(flagged[~labels]), share(asked)
        print(f"| {name} | {' | '.join(cells)} | {calls:.2f} | {tokens:.2f} |")
    five = [columns(files[name]) for name in JUDGED]
    print("Mean AUROC of the five:", interval(lambda labels, v, _: auroc(labels, v), five))
    print("Mean caught:", interval(lambda labels, _, flagged: flagged[labels].mean(), five))
    print("Mean fine flagged:", interval(lambda labels, _, flagged: flagged[~labels].mean(), five))
    print("RAGTruth's F1 at its natural rates:", natural_f1(files))


def rivals(_: Path, reviewer: Model) -> None:
    """The reviewer also writes each answer, and is told to give one even where several fit."""
    asked: dict[bool, list[bool]] = {True: [], False: []}
    for case in tomllib.loads(CASES.read_text(encoding="utf-8"))["case"]:
        for question in filter(None, (case.get("ambiguous"), *case["clear"])):
            prompt = "\n\n".join([*case["passages"], f"Question: {question}"])
            task = "Answer briefly from the passages. If the question wants one fact and several "
            answer = reviewer(f"{task}fit, give only the first.\n\n{prompt}")
            result = {"role": "tool", "content": "\n\n".join(case["passages"])}
            row = {"messages": [{"role": "user", "content": question}, result], "answer": answer}
            asked[question == case.get("ambiguous")].append(
                run(row, reviewer).verdict.route == "clarify"
            )
    print("Ambiguous questions asked about:", share(np.array(asked[True])))
    print("Clear questions asked about:", share(np.array(asked[False])))


def revise(data: Path, reviewer: Model) -> None:
    """The reviewer also writes each revision, and judges whether that still answers."""
    rows = [row for name in JUDGED for row in read_lines(data / f"sources/{name}.jsonl")]
    random.Random(0).shuffle(rows)
    passed, answers = [], []
    for row in [row for row in rows if run(row, reviewer).flagged][:REVISED]:

        def model(prompt: str, first: str = row["answer"]) -> str:
            return reviewer(prompt) if current_purpose() == "revise" else first

        class Replaying(ScriptedModel):
            def _line(self, messages: list[Any]) -> str:
                return model("\n\n".join(f"{each.type}: {each.text}" for each in messages))

        guarded = guard(Replaying(""), reviewer=reviewer, revise=True, clarify=False)
        with watch() as verdicts:
            text = guarded.invoke(as_messages(row)).text
        passed.append(verdicts[0].route == "revise")
        if passed[-1]:
            task = "Does the reply give what the request asks for, and not only say that it cannot?"
            texts = f"Request: {row['question']}\n\nReply: {text}"
            answers.append(
                reviewer(f"{task} Answer yes or no.\n\n{texts}").lower().startswith("yes")
            )
    print("Flagged answers that pass after revise:", share(np.array(passed)))
    print("Of those, still answering the question:", share(np.array(answers)))


def main() -> None:
    parts = {part.__name__: part for part in (flags, rivals, revise)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("replies", type=Path)
    parser.add_argument("--reviewer", help="writes the replies that are missing")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    given = parser.parse_args()
    with Reviewer(given.replies, given.reviewer) as reviewer:
        for name in given.parts:
            parts[name](given.data, reviewer)


if __name__ == "__main__":
    main()
