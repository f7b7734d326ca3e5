"""Lets samples repeat what LangGraph's `interrupt()` returned to the answer, without pausing."""

from __future__ import annotations

import itertools
import sys
from dataclasses import replace
from typing import Any

from semvol_guard.private import langchain as private


def replies_waiting() -> list[Any]:
    """What the next calls of `interrupt()` in this context will return, in order."""
    if (pad := _scratchpad()) is None:
        return []
    newest, resumed = private.NEWEST_RESUME.of(pad)(False), private.RESUMED.of(pad)
    if not resumed:
        return [] if newest is None else [newest]
    # The counter can be read only by advancing it, so it is put back.
    taken = private.INTERRUPT_COUNTER.of(pad)()
    object.__setattr__(pad, private.INTERRUPT_COUNTER.name, itertools.count(taken).__next__)
    return [*resumed[taken:], *([] if newest is None else [newest])]


def replay(replies: list[Any]) -> None:
    """Make `interrupt()` in this context return these replies, without touching the real run."""
    if (pad := _scratchpad()) is None:
        return
    fields = {
        private.RESUMED.name: list(replies),
        private.INTERRUPT_COUNTER.name: itertools.count().__next__,
        private.NEWEST_RESUME.name: lambda consume=False: None,
    }
    own = {
        private.SCRATCHPAD_KEY.imported(): replace(pad, **fields),
        private.SEND_KEY.imported(): lambda writes: None,
    }
    _config_variable().set({**_config(), "configurable": _config()["configurable"] | own})


def _scratchpad() -> Any:
    """Where LangGraph keeps the interrupts of the step that is running, if one is."""
    settings = _config().get("configurable")
    if not (settings and private.SEND_KEY.imported()):
        return None
    pad = settings.get(private.SCRATCHPAD_KEY.imported())
    fields = private.RESUMED, private.NEWEST_RESUME, private.INTERRUPT_COUNTER
    return None if any(each.is_gone(pad) for each in fields) else pad


def _config() -> dict[str, Any]:
    return (_config_variable().get() if "langgraph.types" in sys.modules else None) or {}


def _config_variable() -> Any:
    return sys.modules["langchain_core.runnables.config"].var_child_runnable_config
