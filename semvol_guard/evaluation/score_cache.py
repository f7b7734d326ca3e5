"""Scores that cost a model's time or money, kept on disk so that they are paid for once."""

from __future__ import annotations

import hashlib
import json
import logging
import os
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

_log = logging.getLogger(__name__)


class Memo:
    """Numbers by a hash of what they depend on. It holds no text, and its faults lose no result."""

    def __init__(self, enabled: bool = True) -> None:
        self._enabled = enabled

    def get(self, key: object, compute: Callable[[], list[float]]) -> list[float]:
        """What was kept for this key, which is made of JSON types, or else `compute()`."""
        digest = hashlib.sha256(json.dumps(key).encode()).hexdigest()
        if kept := self._execute("SELECT value FROM scores WHERE key = ?", digest):
            return [float(number) for number in json.loads(kept[0])]
        value = compute()
        self._execute("INSERT OR REPLACE INTO scores VALUES (?, ?)", digest, json.dumps(value))
        return value

    def _execute(self, statement: str, *values: str) -> Any:
        if not self._enabled:
            return None
        folder = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "semvol-guard"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(folder / "baselines.sqlite")) as database, database:
                database.execute("CREATE TABLE IF NOT EXISTS scores (key PRIMARY KEY, value)")
                return database.execute(statement, values).fetchone()
        except (OSError, sqlite3.Error) as error:
            self._enabled = False
            _log.warning("Baseline scores cannot be kept in %s: %s.", folder, error)
            return None
