"""Turns every guard off, for incidents and tests."""

from __future__ import annotations

import os

_enabled = True


def set_enabled(enabled: bool) -> None:
    """Switch every guard of this process on or off. `SEMVOL_GUARD_DISABLED=1` overrides it."""
    global _enabled
    _enabled = enabled


def is_enabled() -> bool:
    """Whether guards check anything."""
    disabled = os.environ.get("SEMVOL_GUARD_DISABLED", "").strip().lower()
    return _enabled and disabled in ("", "0", "false", "no", "off")
