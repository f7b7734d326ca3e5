"""Texts, lists and labels, as JSON, spreadsheets and data frames write them.

Each function raises a ValueError that completes the sentence "The field ...".
"""

from __future__ import annotations

import ast
import json
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

_LABELS: dict[str, int | None] = {
    **dict.fromkeys(["1", "true", "t", "yes", "y"], 1),
    **dict.fromkeys(["0", "false", "f", "no", "n"], 0),
    **dict.fromkeys(["", "-", "na", "n/a", "#n/a", "<na>", "nan", "none", "null", "\\n"], None),
}
_QUOTED = r"""'(?:[^'\\\n]|\\.)*+'|"(?:[^"\\\n]|\\.)*+\""""
_QUOTED_ITEMS = re.compile(rf"[\[(](?:\s*+(?:{_QUOTED})\s*+,?)*+\s*+[\])]")


def is_missing(value: Any) -> bool:
    """Whether a value is null, or the NaN that a data frame has in its place."""
    return value is None or (isinstance(value, float) and math.isnan(value))


def is_blank(value: Any) -> bool:
    """Whether a value is missing or an empty cell."""
    return is_missing(value) or (isinstance(value, str) and not value.strip())


def as_text(value: Any) -> str:
    """A text as it is, and a number or a structured answer as its JSON."""
    if isinstance(value, str):
        return str(value)
    if not is_missing(value):
        with suppress(TypeError, ValueError):
            return json.dumps(value, ensure_ascii=False, default=_plain)
    raise ValueError(f"must be a text, not {_shown(value)}")


def as_texts(value: Any) -> tuple[str, ...]:
    """The texts of a list, which may be written out in one cell."""
    if isinstance(value, str):
        value = _list_in_cell(value.strip())
    if not isinstance(value, Iterable) or isinstance(value, str | bytes | Mapping):
        raise ValueError(f'must be a list such as ["one", "two"], not {_shown(value)}')
    items = list(value)
    for place, item in enumerate(items, 1):
        if is_missing(item):
            raise ValueError(f"has no text as its item {place}")
    return tuple(map(as_text, items))


def as_label(value: Any) -> int | None:
    """1, 0, or None for no label."""
    word = unicodedata.normalize("NFKC", str(value)).strip().casefold()
    word = re.sub(r"^\+?([01])([.,]0*)?(e[+-]?0+)?$", r"\1", word)
    if word not in _LABELS:
        raise ValueError(
            f"must be 1, true or yes (wrong or ambiguous), or 0, false or no, not {_shown(value)}"
        )
    return _LABELS[word]


def _list_in_cell(cell: str) -> Any:
    """The list that JSON, Python or NumPy wrote, or else the cell itself."""
    with suppress(ValueError, RecursionError):
        return json.loads(cell, strict=False)
    with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        # NumPy puts no commas between texts, which Python would join into one.
        if _QUOTED_ITEMS.fullmatch(cell):
            return [_literal(item) for item in re.findall(_QUOTED, cell)]
        if cell.startswith("[") and "..." not in re.sub(_QUOTED, "", cell):
            return _literal(cell)
    return cell


def _literal(source: str) -> Any:
    # A backslash that starts no escape would be warned of as if it were the program's.
    with warnings.catch_warnings(action="ignore"):
        return ast.literal_eval(source)


def _plain(value: Any) -> Any:
    if isinstance(value, Real) and hasattr(value, "item"):
        return value.item()
    raise TypeError


def _shown(value: Any) -> str:
    return "null" if value is None else f"{value!r:.60}"
