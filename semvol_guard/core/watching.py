"""Hands verdicts to the code that made the request."""

from __future__ import annotations

import bisect
import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from semvol_guard.core.verdict import Verdict

_tickets = itertools.count()
_lock = threading.Lock()
_watches: ContextVar[tuple[tuple[list[Verdict], list[int]], ...]] = ContextVar(
    "semvol_watches", default=()
)


@contextmanager
def watch() -> Iterator[list[Verdict]]:
    """Collect the verdicts of the requests made inside the block, in the order they were made.

    A watch follows the context: it sees `batch` and asyncio tasks started inside the block, and
    never the requests of another thread or task.
    """
    verdicts: list[Verdict] = []
    outer = _watches.get()
    _watches.set((*outer, (verdicts, [])))
    try:
        yield verdicts
    finally:
        # Not reset(): a generator may be closed in another context than it began in.
        _watches.set(outer)


def next_ticket() -> int:
    """A number that is larger for each later request."""
    return next(_tickets)


def deliver(verdict: Verdict, ticket: int) -> None:
    """Add a verdict to every open watch."""
    for verdicts, tickets in _watches.get():
        with _lock:
            # The user may have cleared the list.
            del tickets[: max(len(tickets) - len(verdicts), 0)]
            place = bisect.bisect(tickets, ticket)
            tickets.insert(place, ticket)
            verdicts.insert(place, verdict)
