"""Appends rows to the file that `log_to` names."""

from __future__ import annotations

import functools
import json
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import Any

from semvol_guard.engine.telemetry import warn_of_loss

# JSON allows these in a string, but many readers take them for the end of a line.
_LINE_ENDS = re.compile("[\x85\u2028\u2029]")
# A writer that was suspended with the file locked must not hold up the others' requests.
_LONGEST_WAIT = 0.5


def append_rows(path: Path, rows: list[dict[str, Any]]) -> None:
    """Write each row as a line of JSON, or warn that they are lost."""
    if not rows:
        return
    text = "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)
    text = _LINE_ENDS.sub(lambda end: f"\\u{ord(end[0]):04x}", text)
    deadline = time.monotonic() + _LONGEST_WAIT
    try:
        with (
            _thread_lock(os.getpid()),
            # The file holds users' words, so only its owner may read it.
            FileIO(path, "a+", opener=lambda name, flags: os.open(name, flags, 0o600)) as file,
            _file_lock(file, deadline) as alone,
        ):
            _append(file, text.encode(errors="backslashreplace"), alone)
    except OSError as error:
        warn_of_loss(f"log_to cannot write to {path} ({error.strerror or error})")


def _append(file: FileIO, data: bytes, alone: bool) -> None:
    size = file.seek(0, os.SEEK_END) if file.seekable() else 0
    if size:
        # An editor, or a killed writer, may have left the last line open.
        file.seek(size - 1)
        data = data if file.read(1) == b"\n" else b"\n" + data
    try:
        # As a rule this is one append. After a short one, the next raises with the cause.
        while data:
            data = data[file.write(data) :]
    except OSError:
        if alone:
            with suppress(OSError):
                file.truncate(size)
        raise


@functools.cache
def _thread_lock(pid: int) -> threading.Lock:
    """The write lock of this process. Each has its own, as a fork may copy a lock that is held."""
    return threading.Lock()


@contextmanager
def _file_lock(file: FileIO, deadline: float) -> Iterator[bool]:
    """Lock out other processes, whose half rows look like open lines. Yields True if locked."""
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    held = False
    with suppress(OSError):  # some file systems have no locks
        while not held:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                held = True
            except BlockingIOError:
                if time.monotonic() > deadline:
                    break
                time.sleep(0.0005)
    try:
        yield held
    finally:
        if held:  # closing would not do, if a fork has copied the descriptor
            fcntl.flock(file, fcntl.LOCK_UN)
