"""Finds a reviewer's quote in the text that it is said to come from."""

from __future__ import annotations

import re

Span = tuple[int, int]

# Models drop or change these as they copy: spaces, emphasis, quotation marks and escapes.
_LOOSE = r"""\s*_`"'“”‘’\\"""
_LOOSE_CHARACTER = re.compile(f"[{_LOOSE}]")
_ELLIPSIS = re.compile(r"\[?(?:…|\.{3})\]?")
_DASHES = str.maketrans("‐‑‒–—−", "------")
_LONGEST_QUOTE = 2000
_MOST_TRIES = 1000


class Quotable:
    """A text in which quotes are looked for, whatever their case, spacing and emphasis."""

    def __init__(self, text: str, start: int = 0) -> None:
        self.text = text
        kept = (at for at in range(start, len(text)) if not _LOOSE_CHARACTER.match(text, at))
        self._places = list(kept)
        self._bare = _lowered("".join(text[at] for at in self._places))

    def find(self, quote: object) -> Span | None:
        """Where the quote stands, as whole words. It may leave words out with an ellipsis."""
        if isinstance(quote, bool) or not isinstance(quote, str | int | float):
            return None
        whole = _lowered(_LOOSE_CHARACTER.sub("", str(quote)[:_LONGEST_QUOTE]))
        pieces = [piece.strip(",;:").rstrip(".!") for piece in _ELLIPSIS.split(whole)]
        return self._find_all([whole]) or self._find_all(pieces)

    def _find_all(self, pieces: list[str]) -> Span | None:
        spans: list[Span] = []
        for piece in filter(None, pieces):
            if (start := self._index(piece, spans[-1][1] if spans else 0)) is None:
                return None
            spans.append((start, start + len(piece)))
        return (self._places[spans[0][0]], self._places[spans[-1][1] - 1] + 1) if spans else None

    def _index(self, piece: str, start: int) -> int | None:
        for _ in range(_MOST_TRIES):
            if (start := self._bare.find(piece, start)) < 0:
                break
            first, last = self._places[start], self._places[start + len(piece) - 1]
            if not (self._splits_a_word(first) or self._splits_a_word(last + 1)):
                return start
            start += 1
        return None

    def _splits_a_word(self, at: int) -> bool:
        """So that "50" is not found in "1500". Scripts from Thai on may have no spaces."""
        pair = self.text[max(at - 1, 0) : at + 1]
        alike = pair.isdigit() or pair.isalpha()
        return len(pair) == 2 and alike and max(pair) < "\u0e00"


def _lowered(text: str) -> str:
    # One character for each, so that places hold.
    return "".join(character.lower()[0] for character in text.translate(_DASHES))
