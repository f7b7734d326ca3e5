"""Turns the points of a review into the agreement between the texts, and that into a score."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semvol_guard.scoring.review.parsing import Point, Stance
from semvol_guard.scoring.volume import Matrix


class Weights(NamedTuple):
    """The constants of a reviewed score. `benchmarks/chat.py` cross-validates them.

    Attributes:
        main, side: How much of two texts' agreement a conflict on such a point takes away.
        silence: The share of that loss which applies where one of the two texts is silent.
        local: The share of the score that is the local one.
    """

    main: float = 0.7
    side: float = 0.45
    silence: float = 0.4
    local: float = 0.2


WEIGHTS = Weights()


def agreement_on(points: Sequence[Point], size: int, weights: Weights = WEIGHTS) -> Matrix:
    """How far each pair of `size` texts agrees. Points count as independent doubts."""
    kernel = np.ones((size, size))
    for point in points:
        stances = [Stance.AGREES, *point.others]
        apart = np.array([[_apart(a, b, weights) for b in stances] for a in stances])
        kernel *= 1 - (weights.main if point.main else weights.side) * apart
    np.fill_diagonal(kernel, 1)
    return kernel


def alike(points: Sequence[Point], size: int) -> list[list[int]]:
    """The indices of the texts, grouped where they agree on every point, largest group first."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for at in range(size):
        stances = (point.others[at - 1] if at else Stance.AGREES for point in points)
        groups.setdefault(tuple(map(_plain, stances)), []).append(at)
    return sorted(groups.values(), key=len, reverse=True)


def _apart(first: Stance | str, second: Stance | str, weights: Weights) -> float:
    if _plain(first) == _plain(second):
        return float(first is Stance.DOES_NOT_KNOW)
    return weights.silence if Stance.SILENT in (first, second) else 1.0


def _plain(stance: Stance | str) -> Stance | str:
    return " ".join(stance.casefold().split()).rstrip(".") if isinstance(stance, str) else stance
