"""The best threshold for a target, found exactly by trying every one that decides differently."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from semvol_guard.calibration.replays import Floats, Replays

# How far beyond the lowest and highest scores "flag all" and "flag none" are put.
_BEYOND = 1e-6


class Scale(NamedTuple):
    """What is known of a check's scores before any row is seen.

    Attributes:
        default: Its built-in threshold, if it has one.
        lowest: Scores up to this are no sign of a fault, so no threshold goes below it.
    """

    default: float | None = None
    lowest: float = -math.inf


ANY_SCALE = Scale()


def best_threshold(
    scores: Replays | ArrayLike,
    labels: ArrayLike,
    target: Literal["f1", "accuracy"] = "f1",
    scale: Scale = ANY_SCALE,
) -> float:
    """The threshold with the best F1 or accuracy at finding label 1 by `score > threshold`."""
    replays, wrong = _as_replays(scores), np.asarray(labels, dtype=bool)
    thresholds, room = candidates(replays, scale)
    flagged, caught = replays.flagged(thresholds), replays.select(wrong).flagged(thresholds)
    if target == "f1":
        merit = 2 * caught / np.maximum(flagged + wrong.sum(), 1)
    else:
        merit = (2 * caught - flagged + (~wrong).sum()) / len(wrong)
    return _best(thresholds, merit, room)


def budget_threshold(
    scores: Replays | ArrayLike, flag_rate: float, scale: Scale = ANY_SCALE
) -> float:
    """The threshold that flags the most rows within a share. At 0.5 it splits at the median.

    Rows with equal scores go the same way, so ties can leave the share well under `flag_rate`.
    """
    replays = _as_replays(scores)
    thresholds, room = candidates(replays, scale)
    flagged = replays.flagged(thresholds)
    budget = math.floor(round(flag_rate * len(replays), 6))
    return _best(thresholds, np.where(flagged <= budget, flagged, -1.0), room)


def candidates(replays: Replays, scale: Scale = ANY_SCALE) -> tuple[Floats, Floats]:
    """A threshold in each gap between scores, and the gap's width.

    The rows say nothing of the scores inside a gap, so there the default is the best guide. The
    threshold goes as near to it as the gap's middle half allows, or with no default, midway.
    """
    flips = np.unique(np.maximum(replays.flips(), scale.lowest))
    low, high = flips[:-1], flips[1:]
    margin = _BEYOND * max(1.0, float(np.abs(flips).max()))
    inside, below, above = (low + high) / 2, flips[0] - margin, flips[-1] + margin
    if (default := scale.default) is not None:
        inside = np.clip(default, (low + inside) / 2, (inside + high) / 2)
        below, above = min(below, default), max(above, default)
    # Between two neighbouring floats, a threshold may round up and out of its gap.
    thresholds = np.concatenate([[below], np.where(inside < high, inside, low), [above]])
    allowed = thresholds >= scale.lowest
    return thresholds[allowed], np.concatenate([[0.0], high - low, [0.0]])[allowed]


def _best(thresholds: Floats, merit: Floats, room: Floats) -> float:
    """The threshold of highest merit. Ties go to the widest gap, then to the fewest flags."""
    return float(thresholds[np.lexsort((thresholds, room, merit))[-1]])


def _as_replays(scores: Replays | ArrayLike) -> Replays:
    return scores if isinstance(scores, Replays) else Replays.fixed(scores)
