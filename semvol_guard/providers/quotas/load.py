"""The amounts that rate limits count."""

from __future__ import annotations

import os
import threading
import time
from collections import Counter
from dataclasses import dataclass

from semvol_guard.providers.usage import InputTokens

MINUTE = 60

# One lock for every count, since a check is booked against several limits at once or not at all.
accounting = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=accounting.acquire,
        after_in_parent=accounting.release,
        after_in_child=accounting.release,
    )


def now() -> float:
    """The clock of every quota, in seconds."""
    return time.monotonic()


@dataclass(frozen=True)
class Load:
    """Calls and their tokens. `cached` is the part of `input` that is read from a cache."""

    calls: int = 0
    input: int = 0
    output: int = 0
    cached: int = 0

    @classmethod
    def billed(cls, calls: int, tokens: tuple[int, int]) -> Load:
        """The load of `calls` calls, from the input and output tokens that were billed."""
        return cls(calls, int(tokens[0]), tokens[1], InputTokens.of(tokens[0]).cache_read)

    @property
    def tokens(self) -> int:
        """Input and output together."""
        return self.input + self.output

    def __add__(self, other: Load) -> Load:
        return Load(
            self.calls + other.calls,
            self.input + other.input,
            self.output + other.output,
            self.cached + other.cached,
        )

    def __mul__(self, times: int) -> Load:
        return Load(*(count * times for count in vars(self).values()))

    def __sub__(self, other: Load) -> Load:
        return self + other * -1


class LastMinute:
    """A sum of amounts, each of which drops out after a minute."""

    def __init__(self) -> None:
        self._by_second: Counter[int] = Counter()

    def add(self, amount: int, at: float) -> None:
        """Count an amount from the time `at`."""
        self._by_second[int(at)] += amount
        if len(self._by_second) > 2 * MINUTE:
            self.total()

    def total(self) -> int:
        """The sum now."""
        oldest = int(now()) - MINUTE
        for second in [each for each in self._by_second if each < oldest]:
            del self._by_second[second]
        return self._by_second.total()
