"""A threshold under which, with 90% confidence, at most a given share of what passes is wrong.

This is Learn then Test (Angelopoulos et al., 2021). At a threshold chosen without looking at
them, the wrong rows among those that pass are binomial, which gives an exact p-value whatever
the ties and the stopping rule. Thresholds are tested from strict to lenient by the fallback
procedure (Wiens, 2003), which keeps the chance of accepting any bad one within 10%.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import bdtr

from semvol_guard.calibration.replays import Flags, Floats, Replays

CONFIDENCE = 0.9

_PILOT_SHARE = 0.1
_MOST_PILOT_ROWS = 100
_QUANTILES = np.linspace(0, 1, 41)


def promised_threshold(replays: Replays, wrong: Flags, max_error: float) -> float | None:
    """The most lenient threshold that is shown to keep the promise, or None if none is."""
    pilot = _pilot(len(replays))
    thresholds, allowances = _plan(replays.select(pilot), int((~pilot).sum()), max_error)
    # A row that ran out of samples counts against the promise, whichever way it would have gone.
    worst = np.where(wrong[replays.row], -np.inf, np.inf)
    replays = replace(replays, value=np.where(replays.short, worst, replays.value))
    passed = (~pilot).sum() - replays.select(~pilot).flagged(thresholds)
    errors = (~pilot & wrong).sum() - replays.select(~pilot & wrong).flagged(thresholds)
    accepted, level = None, 0.0
    for threshold, allowance, p_value in zip(
        thresholds, allowances, bdtr(errors, passed, max_error), strict=True
    ):
        level += allowance
        if level and p_value <= level:
            accepted = float(threshold)
        else:
            level = 0.0
    return accepted


def fewest_rows(max_error: float) -> int:
    """With fewer rows the promise cannot be shown, even if all of them pass and are right."""
    tested = _fewest_passes(max_error)
    return tested + min(math.ceil(tested * _PILOT_SHARE / (1 - _PILOT_SHARE)), _MOST_PILOT_ROWS)


def _fewest_passes(max_error: float) -> int:
    return math.ceil(math.log1p(-CONFIDENCE) / math.log1p(-max_error))


def _pilot(rows: int) -> Flags:
    """The rows that are set aside to say which thresholds to test, and are not tested on."""
    size = min(math.ceil(rows * _PILOT_SHARE), _MOST_PILOT_ROWS)
    # The legacy generator gives the same draw in every version of NumPy.
    return np.random.RandomState(0).permutation(rows) < size


def _plan(pilot: Replays, rows: int, max_error: float) -> tuple[Floats, Floats]:
    """The thresholds to test, in order, and the part of the 10% that each starts with.

    A failed test loses what it was handed, and the strictest thresholds pass too few rows to
    prove anything. So half starts where twice the fewest useful rows should pass, and half
    further on, in case the first is unlucky.
    """
    flips = pilot.flips()
    share = min(1.0, 2 * _fewest_passes(max_error) / rows)
    starts = np.quantile(flips, [share, math.sqrt(share)])
    thresholds = np.unique(np.concatenate([starts, np.quantile(flips, _QUANTILES)]))
    return thresholds, (thresholds[:, None] == starts).mean(axis=1) * (1 - CONFIDENCE)
