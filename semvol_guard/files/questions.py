"""Questions to record: a plain list, a table, a tool's export, or a published benchmark."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from semvol_guard._errors import InputError
from semvol_guard.files import values
from semvol_guard.files.columns import QUESTIONS, Columns, listed, named_fields, numbered
from semvol_guard.files.conversations import in_words
from semvol_guard.files.layouts import unwrapped
from semvol_guard.files.records import given_items, read_records
from semvol_guard.files.unpacking import source_name
from semvol_guard.files.values import as_text, in_cell, is_blank

_HEADING = re.compile(r"\W*(questions?|query|prompts?)[:\"]*|```\w*", re.IGNORECASE)
# Where SQuAD, TriviaQA, AmbigQA and a chat message keep their texts.
_ANSWER_PARTS = ("text", "value", "aliases", "answer", "qapairs", "content")
# Alone in an object, these wrap an answer and are no part of it.
_WRAPPERS = ("output", "response", "result")

QuestionSource = str | os.PathLike[str] | Iterable[str | Mapping[str, Any]]


@dataclass(frozen=True)
class QuestionRow:
    """One question.

    Attributes:
        references: Right answers. Any one of them will do.
        ambiguous: 1 if it needs clarifying, 0 if not, from a field that says just that.
        label: The raw value of its `label` field, which may mean anything.
        where: Its place in the input, for messages.
        columns: The names that its fields had in the file, each with the role that it was given.
    """

    text: str
    context: str = ""
    references: tuple[str, ...] = ()
    ambiguous: int | None = None
    label: Any = None
    where: str = "question"
    columns: Mapping[str, str] = field(default_factory=dict, compare=False)


def read_questions(
    source: QuestionSource, columns: Mapping[str, str] | None = None
) -> list[QuestionRow]:
    """Every question of a file or a list, checked before any call is paid for.

    `columns` gives the user's own name for some roles.
    """
    finder = Columns(QUESTIONS, columns)
    name = source_name(source) if isinstance(source, str | os.PathLike) else "The input"
    records = [record for record in _records(source, finder) if not _is_heading(record[1])]
    if not records:
        raise InputError(f"{name} has no questions.")
    for _, fields in records:
        finder.learn(fields)
    chosen = [finder.choose(fields, where) for where, fields in records]
    finder.check_given(name)
    return [_parse(*record, each, finder) for record, each in zip(records, chosen, strict=True)]


def _records(source: Any, columns: Columns) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(source, str | os.PathLike):
        yield from (record[1:] for record in read_records(source, columns, plain=True))
        return
    for place, item in enumerate(given_items(source, "questions"), 1):
        fields = {"question": item} if isinstance(item, str) else item
        yield from unwrapped(fields, f"Question {place}", columns, plain=True)


def _is_heading(fields: dict[str, Any]) -> bool:
    """Whether this is the word "Question" above a list, or a Markdown fence around one."""
    cells = [str(value) for value in fields.values() if not is_blank(value)]
    return len(cells) == 1 and bool(_HEADING.fullmatch(cells[0]))


def _parse(
    where: str, fields: dict[str, Any], chosen: dict[str, str], finder: Columns
) -> QuestionRow:
    def read(name: str | None, convert: Callable[[Any], Any], default: Any) -> Any:
        try:
            return default if name is None or is_blank(fields[name]) else convert(fields[name])
        except ValueError as error:
            raise InputError(f"{where}: the field '{name}' {error}.") from None

    text, earlier = read(chosen.get("question"), values.as_question, ("", []))
    if not _clean(text):
        raise InputError(
            f"{where}: the field 'question' is missing or empty (the row has: {listed(fields)})."
            + " Name its column with --column question=NAME." * ("question" not in chosen)
        )
    truths = _reference_columns(fields, chosen.get("references"), finder.given.get("references"))
    references = [text for name in truths for text in read(name, _references, [])]
    # pandas writes the whole numbers of a column that has a blank as 1815.0.
    references += [text[:-2] for text in references if re.fullmatch(r"-?\d+\.0", text)]
    column = chosen.get("ambiguous")
    ambiguous = read(column, lambda value: values.as_label(value, column or ""), None)
    if ambiguous is None and "ambiguous" not in finder.given:
        ambiguous = _ambigqa_label(in_cell(fields.get("annotations")))
    passages = [read(chosen.get("context"), values.as_passage, "")]
    passages += [f"{each['role']}: {in_words(each)}" for each in earlier]
    roles = {name: role for role, name in chosen.items()} | dict.fromkeys(truths, "references")
    return QuestionRow(
        _clean(text),
        context=_clean("\n\n".join(filter(None, passages))),
        references=tuple(dict.fromkeys(filter(None, map(_clean, references)))),
        ambiguous=ambiguous,
        label=fields.get(chosen.get("label", "")),
        where=where,
        columns={name: roles.get(name, "") for name in fields if name},
    )


def _reference_columns(fields: dict[str, Any], chosen: str | None, given: str | None) -> list[str]:
    names = [chosen] if chosen else []
    if given is not None:
        return names or (numbered(fields, given) if given else [])
    names += numbered(fields, "references")
    # Beside a column of right answers, "Answer 1" is what some model said.
    if all(name in ("answer", "answers") for name in names):
        names += numbered(fields, "answers")
    return names + ["annotations"] * isinstance(in_cell(fields.get("annotations")), list | dict)


def _clean(text: str) -> str:
    """Normalise what saving a file may change, so that a resumed run recognises the question."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip()


def _references(value: Any) -> list[str]:
    """The texts in a cell, a list, or the answer objects of SQuAD, TriviaQA and AmbigQA."""
    found = in_cell(value)
    if (reply := values.as_reply(found)) is not None:
        return [reply]
    if isinstance(found, Mapping) and len(found) == 1 and next(iter(found)) in _WRAPPERS:
        return _references(*found.values())
    if isinstance(found, Mapping) and named_fields(found, "").keys().isdisjoint(_ANSWER_PARTS):
        return [as_text(value)] if found else []
    return _texts(found)


def _texts(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        fields = named_fields(value, "")
        value = [fields.get(name) for name in _ANSWER_PARTS]
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | set):
        return [text for item in value for text in _texts(item)]
    return [] if is_blank(value) else [as_text(value)]


def _ambigqa_label(annotations: Any) -> int | None:
    """AmbigQA's label: 1 if every annotator found several readings, else 0. `None` if absent."""
    items = annotations if isinstance(annotations, list) else [annotations]
    kinds = {k for item in items if isinstance(item, Mapping) for k in _texts(item.get("type"))}
    return int("singleAnswer" not in kinds) if kinds & {"singleAnswer", "multipleQAs"} else None
