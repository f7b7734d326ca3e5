"""The default scorer for questions: the volume that a question spans with its readings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semvol_guard.embedders.base import Embedder
from semvol_guard.scoring.answers import agreement
from semvol_guard.scoring.questions.rewrites import Reading, is_reading, read
from semvol_guard.scoring.result import Group
from semvol_guard.scoring.volume import Matrix, spread

__all__ = ["AMBIGUITY_THRESHOLD", "Evidence", "is_reading", "measure_readings"]

AMBIGUITY_THRESHOLD = 0.72

SCATTER_WEIGHT = 0.1
ANSWER_WEIGHT = 0.1
ONE_ANSWER_FACTOR = 0.5

_RIVAL_SHARE = 1 / 3


@dataclass(frozen=True)
class Evidence:
    """What the readings of a question show. The numbers run from 0 to 1.

    Attributes:
        departure: How far a reading lies from the question, on average.
        scatter: The volume of the question and all its readings.
        groups: The distinct readings, most frequent first.
        answer_scatter: The volume of the answers. Unknown ones are taken to differ, so that
            learning them can only lower the score.
        one_answer: Whether rival readings all led to the same answer.
    """

    departure: float
    scatter: float
    groups: tuple[Group, ...]
    answer_scatter: float = 1.0
    one_answer: bool = False

    def value(
        self,
        scatter_weight: float = SCATTER_WEIGHT,
        answer_weight: float = ANSWER_WEIGHT,
        one_answer_factor: float = ONE_ANSWER_FACTOR,
    ) -> float:
        """The ambiguity. The arguments are there to be cross-validated."""
        readings = (1 - scatter_weight) * self.departure + scatter_weight * self.scatter
        if self.one_answer:
            readings *= one_answer_factor
        return round((1 - answer_weight) * readings + answer_weight * self.answer_scatter, 9)


def measure_readings(
    query: str, rewrites: Sequence[str], answers: Sequence[str] | None, embedder: Embedder
) -> tuple[float, tuple[Group, ...]]:
    """The ambiguity of `query`, from 0 to 1, and its distinct readings."""
    evidence = weigh(query, rewrites, answers, embedder)
    return evidence.value(), evidence.groups


def weigh(
    query: str, rewrites: Sequence[str], answers: Sequence[str] | None, embedder: Embedder
) -> Evidence:
    """Compare the rewrites of `query` and, if given, the answer to each."""
    readings = [read(query, rewrite) for rewrite in rewrites]
    kernel = _kernel([Reading(query), *readings])
    departure = 1 - float(kernel[0, 1:].mean())
    groups = tuple(Group(_most_common(group), len(group)) for group in _distinct(readings))
    replies = [
        reply for reading, reply in zip(readings, answers or (), strict=False) if reading.text
    ]
    if len(replies) < 2:
        return Evidence(departure, spread(kernel), groups)
    found = agreement.compare(replies, query, embedder)
    # Draws often land on one likely reading. That its answers agree settles nothing.
    rivals = sum(group.count for group in groups[1:])
    one_answer = rivals >= _RIVAL_SHARE * len(replies) and len(found.groups()) == 1
    return Evidence(departure, spread(kernel), groups, spread(found.kernel), one_answer)


def _kernel(readings: Sequence[Reading]) -> Matrix:
    """Cosines of unit vectors, each turned away from the question towards its own details.

    The words of the question cancel out, so its length plays no part.
    """
    along = 1 - np.array([reading.departure for reading in readings])
    across = np.sqrt((1 - along**2) / [len(reading.details) or 1 for reading in readings])
    shared = np.array([[len(a.details & b.details) for b in readings] for a in readings])
    kernel: Matrix = np.outer(along, along) + np.outer(across, across) * shared
    return kernel


def _distinct(readings: Sequence[Reading]) -> list[list[Reading]]:
    """Readings grouped by meaning. The question itself is no option to offer, unless alone."""
    groups: list[list[Reading]] = []
    for reading in readings:
        if reading.details:
            home = next((group for group in groups if _belongs(reading, group)), None)
            if home is None:
                groups.append([reading])
            else:
                home.append(reading)
    repeats = [reading for reading in readings if reading.text]
    return sorted(groups, key=len, reverse=True) or ([repeats] if repeats else [])


def _belongs(reading: Reading, group: Sequence[Reading]) -> bool:
    """It shares most details with one of the group, and has a rival name or number to none."""
    return any(
        2 * len(reading.details & other.details) > min(len(reading.details), len(other.details))
        for other in group
    ) and not any(
        reading.facts - other.details and other.facts - reading.details for other in group
    )


def _most_common(group: Sequence[Reading]) -> str:
    counts = Counter(reading.text for reading in group)
    return min(counts, key=lambda text: (-counts[text], len(text), text))
