"""Reading JSON values one at a time, from JSON Lines or from a list of any size."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Iterator
from typing import Any, TextIO

from semvol_guard._errors import InputError
from semvol_guard.files.formats.cut_lines import end_of_cut

logger = logging.getLogger(__name__)

PIECE = 1 << 16

# Byte-order marks turn up between rows where files were joined, Ctrl-Z at the end of DOS files.
_GAP = re.compile(r"[\s\ufeff\x1a]*")
_LINE_END = re.compile(r"[ \t\r]*(\n|\Z)")
_DECODER = json.JSONDecoder()
# An error this near to the end may be a literal or an escape that was cut in two.
_LONGEST_TOKEN = 12


def json_values(head: str, file: TextIO, source: str) -> Iterator[tuple[int, Any]]:
    """Each top-level value, or each item of a top-level list, with the line where it starts.

    `head` is the text that was already taken from `file`. Among whole lines of JSON, one that was
    cut short is skipped with a warning.
    """
    cursor, cuts = _Cursor(head, file, source), _Cuts(source)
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
            line = cursor.line
            try:
                value = cursor.value()
            except InputError as error:
                cuts.add(line, error)
                if in_list or not cursor.skip_cut_row():
                    raise cuts.first_error from None
            else:
                whole = not in_list and isinstance(value, dict) and cursor.line == line
                cuts.settle(among_rows=whole and cursor.ends_line())
                yield line, value
    if in_list:
        raise InputError(f"{source}, line {cursor.line}: the file ends before its list's ']'.")
    cuts.settle(among_rows=cuts.follow_a_row)


class _Cuts:
    """Lines that break off, held until what follows shows if they are cut rows or broken JSON."""

    first_error: InputError

    def __init__(self, source: str) -> None:
        self.follow_a_row = False
        self._source = source
        self._lines: dict[int, None] = {}

    def add(self, line: int, error: InputError) -> None:
        if not self._lines:
            self.first_error = error
        self._lines[line] = None

    def settle(self, *, among_rows: bool) -> None:
        """Warn of the lines so far, or raise if this is not JSON Lines."""
        if self._lines and not among_rows:
            raise self.first_error
        for line in self._lines:
            logger.warning(
                "%s, line %d: the row breaks off, as after a full disk or a kill, and is skipped.",
                self._source,
                line,
            )
        self._lines.clear()
        self.follow_a_row = among_rows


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
        self._move(self._line_end())

    def skip_cut_row(self) -> bool:
        """Move past the row that starts here, if it was cut short."""
        line_end = self._line_end()
        try:
            end = end_of_cut(self._text[self._at : line_end].rstrip(" \t\r"))
        except (RecursionError, ValueError):
            return False
        self._move(self._at + (end or 0))
        return end is not None

    def ends_line(self) -> bool:
        return bool(_LINE_END.match(self._text, self._at))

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

    def _line_end(self) -> int:
        while (end := self._text.find("\n", self._at)) < 0 and self._read():
            pass
        return len(self._text) if end < 0 else end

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
