"""A JSON answer as a reviewer is shown it, and the fields that a reviewer's quotes point to."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from semvol_guard.scoring.answers.structures import parsed_json
from semvol_guard.scoring.fields import only_fields
from semvol_guard.scoring.review.quotes import Quotable


def narrowed(text: str, fields: Collection[str]) -> str:
    """Only the named fields of a JSON answer. Any other text stays as it is."""
    narrow = only_fields(parsed_json(text), fields) if fields else None
    return json.dumps(narrow, ensure_ascii=False) if narrow else text


def fields_at(text: str, quotes: Sequence[str]) -> tuple[str, ...]:
    """The paths of the fields of a JSON answer that hold one of the quotes."""
    entries = _entries(parsed_json(text), "", "") if quotes else ()
    held = (
        path
        for path, entry in entries
        if any(Quotable(entry).find(each) or Quotable(each).find(entry) for each in quotes)
    )
    return tuple(dict.fromkeys(filter(None, held)))


def _entries(value: Any, path: str, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _entries(inner, f"{path}.{name}" if path else name, name)
    elif isinstance(value, list):
        for at, inner in enumerate(value):
            yield from _entries(inner, f"{path}[{at}]", key)
    else:
        yield path, f"{key}: {json.dumps(value, ensure_ascii=False)}"
