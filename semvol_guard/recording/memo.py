"""Results that cost a model's time or money, kept on disk so that they are paid for once."""

from __future__ import annotations

import hashlib
import json
import logging
import os
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar, cast

_log = logging.getLogger(__name__)

T = TypeVar("T")


class Memo:
    """An SQLite cache of JSON values, in the file `name`. If it fails, values are just computed."""

    def __init__(self, enabled: bool = True, name: str = "baselines") -> None:
        self._enabled, self._name = enabled, name

    def get(self, key: object, compute: Callable[[], T]) -> T:
        """What was kept for this key, which is made of JSON types, or else `compute()`."""
        digest = hashlib.sha256(json.dumps(key).encode()).hexdigest()
        if kept := self._execute("SELECT value FROM scores WHERE key = ?", digest):
            return cast(T, json.loads(kept[0]))
        value = compute()
        self._execute("INSERT OR REPLACE INTO scores VALUES (?, ?)", digest, json.dumps(value))
        return value

    def _execute(self, statement: str, *values: str) -> Any:
        if not self._enabled:
            return None
        folder = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "semvol-guard"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            file = folder / f"{self._name}.sqlite"
            # Only the owner may read the file, since reviews quote users' texts.
            file.touch(0o600)
            with closing(sqlite3.connect(file)) as database, database:
                database.execute("CREATE TABLE IF NOT EXISTS scores (key PRIMARY KEY, value)")
                return database.execute(statement, values).fetchone()
        except (OSError, sqlite3.Error) as error:
            self._enabled = False
            _log.warning("The %s cannot be kept in %s: %s.", self._name, folder, error)
            return None
