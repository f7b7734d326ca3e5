"""Reads the file or image that a content block holds. Nothing is fetched from an address."""

from __future__ import annotations

import base64
import re
from collections.abc import Mapping
from contextlib import suppress
from io import IOBase
from pathlib import Path
from typing import Any

_DATA = ("base64", "data", "bytes", "file_data", "image", "url", "image_url")
_TYPES = ("mime_type", "media_type", "document_mimetype", "image_mimetype")
_NO_TEXT = re.compile(r"(image|audio|video)/|application/pdf")
_DATA_URL = re.compile(r"data:([^,;]*)[^,]*;base64,")
_ADDRESS = re.compile(r"\w+://")


def file_text(fields: Mapping[str, Any]) -> str | None:
    """The text of a text file. `None` for any other file, or one that is kept elsewhere."""
    if "text" in (fields.get("type"), fields.get("source_type")):
        return fields.get("data") or fields.get("url")  # LangChain once kept the text there
    if not _NO_TEXT.match(_media_type(fields)):
        with suppress(OSError, ValueError):
            data = _bytes(fields)
            if data and b"\0" not in data and not data.startswith(b"%PDF"):
                return data.decode("utf-8-sig")
    return None


def image_address(fields: Mapping[str, Any]) -> str:
    """An image's address or data URL. Empty if it has neither, as when a provider keeps it."""
    source = fields.get("source")
    fields = {**fields, **(source if isinstance(source, Mapping) else {})}
    if isinstance(given := _given(fields), str) and (
        _ADDRESS.match(given) or _DATA_URL.match(given)
    ):
        return given
    with suppress(OSError, ValueError):  # the application's own call will report a bad file
        if data := _bytes(fields):
            kind = _media_type(fields) or f"image/{fields.get('format', 'png')}"
            return f"data:{kind};base64,{base64.b64encode(data).decode()}"
    return ""


def _given(fields: Mapping[str, Any]) -> Any:
    given = next(filter(None, map(fields.get, _DATA)), None)
    return given if given is None or isinstance(given, bytes | IOBase) else str(given)


def _media_type(fields: Mapping[str, Any]) -> str:
    if isinstance(given := _given(fields), str) and (inline := _DATA_URL.match(given)):
        return inline[1]
    return str(next(filter(None, map(fields.get, _TYPES)), ""))


def _bytes(fields: Mapping[str, Any]) -> bytes:
    given = _given(fields)
    if isinstance(given, IOBase):
        at = given.tell()
        given.seek(0)
        data = given.read()
        given.seek(at)
        return data.encode() if isinstance(data, str) else bytes(data)
    # Only LlamaIndex reads a block's path, and it keeps bytes as base64.
    if "block_type" in fields and fields.get("path") and not isinstance(given, bytes):
        return Path(str(fields["path"])).read_bytes()
    if isinstance(given, bytes):
        return base64.b64decode(given) if "block_type" in fields else given
    if given is None or _ADDRESS.match(given):
        return b""
    return base64.b64decode("".join(_DATA_URL.sub("", given, count=1).split()), validate=True)
