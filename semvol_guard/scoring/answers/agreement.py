"""The default scorer for answers: the volume of a kernel of agreement."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semvol_guard.embedders.base import Embedder
from semvol_guard.scoring.answers.claims.prose import compare_prose
from semvol_guard.scoring.answers.claims.question import read_question
from semvol_guard.scoring.answers.refusals import is_blank, without_refusals
from semvol_guard.scoring.answers.structures import (
    SAME,
    Fields,
    compare_fields,
    declines,
    read_fields,
)
from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.volume import Matrix, spread

VERSION = 1
THRESHOLD = 0.35


class Weights(NamedTuple):
    """The score's constants. `benchmarks/answers.py` cross-validates them.

    Attributes:
        spread: The share of the volume in the score. The rest is the served answer's distance.
        resolution: The higher, the more the volume counts small differences.
        agreeing: How much different wording takes from an agreement.
        conflicting: How much like wording adds to a conflict.
    """

    spread: float = 1 / 3
    resolution: float = 4.0
    agreeing: float = 0.15
    conflicting: float = 0.1


WEIGHTS = Weights()


@dataclass(frozen=True)
class Agreement:
    """How far each pair of texts agrees. The first text is the served answer.

    Attributes:
        substance: From 0 to 1 for each pair. A refusal agrees with nothing, not even another.
        wording: How alike the pair's words and embeddings are, from 0 to 1.
        refusals: The indices of the texts that give no answer.
        fields: The paths at which JSON answers differ.
    """

    substance: Matrix
    wording: Matrix
    refusals: frozenset[int]
    fields: tuple[str, ...]

    @property
    def kernel(self) -> Matrix:
        """The similarities whose volume is measured."""
        return self._kernel(WEIGHTS)

    def _kernel(self, weights: Weights) -> Matrix:
        agreeing = 1 - weights.agreeing * (1 - self.wording)
        return self.substance * agreeing + (1 - self.substance) * weights.conflicting * self.wording

    def value(self, weights: Weights = WEIGHTS) -> float:
        """The texts' spread, mixed with the served answer's distance from the rest."""
        kernel = self._kernel(weights)
        # A ridge that grows with the texts keeps one scale for few samples and many.
        volume = spread(kernel, ridge=len(kernel) / weights.resolution)
        distance = 1 - float(kernel[0, 1:].mean())
        # Rounded, so that equal cases tie whatever the order of their samples.
        return round(weights.spread * volume + (1 - weights.spread) * distance, 9)

    def groups(self, *, pool_refusals: bool = False) -> list[list[int]]:
        """The indices of texts that say the same thing, largest group first."""
        pooled = self.refusals if pool_refusals else frozenset()
        groups = [sorted(pooled)] if pooled else []
        for index, row in enumerate(self.substance):
            if index not in pooled:
                home = next((group for group in groups if row[group].min() >= SAME), None)
                if home is None:
                    groups.append(home := [])
                home.append(index)
        return sorted(groups, key=lambda group: (-len(group), group[0]))


def compare(
    texts: Sequence[str], question: str | None, embedder: Embedder, fields: Collection[str] = ()
) -> Agreement:
    """Compare what `texts` say in reply to `question`. Of JSON, only `fields` count, if given."""
    asked = read_question(question or "")
    replies = [without_thinking(text) for text in texts]
    distinct = {reply: at for at, reply in enumerate(dict.fromkeys(replies))}
    structured, prose = _read(list(distinct), fields)
    substance, wording = np.zeros((2, len(distinct), len(distinct)))
    differing: tuple[str, ...] = ()
    if len(prose) > len(structured):
        pairs = np.ix_(list(prose), list(prose))
        substance[pairs], wording[pairs] = compare_prose(list(prose.values()), asked, embedder)
    if structured:
        pairs = np.ix_(list(structured), list(structured))
        substance[pairs], differing = compare_fields(list(structured.values()), asked, embedder)
        wording[pairs] = substance[pairs]
    rows = [distinct[reply] for reply in replies]
    substance, wording = substance[np.ix_(rows, rows)], wording[np.ix_(rows, rows)]
    np.fill_diagonal(substance, 1)
    np.fill_diagonal(wording, 1)
    refusals = frozenset(index for index, at in enumerate(rows) if at not in prose)
    return Agreement(substance, wording, refusals, differing)


def _read(replies: list[str], named: Collection[str]) -> tuple[dict[int, Fields], dict[int, str]]:
    """By index, the fields of the JSON answers and the text of all answers but refusals."""
    structured, prose = {}, {}
    for at, reply in enumerate(replies):
        if (fields := read_fields(reply, named)) is None:
            if not is_blank(ventured := without_refusals(reply)):
                prose[at] = ventured
        elif not declines(fields):
            structured[at], prose[at] = fields, ", ".join(fields.values())
    return structured, prose
