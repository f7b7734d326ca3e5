"""What the drivers need to know of one operation."""

from __future__ import annotations

import threading
from dataclasses import replace
from typing import Any

from semvol_guard.core.functions import call_blocking
from semvol_guard.core.model import Model
from semvol_guard.core.steps import Ask, Failure, FirstAnswer, Operation
from semvol_guard.engine.threads import stopped_at_exit
from semvol_guard.providers.retries import Patience
from semvol_guard.routing.allowance import BookedAsk

# A prompt is only searched, which is this many times quicker than scoring a reply of its length.
_PROMPT_DISCOUNT = 10


def answering(operation: Operation) -> str | None:
    """The model's role if this call is its own answer. `None` for a repeat or a check of one."""
    if isinstance(operation, FirstAnswer):
        return Model.role
    if isinstance(operation, Ask) and not operation.sampling and operation.model.role != Model.role:
        return operation.model.role
    return None


def patience_for(ask: Ask, seconds: float | None, abandoned: threading.Event) -> Patience:
    """The retry, timeout and quota settings for a call that is of no use after `seconds`."""
    patience = Patience(ask.retries and seconds is None, seconds)
    if isinstance(ask, BookedAsk) and ask.place:
        return replace(patience, quota=ask.quota, place=replace(ask.place, abandoned=abandoned))
    return patience


def length_of(operation: Operation, result: Any) -> int:
    """The characters of the longest text that an operation has brought to be scored."""
    if isinstance(operation, FirstAnswer):
        return len(result.text) if result else 0
    if not isinstance(operation, Ask) or isinstance(result, Failure):
        return 0
    prompt = sum(len(turn.text) for turn in operation.prompt.turns) // _PROMPT_DISCOUNT
    return max([prompt, *(len(reply.text) for reply in result)])


def caught(function: Any) -> Any:
    """What a sync or async function returns, or else a `Failure`."""
    try:
        with stopped_at_exit():
            return call_blocking(function)
    except Exception as error:
        return Failure(error)


def result_of(future: Any) -> Any:
    """The result of an operation whose round has ended."""
    if isinstance(future, Failure):
        return future
    if not future.done():
        return Failure(limit="timeout")
    if future.cancelled():
        return Failure(RuntimeError("the call was cancelled"))
    return future.result()
