"""Reading JSON values one at a time, from JSON Lines or from a list of any size."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any, TextIO

from semvol_guard._errors import InputError

PIECE = 1 << 16

# Byte-order marks turn up between rows where files were joined, Ctrl-Z at the end of DOS files.
_GAP = re.compile(r"[\s\ufeff\x1a]*")
_DECODER = json.JSONDecoder()
# An error this near to the end may be a literal or an escape that was cut in two.
_LONGEST_TOKEN = 12


def json_values(head: str, file: TextIO, source: str) -> Iterator[tuple[int, Any]]:
    """Each top-level value, or each item of a top-level list, with the line where it starts.

    `head` is the text that was already taken from `file`.
    """
    cursor = _Cursor(head, file, source)
    in_list = False
    while mark := cursor.peek():
        if mark == ("]" if in_list else "["):
            in_list = not in_list
            cursor.skip()
        elif mark == ",":
            cursor.skip()
        elif mark in "#/`":  # a comment, or the fence of a Markdown block
            cursor.skip_line()
        else:
            yield cursor.line, cursor.value()
    if in_list:
        raise InputError(f"{source}, line {cursor.line}: the file ends before its list's ']'.")


class _Cursor:
    """A place in a file, holding little more of it than the value being read."""

    def __init__(self, head: str, file: TextIO, source: str) -> None:
        self.line = 1
        self._text, self._at = head, 0
        self._file, self._source = file, source

    def peek(self) -> str:
        """Move to the next character that is not blank and return it, or "" at the end."""
        while True:
            if gap := _GAP.match(self._text, self._at):
                self._move(gap.end())
            if self._at < len(self._text) or not self._read():
                return self._text[self._at : self._at + 1]

    def skip(self) -> None:
        self._move(self._at + 1)

    def skip_line(self) -> None:
        while (end := self._text.find("\n", self._at)) < 0 and self._read():
            pass
        self._move(len(self._text) if end < 0 else end)

    def value(self) -> Any:
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                cut = error.msg.startswith("Unterminated") or (
                    len(self._text) - error.pos < _LONGEST_TOKEN
                )
                if not (cut and self._read()):
                    raise self._invalid(error) from None
            except (RecursionError, ValueError):
                raise InputError(
                    f"{self._source}, line {self.line}: the JSON is nested too deeply, "
                    "or has a number that is too long."
                ) from None
            else:
                self._move(end)
                return value

    def _invalid(self, error: json.JSONDecodeError) -> InputError:
        line = self.line + self._text.count("\n", self._at, error.pos)
        place = "" if line == self.line else f" on line {line}"
        near = self._text[max(self._at, error.pos - 20) : error.pos + 20]
        return InputError(
            f"{self._source}, line {self.line}: the row is not valid JSON "
            f"({error.msg.removesuffix(' at')}{place}, near {near!r}). Mend or remove it."
        )

    def _move(self, to: int) -> None:
        self.line += self._text.count("\n", self._at, to)
        self._at = to

    def _read(self) -> bool:
        """Take more text. Doubling what is held keeps the time for a long value linear."""
        held = self._text[self._at :]
        # With nothing held, one line is enough, so a row from a pipe is not kept waiting.
        more = self._file.read(len(held)) + self._file.readline(PIECE)
        if more:
            self._text, self._at = held + more, 0
        return bool(more)
