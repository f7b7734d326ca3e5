"""What a model saw besides the question, cut to a size that the guard's own prompts can carry."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, groupby

from semvol_guard.core.messages import Turn

_RECENT_TURNS = 12
_PIECE = re.compile(r".{1,400}(?:\n+|[.!?。]\s+|\Z)|.{1,400}", re.DOTALL)
_WORD = re.compile(r"[^\W\u3040-\u9fff]{2,}|[\u3040-\u9fff]")
# Of a longer text only the two ends are searched, which bounds the work.
_LONGEST_SEARCHED = 200_000
_GAP = "[…]"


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


def _spelt_out(turn: Turn) -> Turn:
    calls = (
        f"Calls {call.name}({json.dumps(call.arguments, ensure_ascii=False, default=str)})"
        for call in turn.tool_calls
    )
    return replace(turn, text="\n".join(filter(None, (turn.text, *calls))), tool_calls=())
