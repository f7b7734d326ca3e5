"""Turns guards off: for the whole process, or for the calls in one block."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_enabled = True
_unchecked = ContextVar("semvol_unchecked", default=False)


def set_enabled(enabled: bool) -> None:
    """Switch every guard of this process on or off. `SEMVOL_GUARD_DISABLED=1` overrides it."""
    global _enabled
    _enabled = enabled


@contextmanager
def unchecked() -> Iterator[None]:
    """Let the calls made inside the block pass straight through every guard and handler.

    Like `watch`, it follows the context, and never reaches another thread's or task's requests.
    """
    outer = _unchecked.get()
    _unchecked.set(True)
    try:
        yield
    finally:
        # Not reset(): a generator may be closed in another context than it began in.
        _unchecked.set(outer)


def why_off() -> str | None:
    """Why guards check nothing here, or `None` if they do check."""
    disabled = os.environ.get("SEMVOL_GUARD_DISABLED", "").strip().lower()
    if not _enabled or disabled not in ("", "0", "false", "no", "off"):
        return "guards are switched off"
    return "it was made inside unchecked()" if _unchecked.get() else None
