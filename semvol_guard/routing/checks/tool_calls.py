"""Compares tool calls as data: where the calls of a sample differ from those of the answer."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from semvol_guard.core.messages import Prompt, Reply, Tool, ToolCall
from semvol_guard.routing.tool_policy import ToolPolicy

NO_CALL = "no tool call"

KeyPath = tuple[str | int, ...]

_WORD = re.compile(r"\w+")
# A word with a digit in it, or an address. Its inner signs are part of it, as in "4.90".
_DATUM = re.compile(r"[-+$€£]?\w[\w.,:/@+-]*\w|\w")


@dataclass(frozen=True)
class Difference:
    """One way in which a sample departs from a call. With no `path`, it calls another tool."""

    tool: str
    path: KeyPath
    own: Any
    other: Any

    @property
    def may_be_harmless(self) -> bool:
        """Whether a checker may excuse the difference: never a changed identifier or amount."""
        if not self.path:
            return bool(self.other != NO_CALL)
        texts = [each for each in (self.own, self.other) if each is not None]
        if not all(isinstance(each, str) for each in texts) or not any(map(is_prose, texts)):
            return False
        own, other = (_data(each or "") for each in (self.own, self.other))
        return own <= other or other <= own

    @property
    def is_punctuation(self) -> bool:
        """Whether two texts have the same words and figures in the same order."""
        if not (self.path and self.own and self.other and self.may_be_harmless):
            return False
        words = [_WORD.findall(each.casefold()) for each in (self.own, self.other)]
        return words[0] == words[1] and _data(self.own) == _data(self.other)


def is_prose(value: Any) -> bool:
    """Whether a value is a text of several words, which could be worded in another way."""
    return isinstance(value, str) and (len(value.split()) > 1 or max(value, default="") >= "\u0e00")


def checked_calls(reply: Reply, policy: ToolPolicy, tools: Sequence[Tool]) -> list[ToolCall]:
    """The reply's calls of checked tools, each with only the arguments that count."""
    calls = policy.calls_in(reply)
    return [ToolCall(call.name, plain(policy.counted(call, tools))) for call in calls]


def describe_calls(reply: Reply, policy: ToolPolicy, tools: Sequence[Tool] | None = None) -> str:
    """The checked calls of a reply, or else its others, in a form that is equal for equal data.

    Given the `tools`, it has only the arguments that count.
    """
    calls = policy.calls_in(reply) if tools is None else checked_calls(reply, policy, tools)
    texts = (f"{call.name} {_canonical(call.arguments)}" for call in calls or reply.tool_calls)
    return "; ".join(sorted(texts)) or NO_CALL


def differences(
    answer: Reply, sample: Reply, policy: ToolPolicy, tools: Sequence[Tool]
) -> list[Difference]:
    """How a sample's calls differ from the answer's.

    Empty if the sample agrees, makes only some of the calls, or calls unchecked tools.
    """
    ours, theirs = (
        [_without_defaults(call, tools) for call in checked_calls(each, policy, tools)]
        for each in (answer, sample)
    )
    # A call that the answer repeats more often than the sample is not just a later step.
    repeated = [call for call in ours if ours.count(call) > theirs.count(call) > 0]
    if repeated or not sample.tool_calls:
        name = (repeated or ours)[0].name
        return [Difference(name, (), name, NO_CALL)]
    unmatched = [call for call in ours if call not in theirs]
    found: list[Difference] = []
    for other in (call for call in theirs if call not in ours and unmatched):
        alike = [[*_changes(own, other)] for own in unmatched if own.name == other.name]
        name = unmatched[0].name
        found.extend(min(alike or [[Difference(name, (), name, other.name)]], key=lambda d: len(d)))
    return found


def leaves(value: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Each plain value in nested arguments, with the keys and indices that lead to it."""
    if isinstance(value, Mapping | list):
        for key, inner in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from leaves(inner, (*path, key))
    elif value is not None:
        yield path or ("",), value


def called_this_turn(prompt: Prompt) -> set[str]:
    """The tools that have been called since the user last spoke."""
    since = prompt.turns[prompt.last_user_turn + 1 :]
    return {call.name for turn in since for call in turn.tool_calls}


def was_sent_back(prompt: Prompt) -> bool:
    """Whether the model has had its second chance since the user last spoke."""
    return any(turn.sent_back for turn in prompt.turns[prompt.last_user_turn + 1 :])


def plain(arguments: Any) -> Any:
    """The arguments as JSON types, in which 20.0 is 20."""

    def number(text: str) -> float | int:
        value = float(text)
        return int(value) if value.is_integer() else value

    return json.loads(json.dumps(arguments, default=str), parse_float=number)


def _changes(own: ToolCall, other: ToolCall) -> Iterator[Difference]:
    ours, theirs = dict(leaves(own.arguments)), dict(leaves(other.arguments))
    for path in {**ours, **theirs}:
        if ours.get(path) != theirs.get(path):
            yield Difference(own.name, path, ours.get(path), theirs.get(path))


def _without_defaults(call: ToolCall, tools: Sequence[Tool]) -> ToolCall:
    """The call without the arguments whose value equals their default in the tool's schema."""
    if not isinstance(call.arguments, dict):
        return call
    schema = next((tool.schema for tool in tools if tool.name == call.name), None) or {}
    described = schema.get("properties", {}).items()
    usual = {name: each.get("default") for name, each in described if isinstance(each, Mapping)}
    return ToolCall(call.name, {k: v for k, v in call.arguments.items() if v != usual.get(k)})


def _data(text: str) -> set[str]:
    words = _DATUM.findall(text.casefold())
    return {word for word in words if "@" in word or any(map(str.isdigit, word))}


def _canonical(arguments: Any) -> str:
    return json.dumps(plain(arguments), sort_keys=True, ensure_ascii=False)
