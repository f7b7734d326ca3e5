"""The records inside one object: a list under some name, or a table stored column by column."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from semvol_guard._errors import InputError
from semvol_guard.files.columns import Columns, field_name, named_fields

# An object with one of these keys is itself a record, whatever else it holds.
_OWN = ("question", "query", "answer", "samples", "rewrites")
# The levels of SQuAD and TriviaQA. A passage holds for all the questions below it.
_LEVELS = ("data", "paragraphs", "qas", "questions")
_INHERITED = ("context", "passage", "version")


def unwrapped(
    value: Any, where: str, columns: Columns, plain: bool
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each record in `value` with its place. With `plain`, a bare text is a question."""
    if plain and isinstance(value, str) and not value.lstrip().startswith('{"'):
        value = {"question": value}
    fields = named_fields(value, where)
    name, items = _table(fields, columns, where) or _nested(fields, columns) or ("", None)
    if items is None:
        yield where, fields
        return
    inherited = {key: fields[key] for key in _INHERITED if key in fields and name}
    for index, item in enumerate(items):
        place = f"{where}, {name}[{index}]" if name else f"{where}, item {index + 1}"
        for inner_place, inner in unwrapped(item, place, columns, plain):
            yield inner_place, {**inherited, **inner}


def _table(fields: dict[str, Any], columns: Columns, where: str) -> tuple[str, list[Any]] | None:
    """The rows of a frame that pandas, UQLM or LlamaIndex saved as one object."""
    if isinstance(names := fields.get("columns"), list) and isinstance(fields.get("data"), list):
        rows = fields["data"]
        if all(isinstance(row, list) and len(row) == len(names) for row in rows):
            return "", [dict(zip(map(str, names), row, strict=True)) for row in rows]
    asked = columns.candidates("question", fields) or columns.candidates("answer", fields)
    first = fields[asked[0]] if asked else None
    if isinstance(first, Mapping) and first:
        kept = {name: column for name, column in fields.items() if isinstance(column, Mapping)}
        # LlamaIndex's `queries` are keyed by id, and may have a corpus and settings beside them.
        by_id = asked[0] == "queries" or all(_keys(c) == _keys(first) for c in fields.values())
        if by_id or (_is_indexed(first) and not any(map(_is_texts, fields.values()))):
            keys = first if by_id else {k: 0 for c in kept.values() if _is_indexed(c) for k in c}
            return "", [{n: c[key] for n, c in kept.items() if key in c} for key in keys]
    if _is_texts(first) and all(isinstance(column, list) for column in fields.values()):
        if len({len(column) for column in fields.values()}) == 1:
            return "", [
                dict(zip(fields, r, strict=True)) for r in zip(*fields.values(), strict=True)
            ]
        if asked[0] != "questions":
            raise InputError(f"{where}: the columns {', '.join(fields)} differ in their length.")
    inner = list(fields.values())
    if not asked and inner and all(_is_record(each, columns) for each in inner):
        return "", inner
    return None


def _nested(fields: dict[str, Any], columns: Columns) -> tuple[str, list[Any]] | None:
    if any((columns.given.get(name) or name) in fields for name in _OWN):
        return None
    if _is_record(fields.get("data"), columns):
        return "", [fields["data"]]
    lists = {name: value for name, value in fields.items() if isinstance(value, list)}
    names = [name for name in _LEVELS if name in lists] or [
        name for name, items in lists.items() if items and _is_record(items[0], columns)
    ]
    several = len(names) > 1 and names[0] not in _LEVELS
    return (names[0], lists[names[0]]) if names and not several else None


def _is_record(value: Any, columns: Columns) -> bool:
    names = [field_name(str(key)) for key in value] if isinstance(value, Mapping) else []
    roles = ("question", "samples", "rewrites")
    return "answer" in names or any(columns.candidates(role, names) for role in roles)


def _is_texts(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, str) for item in value)


def _keys(value: Any) -> set[Any] | None:
    return set(value) if isinstance(value, Mapping) else None


def _is_indexed(column: Mapping[Any, Any]) -> bool:
    return any(str(key).isdecimal() for key in column)
