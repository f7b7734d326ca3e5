"""Reading text in whichever encoding it was saved."""

from __future__ import annotations

import codecs
import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TextIO

from semvol_guard._errors import InputError
from semvol_guard.files.unpacking import Bytes

logger = logging.getLogger(__name__)

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}
# Bytes that Windows-1252 lacks, or a longer run of accented letters than its languages have.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\xc0-\xff][\xa1-\xff]{3}")
_CHUNK = 1 << 20
_JSON_ROWS = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*["{]')
# What follows a row that was cut short: the end of its line or of the data, or the next row.
_AFTER_CUT = re.compile(rb'[\r\n]|\{"|\{?\Z')


def _past_cut(otherwise: str, error: UnicodeError) -> tuple[str | bytes, int]:
    """Let half a character end a cut row of JSON, which the reader of rows then skips."""
    assert isinstance(error, UnicodeDecodeError)
    if error.encoding == "utf-8" and _AFTER_CUT.match(error.object, error.end):
        return "?", error.end
    return codecs.lookup_error(otherwise)(error)


for _name in ("strict", "surrogateescape"):
    codecs.register_error(f"semvol-cut-{_name}", partial(_past_cut, _name))


@contextmanager
def decoded(raw: Bytes, name: str) -> Iterator[TextIO]:
    """UTF-8, UTF-16, UTF-32 or Windows-1252 text, with every line end read as "\\n".

    What cannot be decoded raises an InputError.
    """
    head = raw.peek(256)[:256]
    encoding = _marked_encoding(head, name)
    lenient = "semvol-cut-" if _JSON_ROWS.match(head) else ""
    if encoding is None:
        # A pipe cannot be read twice, so it has to be UTF-8.
        errors = f"{lenient}surrogateescape"
        encoding = _unmarked_encoding(raw, name, errors) if raw.seekable() else "utf-8"
    try:
        with io.TextIOWrapper(raw, encoding, f"{lenient}strict") as text:
            yield text
    except UnicodeDecodeError as error:
        raise InputError(
            f"{name} is not valid {error.encoding.upper()} ({error.reason}). "
            "Save it again as UTF-8."
        ) from error


def _marked_encoding(head: bytes, name: str) -> str | None:
    """The encoding that the first bytes give away, if they do."""
    for marks, encoding in _MARKS.items():
        if head.startswith(marks):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if even + odd <= 1:
        return None
    # In UTF-16, every second byte of ASCII text is zero.
    if abs(even - odd) > len(head) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    raise InputError(f"{name} is not a text file. Save it as plain text.")


def _unmarked_encoding(raw: Bytes, name: str, errors: str) -> str:
    """Tell UTF-8 from Windows-1252. The first accent may come late, so this reads to the end."""
    start = raw.tell()
    decoder = codecs.getincrementaldecoder("utf-8")(errors)
    valid = invalid = first_invalid = 0
    line, western = 1, True
    while chunk := raw.read(_CHUNK):
        text = decoder.decode(chunk, final=not raw.peek(1))
        if not text.isascii():
            escaped = len(text) - len(text.encode("utf-8", "ignore").decode())
            valid += len(text) - len(text.encode("ascii", "ignore")) - escaped
            invalid += escaped
            if found := re.search("[\udc80-\udcff]", text):
                first_invalid = first_invalid or line + text.count("\n", 0, found.start())
                western = western and not _NOT_WESTERN.search(chunk)
        line += text.count("\n")
    raw.seek(start)
    if not invalid:
        return "utf-8"
    if valid >= invalid or not western:
        raise InputError(
            f"{name}, line {first_invalid}: the encoding is damaged, or is not one of UTF-8, "
            "UTF-16 and Windows-1252. Save the file again as UTF-8."
        )
    logger.warning(
        "%s, line %d is not UTF-8, so the file is read as Windows-1252. If it has another "
        "encoding, save it as UTF-8.",
        name,
        first_invalid,
    )
    return "cp1252"
