"""The rows of a recording: an answer with its evidence, or a question with its rewrites."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, TypeVar

from semvol_guard._errors import InputError
from semvol_guard.files import row_evidence as evidence
from semvol_guard.files import values
from semvol_guard.files.columns import ROWS, Columns, Roles, listed, named_fields, numbered
from semvol_guard.files.records import given_items, read_records
from semvol_guard.files.unpacking import source_name
from semvol_guard.files.values import as_label, as_text, as_texts, is_blank, is_missing
from semvol_guard.judging.case import Against

logger = logging.getLogger(__name__)

VERSION = 1

ROLES: Roles = {
    **ROWS,
    "history": ("history", "(chat|conversation)_history"),
    "source_check": ("source_check",),
}
_VERBATIM = ("question", "answer", "samples")
_LISTS = ("samples", "rewrites", "rewrite_answers", "references")

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """One validated row: an answer with its evidence, or a question with its rewrites.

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
        is_call, unscored: From a guard's log: the reply was a tool call; it got no score.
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
    context: str | Sequence[Mapping[str, Any]] = ""
    fields: tuple[str, ...] = ()
    review: Mapping[str, Any] | None = None
    source_check: Mapping[str, Any] | None = None
    sampled_by: tuple[str, ...] = ()
    against: Against | None = None
    first_look: int | None = None
    blocked: tuple[int, ...] = ()
    is_call: bool = False
    unscored: bool = False
    line: int = 0
    where: str = "row"
    extra: Mapping[str, Any] = field(default_factory=dict)

    @property
    def kind(self) -> Literal["answers", "questions"]:
        """Which check the row and its label are about. With samples, it is the answer."""
        return "questions" if self.rewrites and not self.samples else "answers"

    @property
    def passed_over(self) -> bool:
        """Whether it is a log's row that holds no answer to judge again."""
        return self.is_call or (self.unscored and not (self.samples or self.source_check))

    @property
    def context_texts(self) -> list[str]:
        """The context as one text, or the content of each message. Empty texts are left out."""
        given = self.context
        texts = [given] if isinstance(given, str) else [as_text(each["content"]) for each in given]
        return list(filter(None, texts))


RowSource = str | os.PathLike[str] | Iterable[Mapping[str, Any] | Row]


def read_rows(source: RowSource, columns: Mapping[str, str] | None = None) -> Iterator[Row]:
    """Stream the rows of a file, or check rows given as mappings.

    `columns` gives the user's own name for some roles. A bad row raises an InputError that names
    its file, line and field. So does having no rows.
    """
    finder = Columns(ROLES, columns)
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
        row = parse_row(fields, line, where, columns)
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
            else parse_row(named_fields(item, where), place, where, columns)
        )


def parse_row(fields: dict[str, Any], line: int, where: str, columns: Columns) -> Row:
    """The row in one record of a file. Some of `fields` are removed as they are read."""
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
    answer = read("answer", as_text, None)
    if logged:  # our own rows hold the exact texts, even if they look like stored messages
        own, said, drawn = (fields.get(chosen.get(role, "")) for role in _VERBATIM)
        question, earlier = (own, []) if isinstance(own, str) else (question, earlier)
        answer = said if isinstance(said, str) else answer
        if isinstance(drawn, list) and drawn and all(isinstance(each, str) for each in drawn):
            lists["samples"] = tuple(drawn)
    history = earlier or read("history", evidence.as_history, [])
    models = evidence.as_names(fields.get("sampled_by"))
    taken = {name for role, name in chosen.items() if role != "context"}
    row = Row(
        question=question,
        answer=answer or "",
        label=read("label", partial(as_label, column=chosen.get("label", "")), None),
        context=evidence.with_history(read("context", evidence.as_context, ""), history),
        fields=read("fields", evidence.as_names, ()),
        review=read("review", evidence.as_review, None),
        source_check=read("source_check", evidence.as_source_check, None),
        sampled_by=models if len(models) == len(lists["samples"]) else (),
        line=line,
        where=where,
        extra={name: value for name, value in fields.items() if name not in taken},
        **(evidence.log_fields(fields) if logged else {}),
        **lists,
    )
    _check(row, answer is not None, found)
    return row


def _check(row: Row, has_answer: bool, found: str) -> None:
    if row.kind == "questions":
        if is_blank(row.question):
            raise InputError(f"{row.where}: the field 'question' is missing or empty.")
    elif not (row.passed_over or row.samples or row.context or row.source_check):
        raise InputError(
            f"{row.where}: the field 'samples' is missing or empty {found}. A row needs 'answer' "
            "with 'samples' or 'context', or 'question' and 'rewrites'; --column ROLE=NAME gives "
            "other names, and `semvol-guard record` makes such rows from questions."
        )
    elif not (row.passed_over or has_answer):
        raise InputError(
            f"{row.where}: the field 'answer' is missing {found}. If it has another name, give "
            "that as --column answer=NAME."
        )
    if row.rewrite_answers and len(row.rewrite_answers) != len(row.rewrites):
        raise InputError(
            f"{row.where}: the field 'rewrite_answers' needs one text for each rewrite."
        )


def _is_recording(version: Any, where: str) -> bool:
    """Whether this library wrote the row. Raises if a later release did."""
    # A table may have a column of this name that means something else, such as "v2" or "3.1".
    found = evidence.whole_number(version)
    if found and found > VERSION:
        raise InputError(
            f"{where}: the field 'version' is {found}, and this release reads recordings up to "
            f"version {VERSION}. Upgrade semvol-guard, or rename the field if it is your own."
        )
    return found is not None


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
