"""Appends what was sampled to a recording, for `score` and `calibrate` to read."""

from __future__ import annotations

import json
import os
import threading
from pathlib import Path
from typing import Any

from semvol_guard.core.context import as_messages, excerpt
from semvol_guard.routing.checks.review_prompt import REQUEST_CHARACTERS
from semvol_guard.routing.findings import Findings

_RECORDING_VERSION = 1
_lock = threading.Lock()


def append_rows(path: Path, found: Findings) -> None:
    """Write a row for the first answer and one for the question, where each was scored."""
    start = {"version": _RECORDING_VERSION, "question": found.question}
    rows: list[dict[str, Any]] = []
    # A provider's block is not in the text, so a replay would take it for an empty answer.
    if found.internal and not (found.replies[0].tool_calls or found.replies[0].blocked):
        first = found.attempts[0]
        samples = found.internal.samples
        row = {**start, "answer": first.answer, "samples": samples, "model": first.model}
        optional = {"context": _context(found), "fields": found.fields, "review": found.review}
        rows.append(row | {name: value for name, value in optional.items() if value})
    if found.external:
        answers = {"rewrite_answers": found.reading_answers} if found.reading_answers else {}
        rows.append({**start, "rewrites": found.external.samples, **answers})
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


def _context(found: Findings) -> list[dict[str, str]]:
    """As much of the request as a reviewer is shown, if there is more to it than the question."""
    about = f"{found.question} {found.attempts[0].answer}"
    turns = excerpt(found.request, about, REQUEST_CHARACTERS)
    return as_messages(turns) if any(turn.text != found.question for turn in turns) else []


def _line_break_owed(file: Any) -> bytes:
    """An editor, or a killed writer, may have left the last line open."""
    if not file.seekable() or file.seek(0, os.SEEK_END) == 0:
        return b""
    file.seek(-1, os.SEEK_END)
    return b"" if file.read(1) == b"\n" else b"\n"
