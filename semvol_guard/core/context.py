"""What a model saw besides the question, cut to a size that the guard's own prompts can carry."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, groupby
from typing import Any

from semvol_guard._errors import InputError
from semvol_guard.core.messages import Turn

_RECENT_TURNS = 12
_PIECE = re.compile(r".{1,400}(?:\n+|[.!?。]\s+|\Z)|.{1,400}", re.DOTALL)
_WORD = re.compile(r"[^\W\u3040-\u9fff]{2,}|[\u3040-\u9fff]")
# Of a longer text only the two ends are searched, which bounds the work.
_LONGEST_SEARCHED = 200_000
_GAP = "[…]"
_ROLES = {
    **dict.fromkeys(("system", "developer"), "system"),
    **dict.fromkeys(("user", "human"), "user"),
    **dict.fromkeys(("assistant", "ai", "model"), "assistant"),
    **dict.fromkeys(("tool", "function"), "tool"),
}

Context = str | Sequence[Mapping[str, Any]]
"""As users give it: a text, or a list of `{"role", "content"}`."""


def excerpt(turns: Sequence[Turn], about: str, characters: int) -> tuple[Turn, ...]:
    """The system turns and the recent ones, with about `characters` of text in all.

    Short turns stay whole. A long one keeps its two ends and the parts most like `about`.
    """
    recent = len(turns) - _RECENT_TURNS
    kept = [_spelt_out(t) for at, t in enumerate(turns) if at >= recent or t.role == "system"]
    kept = [turn for turn in kept if turn.text or turn.images]
    left = characters
    for done, at in enumerate(sorted(range(len(kept)), key=lambda at: len(kept[at].text))):
        text = shortened(kept[at].text, about, left // (len(kept) - done))
        kept[at], left = replace(kept[at], text=text), left - len(text)
    return tuple(kept)


def shortened(text: str, about: str, characters: int) -> str:
    """At most `characters` of the text: its ends, then the pieces that share most with `about`."""
    if len(text) <= characters:
        return text
    if len(text) > _LONGEST_SEARCHED:
        text = text[: _LONGEST_SEARCHED // 2] + _GAP + text[-_LONGEST_SEARCHED // 2 :]
    pieces = _PIECE.findall(text)
    wanted = set(_WORD.findall(about.casefold()))
    held = [wanted.intersection(_WORD.findall(piece.casefold())) for piece in pieces]
    # A word that few pieces hold says more about which of them matter.
    holders = Counter(chain.from_iterable(held))
    merits = [sum(sorted(1 / holders[word] for word in words)) for words in held]
    chosen, left = set(), characters
    for at in (0, len(pieces) - 1, *sorted(range(len(pieces)), key=lambda at: -merits[at])):
        if at not in chosen and (cost := len(pieces[at]) + len(_GAP)) <= left:
            chosen.add(at)
            left -= cost
    if len(chosen) < 2:
        half = max(characters - len(_GAP), 0) // 2
        return (text[:half] + _GAP + text[len(text) - half :])[:characters]
    runs = groupby(range(len(pieces)), chosen.__contains__)
    return "".join("".join(pieces[at] for at in run) if kept else _GAP for kept, run in runs)


def as_turns(context: Context | None, question: str | None) -> tuple[Turn, ...]:
    """A user's `context` as turns. The question comes last, unless they already hold it."""
    if isinstance(context, str):
        turns = [Turn("system", context)]
    elif context is None or isinstance(context, list | tuple):
        turns = [_turn(message, at) for at, message in enumerate(context or ())]
    else:
        raise InputError(
            'context must be a text or a list of {"role", "content"}, '
            f"not {type(context).__name__}."
        )
    if question and not any(turn.role == "user" and question in turn.text for turn in turns):
        turns.append(Turn("user", question))
    return tuple(turns)


def as_messages(turns: Sequence[Turn]) -> list[dict[str, str]]:
    """Turns in the form that `as_turns` reads."""
    return [{"role": turn.role, "content": turn.text} for turn in turns]


def _turn(message: Any, at: int) -> Turn:
    fields = message if isinstance(message, Mapping) else {}
    role: Any = _ROLES.get(str(fields.get("role")).lower())
    content = fields.get("content") or ""
    if isinstance(content, list):  # blocks, as providers' own clients write them
        blocks = (block.get("text") if isinstance(block, Mapping) else block for block in content)
        content = "\n".join(block for block in blocks if isinstance(block, str))
    if role is None or not isinstance(content, str):
        raise InputError(
            f'context[{at}] must be {{"role", "content"}}, with a text as its content and '
            f'"system", "user", "assistant" or "tool" as its role, not {message!r:.80}.'
        )
    return Turn(role, content)


def _spelt_out(turn: Turn) -> Turn:
    calls = (
        f"Calls {call.name}({json.dumps(call.arguments, ensure_ascii=False, default=str)})"
        for call in turn.tool_calls
    )
    return replace(turn, text="\n".join(filter(None, (turn.text, *calls))), tool_calls=())
