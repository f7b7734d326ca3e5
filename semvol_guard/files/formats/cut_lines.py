"""Tells a line of JSON that a full disk or a kill cut short from one that is malformed."""

from __future__ import annotations

import json
import re

# What may be left of a literal, a number or an escape.
_CUT_TOKEN = re.compile(r"|t|tru?|f|fa|fals?|n|nul?|[-.]|[eE][+-]?|\\?u[0-9a-fA-F]{0,4}")
_KEY = re.compile(r'"(?:[^"\\]|\\.)*+"\s*+:')
# How far from the parser's complaint a row may begin that was appended to a cut one.
_BEFORE, _AFTER = 2, 6


def end_of_cut(line: str) -> int | None:
    """The index at which a cut-off row ends: the start of a row appended to it, or the line's end.

    `None` if the line is not the beginning of a JSON object.
    """
    if not line.startswith("{") or (error := _error(line)) is None:
        return None
    if _breaks_off(error):
        return _row_in_place_of_a_value(line)
    for start in range(max(error.pos - _BEFORE, 1), min(error.pos + _AFTER + 1, len(line))):
        if line[start] == "{" and _breaks_off(_error(line[:start])):
            if _error(line[start:]) is None:
                return start
            if (end := end_of_cut(line[start:])) is not None:
                return start + end
    return None


def _row_in_place_of_a_value(line: str) -> int:
    """Where the cut row ends: at a final object with the same first keys, else the line's end."""
    if line.endswith("}") and (first := _KEY.search(line)):
        for found in re.compile(rf"\{{\s*{re.escape(first[0])}").finditer(line, 1):
            cut, row = line[: found.start()], line[found.start() :]
            keys = _KEY.findall(cut)[:2]
            if _error(row) is None and keys == _KEY.findall(row)[: len(keys)]:
                return len(cut)
    return len(line)


def _breaks_off(error: json.JSONDecodeError | None) -> bool:
    if error is None or error.msg == "Extra data":
        return False
    return error.msg.startswith("Unterminated") or bool(_CUT_TOKEN.fullmatch(error.doc, error.pos))


def _error(text: str) -> json.JSONDecodeError | None:
    try:
        json.loads(text)
    except json.JSONDecodeError as error:
        return error
    return None
