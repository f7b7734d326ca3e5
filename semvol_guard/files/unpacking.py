"""Opening a file's bytes: telling its kind, unpacking gzip, and the limit on unpacked size."""

from __future__ import annotations

import gzip
import io
import os
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Literal

from semvol_guard._errors import InputError, SemvolError

STANDARD_INPUT = "-"
LARGEST_UNPACKED = 250_000_000

Bytes = io.BufferedReader | io.BufferedRandom
FileKind = Literal["text", "workbook", "word", "parquet", "pdf"]

_GZIP, _ZIP, _PARQUET, _PDF = b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"%PDF-"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_CHUNK = 1 << 20


def source_name(path: str | os.PathLike[str]) -> str:
    """What to call a file in a message."""
    return "standard input" if path == STANDARD_INPUT else os.fspath(path)


def suffix_of(path: str | os.PathLike[str]) -> str:
    """The ending that names a file's format: ".csv" for "Rows.CSV.gz"."""
    return Path(os.fspath(path).lower().removesuffix(".gz")).suffix


@contextmanager
def open_bytes(path: str | os.PathLike[str]) -> Iterator[tuple[Bytes, FileKind]]:
    """The file's content, out of any gzip, and its kind. The path "-" is standard input."""
    name = source_name(path)
    with ExitStack() as stack:
        raw: Bytes = stack.enter_context(_open(path))
        head = raw.peek(8)
        if head.startswith(_GZIP):
            with reading(name, "gzip file"), gzip.GzipFile(fileobj=raw) as packed:
                raw = _copied(packed, name, stack.enter_context(tempfile.TemporaryFile()))
        elif head.startswith((_ZIP, _PARQUET)) and not raw.seekable():
            # These are read from their end, which a pipe does not allow.
            raw = _copied(raw, name, stack.enter_context(tempfile.TemporaryFile()))
        yield raw, _kind(raw, name)


def check_size(size: int, name: str) -> None:
    """Refuse a file that is too large once it is unpacked."""
    if size > LARGEST_UNPACKED:
        raise InputError(
            f"{name} unpacks to more than {LARGEST_UNPACKED // 10**6} MB. Split it up, or save "
            "it as plain, uncompressed text."
        )


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Name the file in whatever a format's library raises for a damaged one."""
    try:
        yield
    except SemvolError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(f"{name} is not a readable {kind} ({cause}). Save it again.") from error


def _open(path: str | os.PathLike[str]) -> io.BufferedReader:
    try:
        if path == STANDARD_INPUT:
            return open(sys.stdin.fileno(), "rb", closefd=False)
        return Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {source_name(path)}: {error.strerror or error}.") from error


def _copied(source: io.BufferedIOBase, name: str, copy: io.BufferedRandom) -> Bytes:
    while chunk := source.read(_CHUNK):
        check_size(copy.tell() + len(chunk), name)
        copy.write(chunk)
    copy.seek(0)
    return copy


def _kind(raw: Bytes, name: str) -> FileKind:
    head = raw.peek(8)
    if head.startswith(_OLD_OFFICE):
        raise InputError(
            f"{name} is in an old Office format, or has a password. Save it as .xlsx or .docx, "
            "with no password."
        )
    if not head.startswith(_ZIP):
        return "parquet" if head.startswith(_PARQUET) else "pdf" if head[:5] == _PDF else "text"
    with reading(name, "workbook or document"), zipfile.ZipFile(raw) as archive:
        # zipfile never gives more of a member than the size stated here.
        check_size(sum(member.file_size for member in archive.infolist()), name)
        members = archive.namelist()
    raw.seek(0)
    if "xl/workbook.xml" in members:
        return "workbook"
    if any(member.startswith("word/document") for member in members):
        return "word"
    raise InputError(
        f"{name} is a zip archive, but no Excel workbook or Word document. Unpack it, or save it "
        "as .xlsx, .docx or plain text."
    )
