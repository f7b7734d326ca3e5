"""The one reader of records, from a file of any format or from Python's own objects."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any, NamedTuple, TextIO

from semvol_guard._errors import InputError
from semvol_guard.files.columns import Columns, field_name
from semvol_guard.files.decoding import decoded
from semvol_guard.files.formats import tables
from semvol_guard.files.formats.json_stream import PIECE, json_values
from semvol_guard.files.formats.parquet import parquet_rows
from semvol_guard.files.formats.workbooks import workbook_table
from semvol_guard.files.formats.yaml_values import yaml_values
from semvol_guard.files.layouts import unwrapped
from semvol_guard.files.unpacking import open_bytes, source_name, suffix_of

_JSON_START = re.compile(r'[\s\ufeff]*("?\{\s*(\\?"|$)|\[\s*([{"\]]|$))')
_YAML_START = re.compile(r"(?:(?:---|#.*|[\w ]+:)?[ \t]*\n)*+ *- +(\w[\w ]*):\s")
_MARKDOWN_ITEM = re.compile(r"^([-*+]|\d+[.)]) +")
_MARKUP_START = re.compile(
    r"\s*(<[?!]\w|<(html|table|div|body)\b|<\w[^<>\n]*>\s*(<|$)|\{\\rtf)", re.I
)
_MARKUP_SUFFIXES = (".htm", ".html", ".rtf", ".toml", ".xml")
_ASKED = re.compile(r"(?:q|question) ?\d*[:：]\s*(?=\S)", re.IGNORECASE)
_ANSWERED = re.compile(r"(?:a|answer) ?\d*[:：]\s*", re.IGNORECASE)
_PLAIN_HEADER_LINES = 5


class Record(NamedTuple):
    """One object or table row. Keys are normalised by `field_name`; a table's values are texts."""

    line: int
    where: str
    fields: dict[str, Any]


def read_records(
    path: str | os.PathLike[str], columns: Columns, plain: bool = False
) -> Iterator[Record]:
    """Stream a file's records. With `plain`, it may also be a bare list of questions."""
    source = source_name(path)
    for unit, line, value in _values(path, columns, plain):
        for where, fields in unwrapped(value, f"{source}, {unit} {line}", columns, plain):
            yield Record(line, where, fields)


def given_items(source: Any, noun: str) -> Iterable[Any]:
    """The items of a list or of a pandas frame."""
    # Iterating over a frame would give the names of its columns.
    if hasattr(source, "iterrows"):
        source = source.to_dict("records")
    if not isinstance(source, Iterable) or isinstance(source, Mapping | bytes):
        raise InputError(f"Give a path or a list of {noun}, not a {type(source).__name__}.")
    return source


def _values(
    path: str | os.PathLike[str], columns: Columns, plain: bool
) -> Iterator[tuple[str, int, Any]]:
    source = source_name(path)
    with open_bytes(path) as (raw, kind):
        if kind == "workbook":
            yield from (("row", *row) for row in workbook_table(raw, columns, source, plain))
        elif kind == "parquet":
            yield from (("row", *row) for row in enumerate(parquet_rows(raw, source), 1))
        elif kind == "text":
            with decoded(raw, source) as file:
                values = _text_values(file, suffix_of(path), columns, source, plain)
                yield from (("line", *value) for value in values)
        else:
            what = "a PDF" if kind == "pdf" else "a Word document"
            raise InputError(f"{source} is {what}. Save its rows as CSV, .xlsx or JSON Lines.")


def _text_values(
    file: TextIO, suffix: str, columns: Columns, source: str, plain: bool
) -> Iterable[tuple[int, Any]]:
    """The values of a text file with their lines. Its content or its suffix tells the format."""
    blank = 0
    while (head := file.readline(PIECE)).isspace():
        blank += head.endswith("\n")
    if not head:
        return ()
    head = "\n" * blank + head
    if suffix in (".yaml", ".yml"):
        return yaml_values(head + file.read(), source)
    if _JSON_START.match(head) or suffix in (".json", ".jsonl", ".ndjson"):
        return json_values(head, file, source)
    if suffix in _MARKUP_SUFFIXES or _MARKUP_START.match(head):
        raise InputError(f"{source} is markup. Save its rows as CSV, .xlsx or JSON Lines.")
    head += "" if head.endswith("\n") else file.readline()
    top = [*re.findall(r".*\n|.+", head), *islice(file, tables.HEADER_LINES)]
    lines = chain(top, file)
    if suffix not in (".csv", ".tsv"):
        if (item := _YAML_START.match("".join(top))) and _is_yaml_key(item[1], columns):
            return yaml_values("".join(lines), source)
        if plain and not _has_header(top, columns):
            return _paired(_listed_questions(lines, markdown=suffix in (".md", ".markdown")))
    return tables.text_table(lines, columns, source)


def _is_yaml_key(key: str, columns: Columns) -> bool:
    return key == "id" or bool(columns.known([field_name(key)]))


def _has_header(top: list[str], columns: Columns) -> bool:
    """Whether the lines start a table, even in a .txt file, and are not one question a line."""
    if any(map(tables.is_markdown_rule, top)):
        return True
    sure = {"question", "query", "questions", *filter(None, columns.given.values())}
    for line in islice(filter(str.strip, top), _PLAIN_HEADER_LINES):
        for _, names in tables.splittings(line):
            short = len(names) > 1 and all(name.count("_") < 3 for name in names)
            asked = columns.candidates("question", names) and len(columns.known(names)) > 1
            if asked or (short and not sure.isdisjoint(names)):
                return True
    return False


def _listed_questions(lines: Iterable[str], markdown: bool) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(lines, 1):
        text = line.strip().strip("\ufeff\x1a").strip()
        if markdown:
            text = "" if re.match(r"#+ .*[^?]$", text) else _MARKDOWN_ITEM.sub("", text)
        if text.strip("-=*_"):
            yield number, text


def _paired(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, Any]]:
    """A record for each line, except that an "A:" line answers the "Q:" line before it."""
    records: list[tuple[int, dict[str, str]]] = []
    for number, text in lines:
        asked = records and _ASKED.match(records[-1][1]["question"])
        if asked and (answered := _ANSWERED.match(text)):
            records[-1][1].update(
                question=asked.string[asked.end() :], answer=text[answered.end() :]
            )
        else:
            records.append((number, {"question": text}))
    yield from records
