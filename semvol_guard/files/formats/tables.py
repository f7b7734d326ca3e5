"""Tables: text with separators, Markdown, and what they share with a workbook's sheets."""

from __future__ import annotations

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise

from semvol_guard._errors import InputError
from semvol_guard.files.columns import Columns, field_name

HEADER_LINES = 50

Cells = tuple[int, list[str]]
"""A row's cells, after the number of the line where it starts."""

_SEPARATORS = ",\t;|"
_LONGEST_HEADER = 1 << 16
_LONGEST_CELL = 1 << 26
_MARKDOWN_RULE = re.compile(r"(?=.*\|)\s*+\|?(?:\s*+:?-++:?\s*+\|?)++\s*+")


def text_table(
    lines: Iterator[str], columns: Columns, source: str
) -> Iterator[tuple[int, dict[str, str]]]:
    """The rows under the header, which is the early line that names most of the columns."""
    # The csv module's own limit, 128 KB, is less than twenty long samples in one cell.
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    top = list(islice(lines, HEADER_LINES))
    headers = [(at, *split) for at, line in enumerate(top) for split in splittings(line)]
    best = best_header([names for _, _, names in headers], columns)
    if best is None:
        raise no_header(source, columns, next(filter(None, map(str.strip, top)), ""))
    start, separator, names = headers[best]
    if any(map(is_markdown_rule, top[start + 1 : start + 2])):
        return _markdown(enumerate(chain(top[start:], lines), start + 1), columns, source)
    body = _split(chain(top[start + 1 :], lines), separator, len(names), start + 2, source)
    body = _fitting(body, separator, len(names), source)
    return under_header(names, body, columns, f"{source}, line {start + 1}")


def splittings(line: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each possible separator, with the column names that it would split the line into."""
    # The commonest first: a header that is not split may still look like one name, "inputs_...".
    commonest = sorted(_SEPARATORS, key=line.count, reverse=True)
    for separator in commonest if len(line) < _LONGEST_HEADER else ():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        yield separator, [field_name(cell) for cell in cells]


def is_markdown_rule(line: str) -> bool:
    """Whether this is the line under the header of a Markdown table."""
    return bool(_MARKDOWN_RULE.fullmatch(line))


def best_header(candidates: Sequence[Sequence[str]], columns: Columns) -> int | None:
    """The index of the first list of names with the most known ones, if any has one."""
    counts = [len(columns.known(names)) for names in candidates]
    return counts.index(max(counts)) if any(counts) else None


def no_header(source: str, columns: Columns, first: str) -> InputError:
    """The error for a table in which no column is known."""
    return InputError(
        f"{source} has no header with any of the columns {', '.join(columns.roles)}. It starts "
        f"with {first[:80]!r}. Add a header, or name your columns with --column ROLE=NAME."
    )


def under_header(
    names: list[str], rows: Iterable[Cells], columns: Columns, where: str
) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's cells by name, leaving out blank rows and repeats of the header."""
    columns.check_given(where, names)
    for name in sorted(columns.known(names)):
        if names.count(name) > 1:
            raise InputError(f"{where}: two columns are named '{name}'. Rename one of them.")
    for line, cells in rows:
        cells = [cell.strip() for cell in cells]
        if any(cells) and not _repeats_header(cells, names):
            cells += [""] * (len(names) - len(cells))
            yield line, {name: cell for name, cell in zip(names, cells, strict=False) if name}


def _repeats_header(cells: list[str], names: list[str]) -> bool:
    """Whether a row repeats the header, as happens where files were joined."""
    return len(cells) == len(names) and all(
        len(cell) < 100 and field_name(cell) == name
        for cell, name in zip(cells, names, strict=True)
    )


def _markdown(
    lines: Iterator[tuple[int, str]], columns: Columns, source: str
) -> Iterator[tuple[int, dict[str, str]]]:
    """The rows of each table that has a known column. The prose around them is left out."""
    names: list[str] = []
    for (number, line), (_, following) in pairwise(chain(lines, [(0, "")])):
        if "|" not in line or is_markdown_rule(line):
            continue
        inner = re.sub(r"^\||(?<!\\)\|$", "", line.strip())
        cells = [cell.replace("\\|", "|") for cell in re.split(r"(?<!\\)\|", inner)]
        if is_markdown_rule(following):
            names = [field_name(cell) for cell in cells]
        elif columns.known(names):
            where = f"{source}, line {number}"
            if "".join(cells[len(names) :]).strip():
                raise InputError(
                    f"{where}: the row has {len(cells)} cells and the header {len(names)}. "
                    "Write a '|' within a text as '\\|'."
                )
            yield from under_header(names, [(number, cells)], columns, where)


def _fitting(rows: Iterable[Cells], separator: str, width: int, source: str) -> Iterator[Cells]:
    for line, cells in rows:
        if cells and cells[0].strip() == "```" and not "".join(cells[1:]).strip():
            continue  # the end of a Markdown block that the table was pasted in
        if width == 1:
            cells = [separator.join(cells).rstrip(separator)]
        if "".join(cells[width:]).strip():
            raise InputError(
                f"{source}, line {line}: the row has {len(cells)} cells and the header "
                f"{width}. Put double quotes around each text that holds {separator!r}."
            )
        yield line, cells


def _split(
    lines: Iterator[str], separator: str, width: int, line: int, source: str
) -> Iterator[Cells]:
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
