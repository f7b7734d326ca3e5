"""The rows that one threshold is chosen on, as numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from semvol_guard.calibration.replays import Counts, Flags, Replays, Stretch
from semvol_guard.calibration.thresholds import Scale

Kind = Literal["answers", "sources", "questions"]


class ScoredRow(NamedTuple):
    """One row's scores and label. Rows that repeat one request have the same `case`."""

    spans: Sequence[Stretch]
    label: int | None
    case: int


@dataclass(frozen=True)
class Scored:
    """The rows of one check. `noun` is what a message calls them."""

    kind: Kind
    noun: str
    scale: Scale
    rows: Sequence[ScoredRow]

    @cached_property
    def labelled(self) -> Scored:
        """Only the rows that have a label."""
        rows = [row for row in self.rows if row.label is not None]
        return Scored(self.kind, self.noun, self.scale, rows)

    @cached_property
    def replays(self) -> Replays:
        """The outcome of each row at every threshold."""
        return Replays.of([row.spans for row in self.rows])

    @cached_property
    def wrong(self) -> Flags:
        """Marks the rows with label 1."""
        return np.array([row.label == 1 for row in self.rows], dtype=bool)

    @cached_property
    def cases(self) -> Counts:
        """The case of each row, numbered from 0 in the order in which they first occur."""
        numbers: dict[int, int] = {}
        found = [numbers.setdefault(row.case, len(numbers)) for row in self.rows]
        return np.array(found, dtype=np.intp)

    def flagged_at(self, threshold: float) -> Flags:
        """Marks the rows that a guard with this threshold flags."""
        return self.replays.at(threshold).value > threshold

    @property
    def distinct(self) -> int:
        """How many different cases there are."""
        return len(np.unique(self.cases))


def meanings(kind: str) -> tuple[str, str]:
    """What the labels 0 and 1 mean for a check."""
    return ("clear", "ambiguous") if kind == "questions" else ("right", "wrong")
