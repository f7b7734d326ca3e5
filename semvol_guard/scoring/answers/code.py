"""Compare the code in replies by its tokens, without comments or the names that it makes up."""

from __future__ import annotations

import re
from collections import defaultdict
from itertools import pairwise

_FENCED = re.compile(r"^[ \t]{0,24}```[\w+#-]{0,20}[ \t]*\n(.*?)(?:```|\Z)", re.DOTALL | re.M)
_BARE = re.compile(
    r"(?:SELECT\s(?=[\s\S]{0,2000}\bFROM\b)|WITH \w+ AS\b|INSERT INTO|UPDATE \w+ SET|DELETE FROM"
    r"|CREATE TABLE|def \w+\(|class \w+[:(]|function \w+\(|import [\w.]+(?: as \w+)?\n"
    r"|from [\w.]+ import )"
)
_COMMENT = re.compile(r'""".*?(?:"""|\Z)|/\*.*?(?:\*/|\Z)|(?<!\S)(?:#|//|--) [^\n]*', re.DOTALL)
_TOKEN = re.compile(r"\w+|[<>=!]=|[^\w\s;\"'`]")
_MADE_UP = re.compile(
    r"(?im)\bas (\w+)|^[ \t]{0,24}(?:(?:let|var|const) )?(\w+) =(?!=)|\bfor (\w+)"
)
_REACH = 2


def split_code(reply: str) -> tuple[str, str]:
    """The code of a reply (empty if it has none), and the prose around it."""
    if blocks := _FENCED.findall(reply):
        return "\n".join(blocks), _FENCED.sub("", reply)
    return (reply, "") if _BARE.match(reply) else ("", reply)


class Code:
    """A piece of code, reduced for comparing."""

    def __init__(self, text: str) -> None:
        text = _COMMENT.sub("", text).lower()
        made_up = {name for names in _MADE_UP.findall(text) for name in names}
        tokens = ["_" if t in made_up else t for t in _TOKEN.findall(text)]
        self._parts = {*tokens, *pairwise(tokens)}
        self._places: defaultdict[tuple[str, ...], set[str]] = defaultdict(set)
        for at, token in enumerate(tokens):
            around = (*tokens[max(at - _REACH, 0) : at], "", *tokens[at + 1 : at + 1 + _REACH])
            if token not in "_()[]{},.:":
                self._places[around].add(token)

    def overlap(self, other: Code) -> float:
        """The share of their tokens, and of pairs of tokens, that the two have in common."""
        return 2 * len(self._parts & other._parts) / (len(self._parts) + len(other._parts) or 1)

    def contradict(self, other: Code) -> bool:
        """Whether one has another operator, value or function in the very same place."""
        return any(
            self._places[place].isdisjoint(other._places[place])
            for place in self._places.keys() & other._places.keys()
        )
