"""Compares tool calls as data: any difference in a name or an argument is a disagreement."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Container, Sequence
from typing import Any

from semvol_guard.core.messages import Reply
from semvol_guard.scoring.result import Group, Score

NO_CALL = "no tool call"


def describe_calls(reply: Reply, risky: Container[str]) -> str:
    """The risky calls of a reply, or else its others, in a form that is equal for equal data."""
    calls = [call for call in reply.tool_calls if call.name in risky] or reply.tool_calls
    texts = (f"{call.name} {_canonical(call.arguments)}" for call in calls)
    return "; ".join(sorted(texts)) or NO_CALL


def score_calls(answer: Reply, samples: Sequence[Reply], risky: Container[str]) -> Score:
    """The share of the samples that would not make the answer's calls."""
    chosen = describe_calls(answer, risky)
    others = tuple(describe_calls(sample, risky) for sample in samples)
    share = sum(other != chosen for other in others) / len(others)
    groups = tuple(Group(*counted) for counted in Counter([chosen, *others]).most_common())
    return Score(share, 0.0, share > 0, others, groups=groups)


def _canonical(arguments: Any) -> str:
    def number(text: str) -> float | int:
        value = float(text)
        return int(value) if value.is_integer() else value

    plain = json.loads(json.dumps(arguments, default=str), parse_float=number)
    return json.dumps(plain, sort_keys=True, ensure_ascii=False)
