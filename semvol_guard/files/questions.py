"""Questions to record: a plain list, a table, JSON, or a benchmark as it was published."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from semvol_guard._errors import InputError
from semvol_guard.files.decoding import open_text, source_name
from semvol_guard.files.tables import field_name, named_fields, read_records
from semvol_guard.files.values import as_label, as_text, as_texts, is_blank

_QUESTION = ("question", "query", "questions")
_CONTEXT = ("context", "passage")
_REFERENCES = ("references", "reference", "ground_truth", "expected", "answers", "answer")
_AMBIGUOUS = ("ambiguous", "require_clarification")
_COLUMNS = (*_QUESTION, *_CONTEXT, *_REFERENCES, *_AMBIGUOUS, "label")
_NUMBERED = re.compile(r"(reference|answer)s?_?\d+")
_HEADING = re.compile(r"\W*(questions?|query)[:\"]*|```\w*", re.IGNORECASE)
_STRUCTURED = (".json", ".jsonl", ".ndjson", ".csv", ".tsv")

QuestionSource = str | os.PathLike[str] | Iterable[str | Mapping[str, Any]]


@dataclass(frozen=True)
class Question:
    """One question.

    Attributes:
        references: Right answers. Any one of them will do.
        ambiguous: 1 if it needs clarifying, 0 if not, from a field that says just that.
        label: Its plain `label` field, unread: that may mean anything.
        where: Names it in a message.
    """

    text: str
    context: str = ""
    references: tuple[str, ...] = ()
    ambiguous: int | None = None
    label: Any = None
    where: str = "question"


def read_questions(source: QuestionSource) -> list[Question]:
    """Every question of a file or a list, checked before any call is paid for."""
    questions = [
        _parse(item, place)
        for where, fields in _records(source)
        for place, item in _flatten(fields, where)
        if not _is_heading(item)
    ]
    if not questions:
        name = source_name(source) if isinstance(source, str | os.PathLike) else "The input"
        raise InputError(f"{name} has no questions.")
    return questions


def _records(source: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(source, str | os.PathLike):
        records = _lines(source) if _is_plain(source) else read_records(source, _COLUMNS)
        yield from ((f"{source_name(source)}, line {line}", fields) for line, fields in records)
        return
    if hasattr(source, "iterrows"):
        source = source.to_dict("records")
    if not isinstance(source, Iterable) or isinstance(source, Mapping | bytes):
        raise InputError(f"Give a path or a list of questions, not a {type(source).__name__}.")
    for place, item in enumerate(source, 1):
        where = f"Question {place}"
        yield where, {"question": item} if isinstance(item, str) else named_fields(item, where)


def _is_plain(path: str | os.PathLike[str]) -> bool:
    """Whether a file is a question a line. Spreadsheets save tables as .txt too."""
    file = Path(path).expanduser()
    if file.suffix.lower() in _STRUCTURED or not file.is_file():
        return False
    top = [fields["question"] for _, fields in islice(_lines(path), 5)]
    if top and re.match(r'"?\{\s*(\\?"|$)|\[\s*([{"]|$)', top[0]):
        return False
    rows = [[field_name(cell[:40]) for cell in re.split("[,;|\t]", line)] for line in top]
    return not any(map(_is_header, rows))


def _is_header(cells: list[str]) -> bool:
    short = all(cell.count("_") < 3 for cell in cells)
    return len(cells) > 1 and short and not set(_QUESTION).isdisjoint(cells)


def _is_heading(fields: dict[str, Any]) -> bool:
    """Whether this is the word "Question" above a list, or a Markdown fence around one."""
    cells = [str(value) for value in fields.values() if not is_blank(value)]
    return len(cells) == 1 and bool(_HEADING.fullmatch(cells[0]))


def _lines(path: str | os.PathLike[str]) -> Iterator[tuple[int, dict[str, Any]]]:
    with open_text(path) as file:
        for number, line in enumerate(file, 1):
            if text := line.strip().strip("\ufeff\x1a").strip():
                yield number, {"question": text}


def _flatten(fields: dict[str, Any], where: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """The record, or the questions nested in it, as in TriviaQA and SQuAD, with their passage."""
    nested = [name for name in ("data", "paragraphs", "qas", "questions") if name in fields]
    if "question" in fields or not nested or not isinstance(fields[nested[0]], list):
        yield where, fields
        return
    inherited = {name: fields[name] for name in _CONTEXT if name in fields}
    for index, item in enumerate(fields[nested[0]]):
        place = f"{where}, {nested[0]}[{index}]"
        inner = {"question": item} if isinstance(item, str) else named_fields(item, place)
        yield from _flatten({**inherited, **inner}, place)


def _parse(fields: dict[str, Any], where: str) -> Question:
    def first(names: tuple[str, ...], convert: Any, default: Any) -> Any:
        name = next((name for name in names if not is_blank(fields.get(name))), None)
        try:
            return default if name is None else convert(fields[name])
        except ValueError as error:
            raise InputError(f"{where}: the field '{name}' {error}.") from None

    text = _clean(first(_QUESTION, as_text, ""))
    if not text:
        raise InputError(
            f"{where}: the field 'question' is missing or empty "
            f"(the row has: {', '.join(list(fields)[:12]) or 'nothing'})."
        )
    references = first(_REFERENCES, _references, [])
    for name in (*filter(_NUMBERED.fullmatch, fields), "annotations"):
        references += first((name,), _references, [])
    ambiguous = first(_AMBIGUOUS, as_label, None)
    return Question(
        text,
        context=_clean(first(_CONTEXT, _passage, "")),
        references=tuple(dict.fromkeys(filter(None, map(_clean, references)))),
        ambiguous=_ambigqa_label(fields.get("annotations")) if ambiguous is None else ambiguous,
        label=fields.get("label"),
        where=where,
    )


def _clean(text: str) -> str:
    """Undo what saving a file may change, so that a resumed run knows the question."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip()


def _passage(value: Any) -> str:
    return "\n\n".join(as_texts(value)) if isinstance(value, list | tuple) else as_text(value)


def _references(value: Any) -> list[str]:
    """The texts in a cell, a list, or the answer objects of SQuAD, TriviaQA and AmbigQA."""
    if is_blank(value):
        return []
    if isinstance(value, Mapping):
        fields = named_fields(value, "")
        names = ("text", "value", "aliases", "answer", "qapairs")
        return [text for name in names for text in _references(fields.get(name))]
    if isinstance(value, list | tuple):
        parts = ([item] if isinstance(item, str) else _references(item) for item in value)
        return [text for part in parts for text in part]
    try:
        return list(as_texts(value))
    except ValueError:
        return [as_text(value)]


def _ambigqa_label(annotations: Any) -> int | None:
    """Ambiguous if every annotator found several readings."""
    if not isinstance(annotations, list):
        return None
    kinds = {str(item.get("type")) for item in annotations if isinstance(item, Mapping)}
    return int("singleAnswer" not in kinds) if kinds & {"singleAnswer", "multipleQAs"} else None
