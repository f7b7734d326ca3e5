"""The default scorer for questions: the volume that a question spans with its readings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from semvol_guard.embedders.base import Embedder
from semvol_guard.scoring.answers import agreement
from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.language.words import content_words, key_facts
from semvol_guard.scoring.questions.rewrites import Reading, is_reading, read
from semvol_guard.scoring.result import Group
from semvol_guard.scoring.volume import Matrix, spread

__all__ = [
    "AMBIGUITY_THRESHOLD",
    "Signals",
    "is_reading",
    "measure_readings",
    "resolutions",
    "short_answer",
]

AMBIGUITY_THRESHOLD = 0.72

SCATTER_WEIGHT = 0.1
ANSWER_WEIGHT = 0.1
ONE_ANSWER_FACTOR = 0.5

_RIVAL_SHARE = 1 / 3
_SHORT_ANSWER = 4
_LONGEST_ANSWER = 2000


@dataclass(frozen=True)
class Signals:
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
        """The ambiguity, from 0 to 1. The weights are arguments so that they can be tuned."""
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
) -> Signals:
    """The signals of ambiguity in the rewrites of `query` and, if given, the answer to each."""
    readings = read(query, rewrites)
    kernel = _kernel([Reading(query), *readings])
    departure = 1 - float(kernel[0, 1:].mean())
    groups = tuple(Group(_most_common(group), len(group)) for group in _distinct(readings))
    answered = zip(readings, answers or (), strict=False)
    replies = [short_answer(reply) for reading, reply in answered if reading.text]
    if len(replies) < 2:
        return Signals(departure, spread(kernel), groups)
    found = agreement.compare(replies, query, embedder)
    # Rewrites often all give one likely reading, so equal answers count only if readings differ.
    one_answer = _has_rivals(readings) and len(found.groups()) == 1 and not _differ(replies)
    return Signals(departure, spread(kernel), groups, spread(found.kernel), one_answer)


def short_answer(reply: str) -> str:
    """The answer to a reading, without thinking and cut to the length that is compared."""
    return without_thinking(reply)[:_LONGEST_ANSWER]


def resolutions(query: str, rewrites: Sequence[str], context: str) -> dict[int, str]:
    """By index, the rewrites that only write in what `context` says, such as what "it" is.

    Empty if the rewrites are rivals: the context then offers a choice, and settles nothing.
    """
    readings = read(query, rewrites)
    if not context or _has_rivals(readings) or not any(each.details for each in readings):
        return {}
    known = content_words(context)
    return {
        at: each.text
        for at, each in enumerate(readings)
        if each.facts <= known and 0 < len(each.details) <= 2 * len(each.details & known)
    }


def _has_rivals(readings: Sequence[Reading]) -> bool:
    rivals = sum(map(len, _distinct(readings)[1:]))
    return rivals >= _RIVAL_SHARE * sum(bool(reading.text) for reading in readings)


def _differ(answers: Sequence[str]) -> bool:
    """Whether two answers each say something that the other does not.

    To take different answers for one hides an ambiguity, so in a short answer every word counts.
    """
    said = [(content_words(answer), key_facts(answer)) for answer in set(answers)]
    telling = [(words if len(words) <= _SHORT_ANSWER else facts, words) for words, facts in said]
    return any(
        a - b_words and b - a_words for (a, a_words), (b, b_words) in combinations(telling, 2)
    )


def _kernel(readings: Sequence[Reading]) -> Matrix:
    """The similarity of each pair of readings, as the cosine of their unit vectors.

    Each vector is turned from the question towards its own details. The words of the question
    cancel out, so its length plays no part.
    """
    along = 1 - np.array([reading.departure for reading in readings])
    across = np.sqrt((1 - along**2) / [len(reading.details) or 1 for reading in readings])
    shared = np.array([[len(a.details & b.details) for b in readings] for a in readings])
    kernel: Matrix = np.outer(along, along) + np.outer(across, across) * shared
    return kernel


def _distinct(readings: Sequence[Reading]) -> list[list[Reading]]:
    """Readings grouped by meaning. Repeats of the question count only if there are no others."""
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
    """Whether a reading shares most details with a member, and has no rival fact to any."""
    return any(
        2 * len(reading.details & other.details) > min(len(reading.details), len(other.details))
        for other in group
    ) and not any(
        reading.facts - other.details and other.facts - reading.details for other in group
    )


def _most_common(group: Sequence[Reading]) -> str:
    counts = Counter(reading.text for reading in group)
    return min(counts, key=lambda text: (-counts[text], len(text), text))
