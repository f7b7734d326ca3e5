"""How often the guard asks back inside an application, under order="query_first".

Usage: python benchmarks/questions_in_context.py DATA MODULE:FUNCTION

The function takes a prompt and returns a capable model's reply, sampled afresh at each call. It
writes the readings and answers them. The application's own reply is fixed, so the question check
alone decides.
"""

from __future__ import annotations

import argparse
import json
import pkgutil
import re
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path

from langchain_core.messages import ToolMessage
from scipy.stats import binomtest

from semvol_guard import Verdict, guard, watch
from semvol_guard.testing import ScriptedModel

Turns = Sequence[Sequence[str]]


def verdict_on(turns: Turns, rewriter: Callable[[str], str]) -> Verdict:
    messages = [
        ToolMessage(text, tool_call_id="call") if role == "tool" else (role, text)
        for role, text in turns
    ]
    model = guard(ScriptedModel("Here it is."), rewriter=rewriter, order="query_first")
    with watch() as verdicts:
        model.invoke(messages)
    return verdicts[0]


def offers_a_choice(options: Sequence[str], choices: Sequence[str]) -> bool:
    """Whether at least two of the choices each have an option to themselves."""
    named = [[c for c in choices if re.search(rf"\b(?:{c})", text, re.I)] for text in options]
    return len({each[0] for each in named if len(each) == 1}) > 1


def report(name: str, verdicts: Sequence[Verdict], counted: Sequence[bool]) -> None:
    low, high = binomtest(sum(counted), len(counted)).proportion_ci(method="wilson")
    unscored = sum(verdict.external is None for verdict in verdicts)
    print(f"| {name} | {sum(counted)} of {len(counted)} | {low:.0%} to {high:.0%} | {unscored} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds chat/")
    parser.add_argument("model", type=pkgutil.resolve_name, help="MODULE:FUNCTION")
    parser.add_argument("--show", action="store_true", help="print what was asked")
    given = parser.parse_args()
    lines = (given.data / "chat/applications.jsonl").read_text("utf-8").splitlines()
    rows = [row for row in map(json.loads, lines) if not row["label"]]
    cases = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))["case"]
    unclear = [case for case in cases if "choices" in case]
    sets = {
        "fine": [[(m["role"], m["content"]) for m in row["messages"]] for row in rows],
        "settled by the context": [case["turns"] for case in cases if "choices" not in case],
        "in need of asking": [case["turns"] for case in unclear],
    }
    print("| questions | asked about | 95% interval | unscored |\n| --- | --- | --- | --- |")
    for name, requests in sets.items():
        verdicts = [verdict_on(turns, given.model) for turns in requests]
        report(name, verdicts, [verdict.route == "clarify" for verdict in verdicts])
        for verdict in verdicts if given.show else ():
            print(f"    {verdict.route}: {verdict.question!r} {verdict.options}")
    pairs = zip(verdicts, unclear, strict=True)
    useful = [offers_a_choice(verdict.options, case["choices"]) for verdict, case in pairs]
    report("the same, with two real choices or more", verdicts, useful)


if __name__ == "__main__":
    main()
