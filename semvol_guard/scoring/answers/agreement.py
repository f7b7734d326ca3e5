"""The default scorer for answers: the volume of a kernel of agreement."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from semvol_guard.embedders.base import Embedder
from semvol_guard.scoring.answers.claims.prose import (
    between,
    compare_claims,
    pairwise_matrix,
    read_claims,
)
from semvol_guard.scoring.answers.claims.question import Asked, read_question
from semvol_guard.scoring.answers.code import Code, split_code
from semvol_guard.scoring.answers.refusals import ventured
from semvol_guard.scoring.answers.structures import (
    SAME,
    as_prose,
    compare_structures,
    declines,
    parsed_json,
)
from semvol_guard.scoring.fields import only_fields
from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.volume import Matrix, spread

VERSION = 2
THRESHOLD = 0.35
# At the lower overlap two pieces of code count as unrelated, and at the higher as the same.
_CODE_OVERLAP = (0.2, 0.8)
_CODE_CLASH = 0.1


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


def scatter(kernel: Matrix, weights: Weights = WEIGHTS) -> float:
    """The texts' spread, mixed with the first one's distance from the others. From 0 to 1."""
    # A ridge that grows with the texts keeps one scale for few samples and many.
    volume = spread(kernel, ridge=len(kernel) / weights.resolution)
    return weights.spread * volume + (1 - weights.spread) * (1 - float(kernel[0, 1:].mean()))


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
        """The similarity of each pair of texts. The score measures this matrix's volume."""
        return self._kernel(WEIGHTS)

    def _kernel(self, weights: Weights) -> Matrix:
        agreeing = 1 - weights.agreeing * (1 - self.wording)
        return self.substance * agreeing + (1 - self.substance) * weights.conflicting * self.wording

    def value(self, weights: Weights = WEIGHTS) -> float:
        """The score, from 0 to 1: the texts' spread, mixed with the answer's distance from them."""
        # Rounded, so that equal cases tie whatever the order of their samples.
        return round(scatter(self._kernel(weights), weights), 9)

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
    # Sorted, so that the order of the samples cannot change a figure.
    distinct = list(dict.fromkeys([*replies[:1], *sorted(replies)]))
    structured, prose = _read(distinct, fields, asked)
    substance, wording = np.zeros((2, len(distinct), len(distinct)))
    differing: tuple[str, ...] = ()
    if len(prose) > len(structured):
        pairs = np.ix_(list(prose), list(prose))
        substance[pairs], wording[pairs] = _compare_texts(list(prose.values()), asked, embedder)
    if structured:
        pairs = np.ix_(list(structured), list(structured))
        values = list(structured.values())
        substance[pairs], differing = compare_structures(values, asked, embedder, bool(fields))
        wording[pairs] = substance[pairs]
    rows = [distinct.index(reply) for reply in replies]
    substance, wording = substance[np.ix_(rows, rows)], wording[np.ix_(rows, rows)]
    np.fill_diagonal(substance, 1)
    np.fill_diagonal(wording, 1)
    refusals = frozenset(index for index, at in enumerate(rows) if at not in prose)
    return Agreement(substance, wording, refusals, differing)


def _read(
    replies: list[str], fields: Collection[str], asked: Asked
) -> tuple[dict[int, Any], dict[int, str]]:
    """Two dicts by index: the parsed JSON answers, and the text of every reply that answers."""
    values = {at: v for at, reply in enumerate(replies) if (v := parsed_json(reply)) is not None}
    narrowed = {at: only_fields(value, fields) for at, value in values.items()} if fields else {}
    # Names that match nothing must not make every answer agree.
    counted = narrowed if any(map(as_prose, narrowed.values())) else values
    structured = {at: v for at, v in counted.items() if not declines(v or values[at])}
    prose = {
        at: as_prose(structured[at]) if at in structured else said
        for at, reply in enumerate(replies)
        if at in structured or (at not in values and (said := ventured(reply, asked.given)))
    }
    return structured, prose


def _compare_texts(texts: list[str], asked: Asked, embedder: Embedder) -> tuple[Matrix, Matrix]:
    if len(texts) == 1:
        return np.ones((1, 1)), np.ones((1, 1))
    blocks, remarks = zip(*map(split_code, texts), strict=True)
    if 2 * sum(map(bool, blocks)) <= len(texts):
        return compare_claims(read_claims(texts, asked), asked, embedder)
    codes = [Code(block or text) for block, text in zip(blocks, texts, strict=True)]
    details = [claim.details for claim in read_claims(remarks, asked)]
    overlap = pairwise_matrix(len(texts), lambda i, j: codes[i].overlap(codes[j]))

    def agree(i: int, j: int) -> float:
        clash = codes[i].contradict(codes[j]) or details[i].contradict(details[j])
        return between(overlap[i, j], *_CODE_OVERLAP) * (_CODE_CLASH if clash else 1)

    return pairwise_matrix(len(texts), agree), overlap
