"""The text of HTML pages, PDFs, Word documents and workbooks, with headings as in Markdown."""

from __future__ import annotations

import logging
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from semvol_guard._errors import InputError, require
from semvol_guard.files.formats.workbooks import sheets
from semvol_guard.files.unpacking import Bytes, reading

_NOT_CONTENT = "script, style, template, noscript, nav, svg, [hidden]"
_BLOCKS = (
    "address, article, aside, blockquote, body, caption, details, div, dl, figcaption, figure, "
    "footer, form, header, hr, main, ol, p, pre, section, summary, table, ul"
)
_BREAK = "\n\n"

# pypdf logs each small flaw that it reads past, which would otherwise reach standard error.
logging.getLogger("pypdf").addHandler(logging.NullHandler())


def html_text(markup: str | bytes, source: str) -> str:
    """What a browser shows, without menus. Bytes are read in the encoding that they declare."""
    bs4 = require("bs4", "files")
    with reading(source, "HTML page"), warnings.catch_warnings(action="ignore"):
        page = bs4.BeautifulSoup(markup, "lxml")
        for element in page.select(_NOT_CONTENT):
            element.extract()
        for text in page.find_all(string=re.compile("\n")):
            text.replace_with(type(text)(text.replace("\n", " ")))
        for element in page.select(f"{_BLOCKS}, br, li, dt, dd, td, th"):
            gap = " " if element.name in ("br", "li", "dt", "dd", "td", "th") else _BREAK
            element.insert(0, gap)
            element.append(gap)
        for table in page.select("table:has(th):not(:has(table))"):
            rows = [[_line(c.get_text()) for c in r.select("th, td")] for r in table.select("tr")]
            caption = table.caption.get_text() if table.caption else ""
            headed = bool(table.tr and not table.tr.td)
            table.replace_with(_BREAK.join([caption, *_table(rows, headed=headed), ""]))
        for heading in page.select("title, h1, h2, h3, h4, h5, h6"):
            level = 1 if heading.name == "title" else int(heading.name[1])
            heading.replace_with(_heading(level, heading.get_text()))
        return str(page.get_text())


def pdf_pages(raw: Bytes, source: str) -> Iterator[str]:
    """The text of each page."""
    pypdf = require("pypdf", "files")
    with reading(source, "PDF"):
        reader = pypdf.PdfReader(raw)
        # Many PDFs are locked only against changes, and open with no password.
        if reader.is_encrypted and not reader.decrypt(""):
            raise InputError(f"{source} needs a password. Save a copy without one.")
        for page in reader.pages:
            # Ligatures such as "ﬁ" would hide a word from the search.
            text = re.sub(
                "[\ufb00-\ufb06]",
                lambda found: unicodedata.normalize("NFKC", found[0]),
                page.extract_text(),
            )
            yield text.replace("\0", "") + _BREAK


def word_blocks(raw: Bytes, source: str) -> Iterator[str]:
    """The paragraphs and tables of a Word document, in order."""
    docx = require("docx", "files")
    with reading(source, "Word document"):
        document = docx.Document(raw)
        styles = {style.style_id: style.name or "" for style in document.styles}
        # python-docx's own lists leave out content controls and tracked insertions.
        for block in document.element.xpath(
            "(.//w:p | .//w:tbl)[not(ancestor::w:tbl or ancestor::w:p)]"
        ):
            if block.tag.endswith("}tbl"):
                rows = [[_line(_word_text(cell)) for cell in r.tc_lst] for r in block.tr_lst]
                yield from (row + _BREAK for row in _table(rows))
            elif level := re.fullmatch(r"Title|Heading ([1-6])", styles.get(block.style, "")):
                yield _heading(int(level[1] or 1), _word_text(block))
            else:
                yield _word_text(block) + _BREAK


def workbook_blocks(raw: Bytes, source: str) -> Iterator[str]:
    """The rows of each sheet."""
    for rows in sheets(raw, source).values():
        yield from (row + _BREAK for row in _table([cells for _, cells in rows]))


def _word_text(block: Any) -> str:
    return " ".join(
        "".join(run.text for run in paragraph.xpath("(./w:r | ./*/w:r | ./*/*/w:r)"))
        for paragraph in block.xpath("descendant-or-self::w:p")
    )


def _table(rows: Sequence[Sequence[str]], *, headed: bool = False) -> Iterable[str]:
    """Yield a sentence for each row. Cells get their column's name, so that a search finds them."""
    header: Sequence[str] = ()
    for cells in rows:
        # Unless the format marks a header, two columns are as likely to be names and values.
        if (
            not header
            and len(cells) > (1 if headed else 2)
            and all(cells)
            and cells is not rows[-1]
        ):
            header = cells
        elif len(cells) == len(header):
            cells = [f"{name}: {cell}" for name, cell in zip(header, cells, strict=True) if cell]
        if any(cells):
            yield "; ".join(filter(None, cells)).rstrip(".") + "."


def _heading(level: int, title: str) -> str:
    return f"{_BREAK}{'#' * level} {_line(title)}{_BREAK}" if title.strip() else _BREAK


def _line(text: str) -> str:
    return " ".join(text.split())
