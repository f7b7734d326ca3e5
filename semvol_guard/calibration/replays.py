"""What the guard would have made of each row, at every threshold.

Whether the guard draws more samples depends on the threshold, so a row has no single score.
It has one for each range of thresholds over which the stopping rule does the same.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Counts = NDArray[np.intp]

# The stopping rule is probed at these distances from a score, to suit any scorer's scale.
_DISTANCES = [2.0**power for power in range(-12, 21)]
_OFFSETS = sorted([0.0, *_DISTANCES, *(-distance for distance in _DISTANCES)])


class Stretch(NamedTuple):
    """A row's outcome for thresholds from `start` up to, but not including, `end`."""

    start: float
    end: float
    value: float
    used: int
    short: bool  # the guard would have drawn more samples than the row has


def fixed_span(value: float, used: int = 0, short: bool = False) -> list[Stretch]:
    """The outcome of a row whose score does not depend on the threshold."""
    return [Stretch(-math.inf, math.inf, value, used, short)]


def trace(
    value: float,
    wanted: Callable[[float], int],
    outcome: Callable[[float], tuple[float, int, bool]],
) -> list[Stretch]:
    """A row's outcomes over all thresholds, one `Stretch` for each range of them.

    Args:
        value: The score of its first samples.
        wanted: How many more samples the guard draws at a threshold.
        outcome: The final score at a threshold, the samples used, and whether they ran short.
    """
    probes = [(value + offset, wanted(value + offset)) for offset in _OFFSETS]
    starts = [at for pair in pairwise(probes) for at, _ in _changes(wanted, *pair)]
    edges = pairwise([-math.inf, *starts, math.inf])
    return [Stretch(start, end, *outcome(max(start, probes[0][0]))) for start, end in edges]


def _changes(
    rule: Callable[[float], int], low: tuple[float, int], high: tuple[float, int]
) -> Iterator[tuple[float, int]]:
    """By bisection, each threshold at which the rule's result changes, and the new result."""
    while low[1] != high[1]:
        above = high
        while low[0] < (middle := (low[0] + above[0]) / 2) < above[0]:
            probe = (middle, rule(middle))
            low, above = (probe, above) if probe[1] == low[1] else (low, probe)
        yield above
        low = above


@dataclass(frozen=True)
class Replays:
    """The stretches of many rows, as columns. `row` numbers the rows from 0, in order."""

    row: Counts
    start: Floats
    end: Floats
    value: Floats
    used: Floats
    short: Flags

    @classmethod
    def of(cls, rows: Sequence[Sequence[Stretch]]) -> Replays:
        row = np.repeat(np.arange(len(rows)), [len(spans) for spans in rows])
        table = np.array([span for spans in rows for span in spans], dtype=float).reshape(-1, 5)
        start, end, value, used, short = table.T
        return cls(row, start, end, value, used, short.astype(bool))

    @classmethod
    def fixed(cls, values: ArrayLike) -> Replays:
        """Rows with one score each."""
        return cls.of([fixed_span(value) for value in np.asarray(values, dtype=float)])

    def __len__(self) -> int:
        return int(self.row[-1]) + 1 if len(self.row) else 0

    def select(self, rows: Flags) -> Replays:
        """Only the rows that are marked."""
        kept = self._spans(rows[self.row])
        return replace(kept, row=(np.cumsum(rows) - 1)[kept.row])

    def at(self, threshold: float) -> Replays:
        """The one stretch of each row that holds at this threshold."""
        return self._spans((self.start <= threshold) & (threshold < self.end))

    def flagged(self, thresholds: Floats) -> Counts:
        """How many rows score above each threshold."""
        starts, ends = self._flagging()
        opened = np.searchsorted(np.sort(starts), thresholds, side="right")
        return opened - np.searchsorted(np.sort(ends), thresholds, side="right")

    def flips(self) -> Floats:
        """The thresholds at which the decision on some row changes, sorted, with repeats."""
        flags = self.start < np.minimum(self.end, self.value)
        flags_to_end = self.end <= self.value
        # Where one stretch takes over from another with the same decision, nothing changes.
        at_start = np.isfinite(self.start) & (flags != np.roll(flags_to_end, 1))
        return np.sort(np.concatenate([self.start[at_start], self.value[flags & ~flags_to_end]]))

    def _flagging(self) -> tuple[Floats, Floats]:
        ends = np.minimum(self.end, self.value)
        return self.start[self.start < ends], ends[self.start < ends]

    def _spans(self, kept: Flags) -> Replays:
        return Replays(**{name: column[kept] for name, column in vars(self).items()})
