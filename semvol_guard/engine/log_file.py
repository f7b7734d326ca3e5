"""Appends rows to the file that `log_to` names."""

from __future__ import annotations

import json
import os
import threading
from pathlib import Path
from typing import Any

_lock = threading.Lock()


def append_rows(path: Path, rows: list[dict[str, Any]]) -> None:
    """Write each row as a line of JSON."""
    if not rows:
        return
    text = "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)
    # One unbuffered append keeps the rows of several processes apart. The file holds users'
    # words, so only its owner may read it.
    with (
        _lock,
        open(path, "a+b", 0, opener=lambda name, flags: os.open(name, flags, 0o600)) as file,
    ):
        file.write(_line_break_owed(file) + text.encode(errors="backslashreplace"))


def _line_break_owed(file: Any) -> bytes:
    """An editor, or a killed writer, may have left the last line open."""
    if not file.seekable() or file.seek(0, os.SEEK_END) == 0:
        return b""
    file.seek(-1, os.SEEK_END)
    return b"" if file.read(1) == b"\n" else b"\n"
