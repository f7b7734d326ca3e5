"""A JSON Lines file that is added to row by row and survives a kill at any point."""

from __future__ import annotations

import json
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from semvol_guard._errors import InputError
from semvol_guard.calibration.atomic import write_atomically
from semvol_guard.files.rows import VERSION

_ROW_START = f'{{"version": {VERSION}, "id": "'.encode()


class Journal:
    """A JSON Lines file of rows that each have an `id`. Open it with `open_journal`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writing = threading.Lock()

    def rows(self) -> Iterator[dict[str, Any]]:
        """The rows so far. Once they are all read, a line torn by a kill is removed."""
        if not self._path.exists():
            return
        whole, line = 0, b"\n"
        with self._path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if _is_torn(line):
                    break
                whole += len(line)
                if line.strip():
                    yield self._parse(line, number)
        if _is_torn(line):
            os.truncate(self._path, whole)
        elif not line.endswith(b"\n"):
            self._write(b"\n")

    def add(self, key: str, fields: Mapping[str, Any]) -> None:
        """Append a row, and wait until it is on disk."""
        self._write(_line({"version": VERSION, "id": key, **fields}).encode())

    def rewrite(self, change: Callable[[dict[str, Any]], dict[str, Any]]) -> None:
        """Apply `change` to every row, and replace the file atomically."""
        write_atomically(self._path, "".join(_line(change(row)) for row in self.rows()))

    def _write(self, data: bytes) -> None:
        with self._writing, self._path.open("ab", buffering=0) as file:
            start = file.tell()
            try:
                while data:
                    data = data[file.write(data) :]
                os.fsync(file.fileno())
            except OSError:
                # On a full disk, the next row must not be joined to half of this one.
                file.truncate(start)
                raise

    def _parse(self, line: bytes, number: int) -> dict[str, Any]:
        row = _decoded(line)
        where = f"{self._path}, line {number}"
        if not isinstance(row, dict) or not isinstance(row.get("id"), str) or "version" not in row:
            raise InputError(
                f"{where}: this is not a row as semvol-guard writes it, so nothing was added to "
                "the file. Mend or remove the line, or write to another file."
            )
        if row["version"] != VERSION:
            raise InputError(
                f"{where}: the row has version {row['version']!r}, and this release writes "
                f"version {VERSION}. Upgrade semvol-guard, or write to another file."
            )
        return row


@contextmanager
def open_journal(path: str | os.PathLike[str]) -> Iterator[Journal]:
    """The journal at `path`, which no other process may open meanwhile."""
    file = Path(path).expanduser()
    if file.exists() and not file.is_file():
        raise InputError(f"Cannot write {file}: it must be an ordinary file, to resume from.")
    if not file.parent.is_dir():
        raise InputError(f"Cannot write {file}: the folder {file.parent} does not exist.")
    real = file.resolve()
    lock = real.with_name(f".{real.name}.lock")
    try:
        with FileLock(lock, timeout=0):
            try:
                yield Journal(file)
            finally:
                with suppress(OSError):
                    lock.unlink()
    except Timeout as error:
        raise InputError(f"Another run is writing {file}. Wait for it, or stop it.") from error
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror or error}.") from error


def _line(row: Mapping[str, Any]) -> str:
    # Half a surrogate pair has no UTF-8 form, but its escape is valid JSON.
    return json.dumps(row, ensure_ascii=False).encode(errors="backslashreplace").decode() + "\n"


def _decoded(line: bytes) -> Any:
    try:
        return json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError):
        return None


def _is_torn(line: bytes) -> bool:
    """Whether a line is the cut-off start of a row that we wrote. Nothing else is ever removed."""
    ours = _ROW_START.startswith(line[: len(_ROW_START)])
    return ours and not line.endswith(b"\n") and _decoded(line) is None
