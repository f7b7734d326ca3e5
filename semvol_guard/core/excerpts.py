"""What a model saw besides the question, cut to a size that the guard's own prompts can carry."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, groupby

from semvol_guard.core.messages import Turn

_RECENT_TURNS = 12
_PIECE = re.compile(r".{1,400}(?:\n+|[.!?。]\s+|\Z)|.{1,400}", re.DOTALL)
_WORD = re.compile(r"[^\W\u3040-\u9fff]{2,}|[\u3040-\u9fff]")
# To bound the work, a text is searched only at its two ends once it exceeds both this many
# characters and this multiple of the size that it is cut to.
_LEAST_SEARCHED, _SEARCHED_TIMES = 200_000, 25
GAP = "[…]"


def excerpt(turns: Sequence[Turn], about: str, characters: int) -> tuple[Turn, ...]:
    """The turns that bear most on a reply, cut to about `characters` in all."""
    return fitted(spelt_out([turns[at] for at in sorted(bearing_turns(turns))]), about, characters)


def bearing_turns(turns: Sequence[Turn]) -> set[int]:
    """The indices of the system turns, the user's last turn and the recent ones."""
    asked = [at for at, turn in enumerate(turns) if turn.role == "user"][-1:]
    system = (at for at, turn in enumerate(turns) if turn.role == "system")
    return {*system, *asked, *range(len(turns))[-_RECENT_TURNS:]}


def spelt_out(turns: Sequence[Turn]) -> tuple[Turn, ...]:
    """Each turn that holds anything, with its documents and its calls written into its text."""
    return tuple(turn for turn in map(Turn.spelt_out, turns) if turn.text or turn.images)


def fitted(turns: Sequence[Turn], about: str, characters: int) -> tuple[Turn, ...]:
    """All the turns, with about `characters` of text in all.

    Short turns stay whole. A long one keeps its two ends and the parts most like `about`.
    """
    kept, left = list(turns), characters
    for done, at in enumerate(sorted(range(len(kept)), key=lambda at: len(kept[at].text))):
        text = shortened(kept[at].text, about, left // (len(kept) - done))
        kept[at], left = replace(kept[at], text=text), left - len(text)
    return tuple(kept)


def shortened(text: str, about: str, characters: int) -> str:
    """At most `characters` of the text: its ends, then the pieces that share most with `about`."""
    if len(text) <= characters:
        return text
    if len(text) > (searched := max(_LEAST_SEARCHED, _SEARCHED_TIMES * characters)):
        text = text[: searched // 2] + GAP + text[-searched // 2 :]
    pieces = _PIECE.findall(text)
    wanted = set(_WORD.findall(about.casefold()))
    held = [wanted.intersection(_WORD.findall(piece.casefold())) for piece in pieces]
    # A word that few pieces hold says more about which of them matter.
    holders = Counter(chain.from_iterable(held))
    merits = [sum(sorted(1 / holders[word] for word in words)) for words in held]
    chosen, left = set(), characters
    for at in (0, len(pieces) - 1, *sorted(range(len(pieces)), key=lambda at: -merits[at])):
        if at not in chosen and (cost := len(pieces[at]) + len(GAP)) <= left:
            chosen.add(at)
            left -= cost
    if len(chosen) < 2:
        half = max(characters - len(GAP), 0) // 2
        return (text[:half] + GAP + text[len(text) - half :])[:characters]
    runs = groupby(range(len(pieces)), chosen.__contains__)
    return "".join("".join(pieces[at] for at in run) if kept else GAP for kept, run in runs)
