"""Reads a folder of documents, and splits them into passages."""

from __future__ import annotations

import logging
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

from langchain_core.documents import Document

from semvol_guard._errors import InputError, SemvolError
from semvol_guard.files.decoding import decoded
from semvol_guard.files.formats import prose
from semvol_guard.files.unpacking import Bytes, FileKind, open_bytes, suffix_of
from semvol_guard.scoring.language.splitting import sentence_spans

logger = logging.getLogger(__name__)

# A passage is about as long as the default embedder reads, and four fit a small model's prompt.
PASSAGE_CHARACTERS = 600
_HEADING_CHARACTERS = 120
_MOST_CHARACTERS = 10_000_000
_MOST_WARNINGS = 5
_HEADING = re.compile(rf"^(#{{1,6}}) +(\S.{{0,{_HEADING_CHARACTERS}}})$", re.MULTILINE)
_HTML_START = re.compile(rb"\W*?(<\?xml[^>]*>\s*)?<(!doctype html|html)\b", re.IGNORECASE)
_CHARSET = re.compile(rb"<meta[^>]+charset\s*=\W*(?!utf)\w", re.IGNORECASE)
# "~$" marks Office's lock files, and a final "~" an editor's backup.
_HIDDEN = re.compile(r"^(\.|~\$)|~$|^(thumbs\.db|desktop\.ini|__macosx)$", re.IGNORECASE)


def read_documents(path: str) -> list[Document]:
    """The passages of a file, or of all documents under a folder, each with its `source`."""
    root = Path(os.path.expanduser(path))  # noqa: PTH111 (Path raises for an unknown user)
    if not path or not root.exists():
        raise InputError(f"--docs: there is no folder or file named {path!r}.")
    skipped: list[str] = []
    documents = []
    for file in _files(root, skipped) if root.is_dir() else [root]:
        try:
            text = _read(file)
        except SemvolError as error:
            skipped.append(str(error) if isinstance(error, InputError) else f"{file}: {error}")
            continue
        source = file.name if file == root else file.relative_to(root).as_posix()
        documents += [Document(each, metadata={"source": source}) for each in split(text)]
    for problem in skipped[:_MOST_WARNINGS]:
        logger.warning("Skipped: %s", problem)
    if len(skipped) > _MOST_WARNINGS:
        logger.warning("Skipped %d more files.", len(skipped) - _MOST_WARNINGS)
    if not documents:
        raise InputError(
            f"--docs: found no text in {path}. It needs text, HTML, PDF, Word or Excel files "
            "that are neither hidden nor empty."
        )
    return documents


def split(text: str) -> Iterator[str]:
    """A passage for each paragraph, or several for a long one, under its Markdown headings."""
    headings: dict[int, str] = {}
    parts = ["", "", *_HEADING.split(text)]
    for marks, title, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if marks:
            headings = {level: name for level, name in headings.items() if level < len(marks)}
            headings[len(marks)] = " ".join(title.split())
        trail = " / ".join(headings.values())
        pieces = [piece for paragraph in _paragraphs(body) for piece in _pieces(paragraph)]
        if trail and not pieces:
            yield trail
        yield from (f"{trail}: {piece}" if trail else piece for piece in pieces)


def _files(root: Path, skipped: list[str]) -> Iterator[Path]:
    def unreadable(error: OSError) -> None:
        skipped.append(f"Cannot read {error.filename}: {error.strerror}.")

    for folder, folders, names in os.walk(root, onerror=unreadable):
        folders[:] = sorted(name for name in folders if not _HIDDEN.search(name))
        yield from (Path(folder, name) for name in sorted(names) if not _HIDDEN.search(name))


def _read(file: Path) -> str:
    # Opening a named pipe would wait for ever. os.path, unlike Path, never raises here.
    if not os.path.isfile(file):  # noqa: PTH113
        raise InputError(f"{file} is not a regular file.")
    parts, size = [], 0
    with open_bytes(file) as (raw, kind):
        for part in _parts(raw, kind, file):
            parts.append(part)
            size += len(part)
            _check_length(size, file)
    text = "".join(parts).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{file} is not a text file.")
    if kind == "pdf" and not text.strip():
        raise InputError(f"{file} has no text. If it is a scan, run it through OCR first.")
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\xad\ud800-\udfff]", "", text))


def _parts(raw: Bytes, kind: FileKind, file: Path) -> Iterable[str]:
    if kind == "parquet":
        raise InputError(f"{file} is a Parquet file. Save its texts as documents.")
    if kind != "text":
        read = {
            "pdf": prose.pdf_pages,
            "word": prose.word_blocks,
            "workbook": prose.workbook_blocks,
        }
        return read[kind](raw, str(file))
    head = raw.peek(2048)[:2048]
    html = suffix_of(file) in (".html", ".htm", ".xhtml") or _HTML_START.match(
        head.replace(b"\0", b"")
    )
    content: str | bytes
    if html and _CHARSET.search(head):
        content = raw.read(_MOST_CHARACTERS + 1)
    else:
        with decoded(raw, str(file)) as stream:
            content = stream.read(_MOST_CHARACTERS + 1)
    _check_length(len(content), file)
    return [prose.html_text(content, str(file)) if html else str(content)]


def _check_length(characters: int, file: Path) -> None:
    if characters > _MOST_CHARACTERS:
        raise InputError(f"{file} has over {_MOST_CHARACTERS // 10**6} MB of text. Split it up.")


def _paragraphs(text: str) -> Iterator[str]:
    """Yield the paragraphs. A title, or a line that introduces a list, joins what follows it."""
    held = ""
    for block in re.split(r"\n\s*\n", text):
        held = " ".join([*held.split(), *block.split()])
        if len(held) > _HEADING_CHARACTERS or held.endswith(tuple(".!?。！？")):
            yield held
            held = ""
    if held:
        yield held


def _pieces(paragraph: str) -> Iterator[str]:
    """Yield a paragraph in passage-sized pieces, cut between sentences or else between words."""
    start = 0
    while len(paragraph) - start > PASSAGE_CHARACTERS:
        window = paragraph[start : start + PASSAGE_CHARACTERS]
        starts = [begin for begin, _ in sentence_spans(window)[1:]]
        cut = max(starts, default=0) or window.rfind(" ") + 1 or len(window)
        yield window[:cut].strip()
        start += cut
    yield paragraph[start:].strip()
