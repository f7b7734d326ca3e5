"""The language between the decision procedure and its drivers.

The procedure is a generator. It yields a round of operations, which a driver runs at the same
time, and is sent their results in the same order. An operation that failed gives a `Failure`.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar

from semvol_guard.core.messages import Prompt
from semvol_guard.core.model import Model, Sampling

T = TypeVar("T")
ANSWERING = ("answer", "sample", "revise", "retrieve", "escalate")
"""The purposes of the calls that send the application's prompt, and not one of the guard's own."""


class FirstAnswer:
    """The application's own call. The entry point makes it, and hands the driver the reply."""


@dataclass
class Ask:
    """One model call. The driver sets `sent` once the call has a slot and starts.

    `retries` lets the provider's client retry it.
    """

    purpose: str
    model: Model
    prompt: Prompt
    sampling: Sampling | None
    sent: bool = False
    retries: bool = False


@dataclass(frozen=True)
class Work:
    """An operation other than a model call that may block or fail.

    Attributes:
        kind: "search" ends at the timeout. "score" gets a moment more, so that what was drawn
            in time still counts. "user" runs the user's own code, with no time limit, in the
            caller's context. "notify" is the same, but quick enough for an event loop.
        arun: An async form, if there is one.
    """

    kind: Literal["search", "score", "user", "notify"]
    run: Callable[[], Any]
    arun: Callable[[], Any] | None = None


@dataclass(frozen=True)
class Failure:
    """An operation raised `error`, or was stopped by `limit`."""

    error: Exception | None = None
    limit: str | None = None


Operation: TypeAlias = FirstAnswer | Ask | Work
Steps: TypeAlias = Generator[list[Operation], list[Any], T]


def is_interrupt(error: object) -> bool:
    """Whether an exception pauses or redirects a LangGraph run: control flow, not a failure."""
    return any(cls.__name__ == "GraphBubbleUp" for cls in type(error).__mro__)


def together(*branches: Steps[Any]) -> Steps[list[Any]]:
    """Run branches side by side, merging their rounds, and return what each returns.

    A branch that only has something to compute goes first, so that calls leave in one round.
    """
    returned: list[Any] = [None] * len(branches)
    inbox: dict[int, Any] = dict.fromkeys(range(len(branches)))
    rounds: dict[int, list[Operation]] = {}
    while True:
        for index, results in inbox.items():
            try:
                rounds[index] = branches[index].send(results)
            except StopIteration as stop:
                returned[index] = stop.value
        if not rounds:
            return returned
        begins = any(isinstance(each, FirstAnswer) for round_ in rounds.values() for each in round_)
        quick = [] if begins else [index for index in rounds if all(map(_computes, rounds[index]))]
        now = {index: rounds.pop(index) for index in sorted(quick or rounds)}
        merged = iter((yield [operation for round_ in now.values() for operation in round_]))
        inbox = {index: [next(merged) for _ in round_] for index, round_ in now.items()}


def _computes(operation: Operation) -> bool:
    return isinstance(operation, Work) and operation.kind == "score"


def ready(value: T) -> Steps[T]:
    """Steps that yield no operation and return `value` at once."""
    yield from ()
    return value
