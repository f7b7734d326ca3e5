"""The calls between which a user may be asked to choose."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from semvol_guard.core.messages import ToolCall
from semvol_guard.judging.material import Material
from semvol_guard.routing.checks.call_check import Ruling
from semvol_guard.routing.checks.tool_calls import KeyPath, leaves, plain
from semvol_guard.scoring.result import Dispute
from semvol_guard.scoring.review.quotes import Quotable

Choice = tuple[ToolCall, ...]


def menu_of(ruling: Ruling, material: Material) -> tuple[Choice, ...]:
    """The calls to offer: two or more, or none. They differ only in values from the material."""
    if not (ruling.unclear and ruling.score):
        return ()
    own, *drafts = (
        tuple(ToolCall(c.name, plain(c.arguments)) for c in each) for each in ruling.calls
    )
    rivals = (each for dispute in ruling.score.disputes for each in _rivals(own, dispute, material))
    names = [call.name for call in own]
    choices = [each for each in (own, *drafts, *rivals) if [c.name for c in each] == names]
    shared = set.intersection(*map(_values, choices))
    supplied = (
        each
        for each in choices
        if all(material.may_show(text) for _, text in _values(each) - shared)
    )
    menu = tuple({option_text(each): each for each in supplied}.values())
    return menu if len(menu) > 1 else ()


def option_text(choice: Choice) -> str:
    """A choice on one line, for a person."""

    def words(call: ToolCall) -> str:
        named = (f"{_last_name(path)} {value}" for path, value in leaves(call.arguments))
        return f"{call.name.replace('_', ' ').capitalize()}: {', '.join(named)}"

    return " ".join("; ".join(map(words, choice)).split())


def _last_name(path: KeyPath) -> str:
    return next((key for key in reversed(path) if isinstance(key, str)), "").replace("_", " ")


def _values(choice: Choice) -> set[tuple[KeyPath, str]]:
    return {(path, str(value)) for path, value in leaves([call.arguments for call in choice])}


def _rivals(own: Choice, dispute: Dispute, material: Material) -> Iterator[Choice]:
    """The call with another candidate in place of an ambiguous value.

    Its other values must be the user's own words. An amount that was looked up for one order
    would be wrong for the next.
    """
    values = list(leaves([call.arguments for call in own]))
    places = [(path, each) for path, each in values if Quotable(str(each)).find(dispute.text)]
    said = Quotable("\n".join(turn.text for turn in material.turns if turn.role == "user"))
    rest = (each for path, each in values if (path, each) not in places)
    if dispute.status != "ambiguous" or len(places) != 1 or not all(map(said.find, rest)):
        return
    [(path, value)] = places
    for other in dispute.others:
        with suppress(ValueError):
            arguments: Any = copy.deepcopy([call.arguments for call in own])
            holder = arguments
            for key in path[:-1]:
                holder = holder[key]
            holder[path[-1]] = other if isinstance(value, str) else plain(float(other))
            yield tuple(ToolCall(c.name, each) for c, each in zip(own, arguments, strict=True))
