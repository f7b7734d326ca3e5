"""Turns a source check into a score, on the scale and with the threshold of the samples' score."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from semvol_guard.scoring.answers.agreement import THRESHOLD
from semvol_guard.scoring.sources.claims import SUREST

SURE_OF_A_REPLY, SURE_OF_A_CALL = 7, 5
"""The lowest `sure` at which a claim about a reply, or about a tool call, is flagged by default."""

# Words are cut short, so that their endings do not matter. Scripts with no spaces go by letter.
_UNSPACED = "\u0e00-\u0eff\u3040-\u9fff"
_WORD = re.compile(rf"([^\W{_UNSPACED}]{{1,6}}|[{_UNSPACED}])[^\W{_UNSPACED}]*")
# Together these stay under one step of `sure`, so they order answers and never flag one.
_SECOND_CLAIM, _NOVELTY = 0.45, 0.5
_LEAST_FLAGGED = 0.6


def novelty(answer: str, material: Iterable[str]) -> float:
    """The share of the answer's pairs of words that the material does not have."""
    pairs = set(pairwise(_WORD.findall(answer.casefold())))
    new = pairs.difference(*(pairwise(_WORD.findall(text.casefold())) for text in material))
    return round(len(new) / max(len(pairs), 1), 4)


def value_of(
    sures: Sequence[float], new: float = 0.0, flagged_from: int = SURE_OF_A_REPLY
) -> float:
    """The score, from 0 to 1, set by the surest claim. The next claim and novelty break ties."""
    first, second, *_ = (*sorted(map(round, sures), reverse=True), 0, 0)
    steps = first + _SECOND_CLAIM * second / SUREST + _NOVELTY * new
    if first < flagged_from:
        return round(THRESHOLD * steps / flagged_from, 9)
    above = (steps - flagged_from) / (SUREST + 1 - flagged_from)
    return round(_LEAST_FLAGGED + (1 - _LEAST_FLAGGED) * above, 9)
