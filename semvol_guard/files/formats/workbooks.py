"""Excel workbooks."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from semvol_guard._errors import require
from semvol_guard.files.columns import Columns, field_name
from semvol_guard.files.formats import tables
from semvol_guard.files.unpacking import Bytes, check_size, reading
from semvol_guard.files.values import as_text

logger = logging.getLogger(__name__)


def workbook_table(
    raw: Bytes, columns: Columns, source: str, plain: bool
) -> Iterator[tuple[int, dict[str, str]]]:
    """The rows of the sheet whose header names most of the columns.

    With `plain`, one column with no header is a list of questions.
    """
    found = sheets(raw, source)
    tops = [
        (title, at, row)
        for title, rows in found.items()
        for at, row in enumerate(rows[: tables.HEADER_LINES])
    ]
    names = [[field_name(cell[:100]) for cell in cells] for _, _, (_, cells) in tops]
    best = tables.best_header(names, columns)
    if best is None:
        rows = [(line, [*filter(None, cells)]) for line, cells in next(iter(found.values()), [])]
        if not rows or (plain and len(found) == 1 and all(len(cells) == 1 for _, cells in rows)):
            return ((line, {"question": cells[0]}) for line, cells in rows)
        raise tables.no_header(source, columns, ", ".join(rows[0][1]))
    title, at, (line, _) = tops[best]
    others = {top[0] for top, each in zip(tops, names, strict=True) if columns.known(each)}
    if others := others - {title}:
        logger.warning(
            "%s: only the sheet %r is read, and not %s. Save another on its own to read it.",
            source,
            title,
            " or ".join(map(repr, sorted(others))),
        )
    return tables.under_header(
        names[best], found[title][at + 1 :], columns, f"{source}, row {line}"
    )


def sheets(raw: Bytes, source: str) -> dict[str, list[tables.Cells]]:
    """The rows that hold something, as texts, for each visible sheet that has any."""
    load = require("openpyxl", "files").load_workbook
    # openpyxl warns of each style and extension that it would not save again.
    with (
        reading(source, "workbook"),
        warnings.catch_warnings(action="ignore"),
        closing(load(raw, read_only=True, data_only=True)) as book,
    ):
        visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
        return {sheet.title: rows for sheet in visible if (rows := list(_rows(sheet, source)))}


def _rows(sheet: Any, source: str) -> Iterator[tables.Cells]:
    # Some programs state a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    size = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        # The empty cells before a distant one take no room in the file, but do in memory.
        size += 8 * len(row)
        check_size(size, source)
        cells = [_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _text(cell: Any) -> str:
    """A cell's text, much as Excel shows it."""
    value = cell.value
    if isinstance(value, str):
        return value.replace("_x000D_", "").strip()
    if type(value) not in (int, float):
        return "" if value is None else as_text(value)
    if re.fullmatch(r"[0#.,]+ ?%", cell.number_format):
        return f"{value * 100:.15g}%"
    if re.fullmatch("00+", cell.number_format):
        return f"{value:0{len(cell.number_format)}.0f}"
    return f"{value:.15g}" if isinstance(value, float) else str(value)
