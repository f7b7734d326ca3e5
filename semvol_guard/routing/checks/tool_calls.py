"""Compares tool calls as data: the names, and the arguments that count, must be equal."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Container, Sequence
from typing import Any

from semvol_guard.core.messages import Prompt, Reply, Tool
from semvol_guard.routing.tool_policy import ToolPolicy
from semvol_guard.scoring.result import Group, Score

NO_CALL = "no tool call"


def describe_calls(reply: Reply, risky: ToolPolicy, tools: Sequence[Tool] | None = None) -> str:
    """The risky calls of a reply, or else its others, in a form that is equal for equal data."""
    calls = [call for call in reply.tool_calls if call.name in risky] or reply.tool_calls
    counted = (call.arguments if tools is None else risky.counted(call, tools) for call in calls)
    texts = (f"{call.name} {_canonical(each)}" for call, each in zip(calls, counted, strict=True))
    return "; ".join(sorted(texts)) or NO_CALL


def score_calls(
    answer: Reply, samples: Sequence[Reply], risky: ToolPolicy, tools: Sequence[Tool]
) -> Score:
    """The share of the samples that would not make the answer's calls."""
    chosen = describe_calls(answer, risky, tools)
    others = tuple(describe_calls(sample, risky, tools) for sample in samples)
    share = sum(other != chosen for other in others) / len(others)
    groups = tuple(Group(*counted) for counted in Counter([chosen, *others]).most_common())
    return Score(share, 0.0, share > 0, others, groups=groups)


def calls_risky_tool(reply: Reply, risky: Container[str]) -> bool:
    """Whether the reply calls a tool whose calls are checked."""
    return any(call.name in risky for call in reply.tool_calls)


def has_acted(prompt: Prompt, risky: Container[str]) -> bool:
    """Whether a checked tool has been called since the user last spoke."""
    since = prompt.turns[prompt.last_user_turn + 1 :]
    return any(call.name in risky for turn in since for call in turn.tool_calls)


def _canonical(arguments: Any) -> str:
    def number(text: str) -> float | int:
        value = float(text)
        return int(value) if value.is_integer() else value

    plain = json.loads(json.dumps(arguments, default=str), parse_float=number)
    return json.dumps(plain, sort_keys=True, ensure_ascii=False)
