"""The rows of a recording: an answer with its evidence, or a question with its rewrites."""

from __future__ import annotations

import json
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, TypeVar, get_args

from semvol_guard._errors import InputError
from semvol_guard.files import values
from semvol_guard.files.columns import ROWS, Columns, listed, named_fields, numbered
from semvol_guard.files.records import given_items, read_records
from semvol_guard.files.unpacking import source_name
from semvol_guard.files.values import as_label, as_text, as_texts, is_blank, is_missing
from semvol_guard.judging.case import Against

logger = logging.getLogger(__name__)

VERSION = 1

_WHOLE = re.compile(r"(\d{1,9})(\.0+)?")
_LISTS = ("samples", "rewrites", "rewrite_answers", "references")

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """One checked row. It is of an answer, or it has rewrites and is of a question.

    Attributes:
        question: Empty if the row has none.
        answer: Empty if the row has none.
        label: 1 for a wrong answer or an ambiguous question, 0 for the opposite.
        context: What the model saw besides the question: a text, or messages.
        fields: The fields of a structured answer that count, if not all do.
        review: What a reviewer wrote of the answer and its first samples.
        source_check: What a reviewer wrote of the answer and its context.
        sampled_by: The model of each sample, where several drew them.
        against, first_look, blocked: From a guard's log: what it checked the answer against, how
            many samples it began with, and which texts were blocked, counting the answer as 0.
        passed_over: A log's row that holds nothing to judge again, such as a tool call.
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
    context: str | Sequence[Mapping[str, str]] = ""
    fields: tuple[str, ...] = ()
    review: Mapping[str, Any] | None = None
    source_check: Mapping[str, Any] | None = None
    sampled_by: tuple[str, ...] = ()
    against: Against | None = None
    first_look: int | None = None
    blocked: tuple[int, ...] = ()
    passed_over: bool = False
    line: int = 0
    where: str = "row"
    extra: Mapping[str, Any] = field(default_factory=dict)

    @property
    def kind(self) -> Literal["answers", "questions"]:
        """Which check the row and its label are about. With samples, it is the answer."""
        return "questions" if self.rewrites and not self.samples else "answers"


Source = str | os.PathLike[str] | Iterable[Mapping[str, Any] | Row]


def read_rows(source: Source, columns: Mapping[str, str] | None = None) -> Iterator[Row]:
    """Stream the rows of a file, or check rows given as mappings.

    `columns` gives the user's own name for some roles. A bad row raises an InputError that names
    its file, line and field. So does having no rows.
    """
    finder = Columns(ROWS, columns)
    if isinstance(source, str | os.PathLike):
        name, rows = source_name(source), _file_rows(source, finder)
    else:
        name, rows = "The input", _given_rows(source, finder)
    row = None
    for row in rows:
        yield row
    if row is None:
        raise InputError(f"{name} has no rows.")
    finder.check_given(name)


@contextmanager
def blaming(row: Row) -> Iterator[None]:
    """Name the row in an InputError raised while it is scored."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{row.where}: {error}") from error


def _file_rows(path: str | os.PathLike[str], columns: Columns) -> Iterator[Row]:
    warned = False
    for line, where, fields in read_records(path, columns):
        row = _parse(fields, line, where, columns)
        if not row.question and not warned:
            warned = True
            logger.warning(
                "%s has no 'question'. Such rows are scored without it, so words that only "
                "repeat the question count as agreement.",
                where,
            )
        yield row


def _given_rows(source: Any, columns: Columns) -> Iterator[Row]:
    for place, item in enumerate(given_items(source, "rows"), 1):
        where = f"Row {place}"
        yield (
            item
            if isinstance(item, Row)
            else _parse(named_fields(item, where), place, where, columns)
        )


def _parse(fields: dict[str, Any], line: int, where: str, columns: Columns) -> Row:
    found = f"(the row has: {listed(fields)})"
    logged = _is_recording(fields.pop("version", None), where)
    chosen = columns.choose(fields, where)

    def read(role: str, convert: Callable[[Any], Any], default: Any) -> Any:
        name = chosen.get(role, "")
        value = fields.get(name) if name else None
        return default if is_missing(value) else _convert(convert, value, name, where)

    lists: dict[str, Any] = {
        role: _take_list(fields, role, chosen.get(role), columns.given.get(role, role), where)
        for role in _LISTS
    }
    question, earlier = read("question", values.as_question, ("", []))
    if logged and isinstance(own := fields.get(chosen.get("question", "")), str):
        question, earlier = own, []  # it is the user's text, even if it looks like messages
    answer, context = read("answer", as_text, None), read("context", _context, "") or earlier or ""
    checked = _written(fields.get("source_check"), ("claims", "novelty", "lost"))
    is_call = logged and not is_blank(fields.get("tool_calls"))
    unscored = logged and str(fields.get("unscored")).lower() in ("true", "1", "1.0")
    passed_over = is_call or (unscored and not (lists["samples"] or checked))
    if lists["samples"] or not lists["rewrites"]:
        _check_answer(
            answer, bool(lists["samples"] or context or checked), passed_over, where, found
        )
    elif is_blank(question):
        raise InputError(f"{where}: the field 'question' is missing or empty.")
    if lists["rewrite_answers"] and len(lists["rewrite_answers"]) != len(lists["rewrites"]):
        raise InputError(f"{where}: the field 'rewrite_answers' needs one text for each rewrite.")
    taken = {name for role, name in chosen.items() if role != "context"}
    return Row(
        question=question,
        answer=answer or "",
        label=read("label", partial(as_label, column=chosen.get("label", "")), None),
        context=context,
        fields=read("fields", _names, ()),
        review=read("review", _review, None),
        source_check=checked,
        passed_over=passed_over,
        **_evidence(fields, len(lists["samples"]), logged),
        line=line,
        where=where,
        extra={name: value for name, value in fields.items() if name not in taken},
        **lists,
    )


def _check_answer(
    answer: str | None, has_evidence: bool, passed_over: bool, where: str, found: str
) -> None:
    if not (has_evidence or passed_over):
        raise InputError(
            f"{where}: the field 'samples' is missing or empty {found}. A row needs 'answer' with "
            "'samples' or 'context', or 'question' and 'rewrites'; --column ROLE=NAME gives other "
            "names, and `semvol-guard record` makes such rows from questions."
        )
    if answer is None and not passed_over:
        raise InputError(
            f"{where}: the field 'answer' is missing {found}. If it has another name, give "
            "that as --column answer=NAME."
        )


def _evidence(fields: Mapping[str, Any], samples: int, logged: bool) -> dict[str, Any]:
    """What else a replay needs. A user's own column of such a name may hold anything."""
    models = _names(fields.get("sampled_by"))
    found: dict[str, Any] = {"sampled_by": models if len(models) == samples else ()}
    if logged:
        against, count = fields.get("against"), _WHOLE.fullmatch(str(fields.get("first_look")))
        found["against"] = (
            against if isinstance(against, str) and against in get_args(Against) else None
        )
        found["first_look"] = int(count[1]) if count else None
        found["blocked"] = tuple(int(at) for at in _names(fields.get("blocked")) if at.isdecimal())
    return found


def _is_recording(version: Any, where: str) -> bool:
    """Whether this library wrote the row. Raises if a later release did."""
    # A table may have a column of this name that means something else, such as "v2" or "3.1".
    found = _WHOLE.fullmatch(str(version))
    if found and int(found[1]) > VERSION:
        raise InputError(
            f"{where}: the field 'version' is {found[1]}, and this release reads recordings up to "
            f"version {VERSION}. Upgrade semvol-guard, or rename the field if it is your own."
        )
    return bool(found)


def _take_list(
    fields: dict[str, Any], role: str, name: str | None, stem: str, where: str
) -> tuple[str, ...]:
    """A list, from one field or from numbered ones such as sample_1, which are removed."""
    cells = {each: fields.pop(each) for each in numbered(fields, stem)} if stem else {}
    texts = tuple(_convert(as_text, v, each, where) for each, v in cells.items() if not is_blank(v))
    # Beside numbered columns, a "samples" column may well hold their count.
    if texts or name is None or is_blank(value := fields.get(name)):
        return texts
    return _convert(_references if role == "references" else as_texts, value, name, where)


def _context(value: Any) -> str | Sequence[Mapping[str, str]]:
    # A user's own column of this name, or of the next two, may hold anything.
    with suppress(ValueError):
        return values.as_messages(value) or values.as_passage(value)
    return ""


def _names(value: Any) -> tuple[str, ...]:
    with suppress(ValueError):
        return tuple(filter(None, as_texts(value)))
    return ()


def _review(value: Any) -> dict[str, Any] | None:
    if (review := _written(value, ("samples", "kind", "points", "lost"))) is None:
        return None
    if isinstance(count := review.get("samples"), float) and count.is_integer():
        review["samples"] = int(count)
    return ({"kind": "answer"} if "points" in review else {}) | review


def _written(value: Any, keys: Sequence[str]) -> dict[str, Any] | None:
    """What a reviewer wrote, if the value is an object with one of these keys."""
    found = values.in_cell(value)
    if not isinstance(found, Mapping) or found.keys().isdisjoint(keys):
        return None
    # A data frame leaves arrays in it, and nulls for the keys that only other rows have.
    return {key: each for key, each in json.loads(as_text(found)).items() if not is_missing(each)}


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
