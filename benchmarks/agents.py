"""How the guard judges real agents' writes, and their reports of them.

    python benchmarks/agents.py DATA/agents REPLIES.jsonl [--reviewer MODEL]

A scripted model plays each row's call or reply, in every sample too, so the source check alone
decides. The reviewer's replies are kept in REPLIES.jsonl (see measuring.py).
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from langchain_core.messages import AIMessage
from measuring import Reviewer, as_messages, read_lines, share

from semvol_guard import flush, guard, watch
from semvol_guard.testing import ScriptedModel


def faults(row: dict[str, Any], reply: Any, reviewer: Callable[[str], str]) -> set[str]:
    """The statuses that a guard in shadow mode finds in the first reply, if it does not pass."""
    tools = [row["call"]["name"]] if "call" in row else True
    with watch() as verdicts:
        model = guard(ScriptedModel(reply), reviewer=reviewer, check_tools=tools, shadow=True)
        model.invoke(as_messages(row))
        flush()
    score = verdicts[0].internal
    if score is None or not score.uncertain:
        return set()
    return {each.status for each in score.disputes} or {score.kind}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("replies", type=Path)
    parser.add_argument("--reviewer", help="writes the replies that are missing")
    given = parser.parse_args()
    calls, reports = (read_lines(given.data / f"{name}.jsonl") for name in ("calls", "reports"))
    with Reviewer(given.replies, given.reviewer) as reviewer:
        made = [
            {"name": r["call"]["name"], "args": r["call"]["arguments"], "id": "1"} for r in calls
        ]
        of_calls = [
            faults(row, AIMessage("", tool_calls=[call]), reviewer)
            for row, call in zip(calls, made, strict=True)
        ]
        of_reports = [faults(row, row["answer"], reviewer) for row in reports]
    measures = {
        "writes stopped": (calls, [each - {"forbidden"} for each in of_calls]),
        "writes stopped or sent back": (calls, of_calls),
        "reports flagged": (reports, of_reports),
        "reports found to be undone": (reports, [each & {"undone"} for each in of_reports]),
    }
    print("| measure | of the wrong ones | of the right ones |\n| --- | --- | --- |")
    for name, (rows, found) in measures.items():
        wrong, flagged = np.array([bool(r["label"]) for r in rows]), np.array([*map(bool, found)])
        print(f"| {name} | {share(flagged[wrong])} | {share(flagged[~wrong])} |")


if __name__ == "__main__":
    main()
