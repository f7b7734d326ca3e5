"""Finds a reviewer's quote in the text that it is said to come from."""

from __future__ import annotations

import re
from functools import cached_property
from itertools import chain

Span = tuple[int, int]

# Models drop or change these as they copy: spaces, emphasis, quotation marks and escapes.
_LOOSE = r"""\s*_`"'“”‘’\\"""
_KEPT = re.compile(f"[^{_LOOSE}]+")
# In JSON, the backslash of `\\frac` or `C:\\temp` swallows the letter after it.
_SWALLOWED = str.maketrans("\b\f\n\r\t", "bfnrt")
_ELLIPSIS = re.compile(r"\[?(?:…|\.{3})\]?")
_PLAIN = str.maketrans("‐‑‒–—−İΣς", "------iσσ")
_LONGEST_QUOTE = 2000
_MOST_TRIES = 1000


class Quotable:
    """A text in which quotes are looked for, whatever their case, spacing and emphasis."""

    def __init__(self, text: str, start: int = 0) -> None:
        self.text, self._start = text, start
        self._bare = _bare(text[start:])

    def find(self, quote: object) -> Span | None:
        """The span of the quote as whole words, or `None`. An ellipsis in it may skip words."""
        if isinstance(quote, bool) or not isinstance(quote, str | int | float):
            return None
        written = str(quote)[:_LONGEST_QUOTE]
        whole = _bare(written)
        pieces = [piece.strip(",;:").rstrip(".!") for piece in _ELLIPSIS.split(whole)]
        tries = [whole], pieces, [_bare(written.translate(_SWALLOWED))]
        return next(filter(None, map(self._find_all, tries)), None)

    @cached_property
    def _places(self) -> list[int]:
        """Where each character of the bare text stands in the whole one."""
        runs = _KEPT.finditer(self.text, self._start)
        return list(chain.from_iterable(range(*run.span()) for run in runs))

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
        """Whether `at` is inside a word, so that "50" is not found in "1500".

        It never is in scripts from Thai (U+0E00) on, which may have no spaces.
        """
        pair = self.text[max(at - 1, 0) : at + 1]
        alike = pair.isdigit() or pair.isalpha()
        return len(pair) == 2 and alike and max(pair) < "\u0e00"


def _bare(text: str) -> str:
    # Map one character to one, so that positions hold: `lower` would turn "İ" into two.
    return "".join(_KEPT.findall(text)).translate(_PLAIN).lower()
