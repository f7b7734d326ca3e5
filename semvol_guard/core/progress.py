"""How long work tells its caller where it is."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

OnProgress = Callable[[str, int, int], object]
"""Gets what is being done, how many items are done and how many there are. It starts at 0."""


def tracked(items: Iterable[T], what: str, total: int, tell: OnProgress | None) -> Iterator[T]:
    """The items, reporting before the first and after each."""
    if tell and total:
        tell(what, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        if tell:
            tell(what, done, total)
