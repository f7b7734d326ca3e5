"""How well scores find label 1. Higher scores should mean label 1, and both labels must occur."""

from __future__ import annotations

import numpy as np
from sklearn.metrics import roc_curve

from semvol_guard.calibration.replays import Flags, Floats

TUNING_ROWS = 100
_RESAMPLES = 1000


def bootstrap_aurocs(scores: Floats, labels: Flags) -> Floats:
    """The AUROC of resamples drawn within each label, in time linear in the rows.

    The draws depend on the labels alone, so those of two scorers can be compared in pairs.
    """
    levels, ranks = np.unique(scores, return_inverse=True)
    wrong, right = ranks[labels], ranks[~labels]
    random = np.random.default_rng(0)
    aurocs = np.empty(_RESAMPLES)
    for draw in range(_RESAMPLES):
        counts = np.bincount(right[random.integers(len(right), size=len(right))], None, len(levels))
        beaten = counts.cumsum() - counts / 2
        aurocs[draw] = beaten[wrong[random.integers(len(wrong), size=len(wrong))]].mean()
    return aurocs / len(right)


def interval(draws: Floats) -> tuple[float, float]:
    """The middle 95% of the draws."""
    low, high = np.percentile(draws, [2.5, 97.5])
    return float(low), float(high)


def ks_statistic(scores: Floats, labels: Flags) -> float:
    """The widest gap between the two labels' distributions of scores (Kolmogorov–Smirnov)."""
    false_alarms, caught, _ = roc_curve(labels, scores, drop_intermediate=False)
    return float(np.abs(caught - false_alarms).max())


def risk_coverage(scores: Floats, labels: Flags) -> tuple[Floats, Floats]:
    """At each threshold, the share of rows that pass, and the share of those with label 1."""
    _, ranks = np.unique(scores, return_inverse=True)
    passed = np.bincount(ranks).cumsum()
    return passed / len(scores), np.bincount(ranks, weights=labels).cumsum() / passed


def tuning_rows(labels: Flags) -> Flags:
    """A mask of the rows to tune thresholds on: 100, or half if fewer, stratified by label."""
    size = min(TUNING_ROWS, len(labels) // 2)
    wrong, right = np.flatnonzero(labels), np.flatnonzero(~labels)
    ones = round(size * len(wrong) / len(labels))
    ones = int(np.clip(ones, max(1, size - len(right) + 1), min(len(wrong), size) - 1))
    random = np.random.default_rng(0)
    marked = np.zeros(len(labels), dtype=bool)
    marked[random.choice(wrong, ones, replace=False)] = True
    marked[random.choice(right, size - ones, replace=False)] = True
    return marked
