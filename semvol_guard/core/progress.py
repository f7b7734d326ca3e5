"""Progress reports from long-running work to its caller."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

OnProgress = Callable[[str, int, int], object]
"""A callback that gets the task's name, the number of items done (0 at first) and their total."""


def tracked(items: Iterable[T], what: str, total: int, tell: OnProgress | None) -> Iterator[T]:
    """Yield the items, reporting progress before the first and after each."""
    if tell and total:
        tell(what, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        if tell:
            tell(what, done, total)
