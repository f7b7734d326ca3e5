"""Lets samples repeat what LangGraph's `interrupt()` returned to the answer, without pausing."""

from __future__ import annotations

import itertools
import sys
from dataclasses import replace
from typing import Any

_SCRATCHPAD, _SEND = "__pregel_scratchpad", "__pregel_send"


def replies_waiting() -> list[Any]:
    """What the next calls of `interrupt()` in this context will return, in order."""
    if (pad := _config().get("configurable", {}).get(_SCRATCHPAD)) is None:
        return []
    newest = pad.get_null_resume(False)
    if not pad.resume:
        return [] if newest is None else [newest]
    # The counter can be read only by advancing it, so it is put back.
    taken = pad.interrupt_counter()
    object.__setattr__(pad, "interrupt_counter", itertools.count(taken).__next__)
    return [*pad.resume[taken:], *([] if newest is None else [newest])]


def replay(replies: list[Any]) -> None:
    """From here on in this context, `interrupt()` returns these, and leaves the run alone."""
    config = _config()
    if (pad := config.get("configurable", {}).get(_SCRATCHPAD)) is None:
        return
    own = replace(
        pad,
        resume=list(replies),
        interrupt_counter=itertools.count().__next__,
        get_null_resume=lambda consume=False: None,
    )
    configurable = {**config["configurable"], _SCRATCHPAD: own, _SEND: lambda writes: None}
    _config_variable().set({**config, "configurable": configurable})


def _config() -> dict[str, Any]:
    return (_config_variable().get() if "langgraph.types" in sys.modules else None) or {}


def _config_variable() -> Any:
    return sys.modules["langchain_core.runnables.config"].var_child_runnable_config
