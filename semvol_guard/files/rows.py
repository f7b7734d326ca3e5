"""The rows of a recording: an answer with its samples, or a question with its rewrites."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from semvol_guard._errors import InputError
from semvol_guard.files.decoding import source_name
from semvol_guard.files.tables import named_fields, read_records
from semvol_guard.files.values import as_label, as_text, as_texts, is_blank, is_missing

logger = logging.getLogger(__name__)

VERSION = 1

_LISTS = ("samples", "rewrites", "rewrite_answers", "references")
_COLUMNS = ("question", "answer", "samples", "sample", "rewrites", "rewrite", "label")
_NUMBERED = re.compile(r"(sample|rewrite|rewrite_answer|reference)s?_?(\d{1,6})")

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """One checked row. It has samples (and then an answer), or rewrites (and then a question).

    Attributes:
        question: Empty if the row has none.
        answer: Empty if the row has none.
        label: 1 for a wrong answer or an ambiguous question, 0 for the opposite.
        line: Where the row starts in its file, or its place among rows given in Python.
        where: Names the row in a message, as in "rows.csv, line 7".
        extra: The other fields.
    """

    question: str = ""
    answer: str = ""
    samples: tuple[str, ...] = ()
    rewrites: tuple[str, ...] = ()
    rewrite_answers: tuple[str, ...] = ()
    label: int | None = None
    references: tuple[str, ...] = ()
    line: int = 0
    where: str = "row"
    extra: Mapping[str, Any] = field(default_factory=dict)

    @property
    def kind(self) -> Literal["answers", "questions"]:
        """Which check the row and its label are about. With samples, it is the answer."""
        return "answers" if self.samples else "questions"


Source = str | os.PathLike[str] | Iterable[Mapping[str, Any] | Row]


def read_rows(source: Source) -> Iterator[Row]:
    """Stream the rows of a file, or check rows given as mappings.

    A bad row raises an InputError that names its file, line and field. So does having no rows.
    """
    if isinstance(source, str | os.PathLike):
        name, rows = source_name(source), _file_rows(source)
    else:
        name, rows = "The input", _given_rows(source)
    row = None
    for row in rows:
        yield row
    if row is None:
        raise InputError(f"{name} has no rows.")


def _file_rows(path: str | os.PathLike[str]) -> Iterator[Row]:
    warned = False
    for line, record in read_records(path, _COLUMNS):
        for where, fields in _unwrap(record, f"{source_name(path)}, line {line}"):
            row = _parse(fields, line, where)
            if not row.question and not warned:
                warned = True
                logger.warning(
                    "%s has no 'question'. Such rows are scored without it, so words that only "
                    "repeat the question count as agreement.",
                    where,
                )
            yield row


def _given_rows(source: Any) -> Iterator[Row]:
    for place, item in enumerate(_items(source), 1):
        where = f"Row {place}"
        yield item if isinstance(item, Row) else _parse(named_fields(item, where), place, where)


def _items(source: Any) -> Iterable[Any]:
    # Iterating over a pandas frame would give the names of its columns.
    if hasattr(source, "iterrows"):
        source = source.to_dict("records")
    if not isinstance(source, Iterable) or isinstance(source, Mapping | bytes):
        raise InputError(f"Give a path or a list of rows, not a {type(source).__name__}.")
    return source


def _unwrap(fields: dict[str, Any], where: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """The record itself, or the rows inside one such as {"data": [...]}."""
    lists = [v for v in fields.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
    if len(lists) != 1 or any(name in fields for name in _COLUMNS):
        yield where, fields
        return
    _check_version(fields.get("version"), where)
    for place, item in enumerate(lists[0], 1):
        yield f"{where}, item {place}", named_fields(item, f"{where}, item {place}")


def _parse(fields: dict[str, Any], line: int, where: str) -> Row:
    found = ", ".join(list(fields)[:12]) or "none"
    _check_version(fields.pop("version", None), where)
    lists = _take_lists(fields, where)
    question, answer = fields.pop("question", None), fields.pop("answer", None)
    if lists["samples"]:
        if is_missing(answer):
            raise InputError(f"{where}: the field 'answer' is missing (the row has: {found}).")
    elif not lists["rewrites"]:
        raise InputError(
            f"{where}: the field 'samples' is missing or empty (the row has: {found}). A row "
            "needs 'answer' and 'samples', or 'question' and 'rewrites'; "
            "`semvol-guard record` makes such rows from questions."
        )
    elif is_blank(question):
        raise InputError(f"{where}: the field 'question' is missing or empty.")
    if lists["rewrite_answers"] and len(lists["rewrite_answers"]) != len(lists["rewrites"]):
        raise InputError(f"{where}: the field 'rewrite_answers' needs one text for each rewrite.")
    return Row(
        question="" if is_missing(question) else _convert(as_text, question, "question", where),
        answer="" if is_missing(answer) else _convert(as_text, answer, "answer", where),
        label=_convert(as_label, fields.pop("label", None), "label", where),
        line=line,
        where=where,
        extra=fields,
        **lists,
    )


def _check_version(version: Any, where: str) -> None:
    # A table may have a column of this name that means something else, such as "v2" or "3.1".
    found = re.fullmatch(r"(\d{1,9})(\.0+)?", str(version))
    if found and int(found[1]) > VERSION:
        raise InputError(
            f"{where}: the field 'version' is {found[1]}, and this release reads recordings up to "
            f"version {VERSION}. Upgrade semvol-guard, or rename the field if it is your own."
        )


def _take_lists(fields: dict[str, Any], where: str) -> dict[str, tuple[str, ...]]:
    """Remove the lists from the fields. Each is one field, or numbered ones such as sample_1."""
    numbered = sorted(
        (int(match[2]), f"{match[1]}s", name)
        for name in fields
        if (match := _NUMBERED.fullmatch(name))
    )
    columns: dict[str, list[str]] = {name: [] for name in _LISTS}
    for _, plural, name in numbered:
        if not is_blank(value := fields.pop(name)):
            columns[plural].append(_convert(as_text, value, name, where))
    if "references" not in fields and "reference" in fields:
        fields["references"] = fields.pop("reference")
    lists = {}
    for name in _LISTS:
        value = fields.pop(name, None)
        # Beside numbered columns, a "samples" column may well hold their count.
        if columns[name] or is_blank(value):
            lists[name] = tuple(columns[name])
        else:
            lists[name] = _convert(
                _references if name == "references" else as_texts, value, name, where
            )
    return lists


def _references(value: Any) -> tuple[str, ...]:
    try:
        return as_texts(value)
    except ValueError:
        return (as_text(value),)


def _convert(convert: Callable[[Any], T], value: Any, name: str, where: str) -> T:
    try:
        return convert(value)
    except ValueError as error:
        raise InputError(f"{where}: the field '{name}' {error}.") from None
