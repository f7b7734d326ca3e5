"""The one reader of records, from JSON Lines, JSON, CSV and TSV files of any size."""

from __future__ import annotations

import csv
import json
import os
import re
import unicodedata
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from semvol_guard._errors import InputError
from semvol_guard.files.decoding import open_text, source_name
from semvol_guard.files.json_stream import PIECE, json_values

_SEPARATORS = ",\t;|"
_HEADER_LINES = 50
_LONGEST_CELL = 1 << 26
_JSON_START = re.compile(r'[\s\ufeff]*("?\{\s*(\\?"|$)|\[\s*([{"\]]|$))')


class Record(NamedTuple):
    """One object or table row. The names are those of `field_name`; a table's values are texts."""

    line: int
    fields: dict[str, Any]


def read_records(
    path: str | os.PathLike[str], columns: Collection[str] = ("question",)
) -> Iterator[Record]:
    """Stream a file's records. Its content tells the format.

    A JSON object is one record, however large; a top-level list gives one for each item.
    In a table, the header is the early line that names most of `columns`.
    """
    source = source_name(path)
    with open_text(path) as file:
        blank = 0
        while (head := file.readline(PIECE)).isspace():
            blank += head.endswith("\n")
        if not head:
            return
        head = "\n" * blank + head
        if _JSON_START.match(head) or Path(path).suffix.lower() in (".json", ".jsonl", ".ndjson"):
            for line, value in json_values(head, file, source):
                yield Record(line, named_fields(value, f"{source}, line {line}"))
        else:
            head += "" if head.endswith("\n") else file.readline()
            lines = chain(re.findall(r".*\n|.+", head), file)
            yield from _table_records(lines, columns, source)


@lru_cache(maxsize=1024)
def field_name(name: str) -> str:
    """A header or key in lower case with underscores: "Sample 1" gives "sample_1"."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold()))


def named_fields(value: Any, where: str) -> dict[str, Any]:
    """An object with its keys as `field_name` gives them."""
    if isinstance(value, str):
        # Some exports, CLAMBER among them, encode each row twice.
        with suppress(ValueError, RecursionError):
            value = json.loads(value)
    if not isinstance(value, Mapping):
        raise InputError(f"{where}: a row must be an object with named fields, not {value!r:.60}.")
    fields: dict[str, Any] = {}
    for key, item in value.items():
        name = field_name(str(key))
        if name == key or name not in fields:
            fields[name] = item
    return fields


def _table_records(lines: Iterator[str], columns: Collection[str], source: str) -> Iterator[Record]:
    # The csv module's own limit, 128 KB, is less than twenty long samples in one cell.
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    top = list(islice(lines, _HEADER_LINES))
    start, separator, names = _find_header(top, columns, source)
    for name in names:
        if _is_known(name, columns) and names.count(name) > 1:
            raise InputError(
                f"{source}, line {start + 1}: two columns are named '{name}'. Rename one of them."
            )
    body = chain(top[start + 1 :], lines)
    for line, cells in _split(body, separator, len(names), start + 2, source):
        if len(names) == 1:
            cells = [separator.join(cells).rstrip(separator)]
        cells = [cell.strip() for cell in cells]
        if not any(cells) or _repeats_header(cells, names):
            continue
        if any(cells[len(names) :]):
            raise InputError(
                f"{source}, line {line}: the row has {len(cells)} cells and the header "
                f"{len(names)}. Put double quotes around each text that holds {separator!r}."
            )
        cells += [""] * (len(names) - len(cells))
        yield Record(line, {name: cell for name, cell in zip(names, cells, strict=False) if name})


def _is_known(name: str, columns: Collection[str]) -> bool:
    return name.rstrip("0123456789").rstrip("_") in columns


def _repeats_header(cells: list[str], names: list[str]) -> bool:
    """Files that were joined have their header more than once."""
    return len(cells) == len(names) and all(
        len(cell) < 100 and field_name(cell) == name
        for cell, name in zip(cells, names, strict=True)
    )


def _find_header(
    top: list[str], columns: Collection[str], source: str
) -> tuple[int, str, list[str]]:
    """The index of the header among the first lines, its separator and its names."""
    most, best = 0, None
    for index, line in enumerate(top):
        for separator in _SEPARATORS if len(line) < PIECE else "":
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            names = [field_name(cell) for cell in cells]
            known = len({name for name in names if _is_known(name, columns)})
            if known > most:
                most, best = known, (index, separator, names)
    if best is None:
        first = next(filter(None, map(str.strip, top)), "")
        raise InputError(
            f"{source} is not JSON, and has no header with any of the columns "
            f"{', '.join(columns)}. It starts with {first[:80]!r}."
        )
    return best


def _split(
    lines: Iterator[str], separator: str, width: int, line: int, source: str
) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row, with the number of the line where it starts."""
    taken: list[str] = []
    returned: deque[str] = deque()

    def take() -> str:
        taken.append(returned.popleft() if returned else next(lines, ""))
        return taken[-1]

    while first := take():
        row = chain([first], iter(take, ""))
        try:
            reader = csv.reader(row, delimiter=separator, skipinitialspace=width > 1, strict=True)
            cells = next(reader)
        except csv.Error as error:
            # TSV is often written with no quoting, so a quote there may be part of the text.
            cells = first.split(separator)
            if separator != "\t" or len(cells) != width:
                raise InputError(
                    f"{source}, line {line}: the row's quotes do not match ({error}). Put double "
                    'quotes around a text that holds one, and write that one twice: "a ""b"" c".'
                ) from error
            returned.extendleft(reversed(taken[1:]))
            del taken[1:]
        yield line, cells
        line += len(taken)
        taken.clear()
