"""A threshold under which, with 90% confidence, at most a given share of what passes is wrong.

This is Learn then Test (Angelopoulos et al., 2021). At a threshold chosen without looking at
them, the wrong rows among those that pass are binomial, which gives an exact p-value whatever
the ties and the stopping rule. Thresholds are tested from strict to lenient by the fallback
procedure (Wiens, 2003), which keeps the chance of accepting any bad one within 10%.

Repeats of one request are no new evidence, so a test counts each case once. That could hide a
wrong answer that is served again and again, so it must pass on all the rows as well.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import bdtr

from semvol_guard.calibration.replays import Counts, Flags, Floats, Replays
from semvol_guard.calibration.thresholds import ANY_SCALE, Scale

CONFIDENCE = 0.9

_PILOT_SHARE = 0.1
_MOST_PILOT_ROWS = 100
_QUANTILES = np.linspace(0, 1, 41)


def promised_threshold(
    replays: Replays,
    wrong: Flags,
    max_error: float,
    cases: Counts | None = None,
    scale: Scale = ANY_SCALE,
) -> float | None:
    """The most lenient threshold that is shown to keep the promise, or None if none is.

    `cases` numbers the rows from 0, with one number for those that repeat a request.
    """
    cases = np.arange(len(replays)) if cases is None else cases
    firsts = np.zeros(len(cases), dtype=bool)
    firsts[np.unique(cases, return_index=True)[1]] = True
    pilot = _pilot(int(firsts.sum()))[cases]
    tested = firsts & ~pilot
    plan = _plan(replays.select(firsts & pilot), int(tested.sum()), max_error, scale)
    thresholds, allowances = plan
    # A row that ran out of samples counts against the promise, whichever way it would have gone.
    worst = np.where(wrong[replays.row], -np.inf, np.inf)
    replays = replace(replays, value=np.where(replays.short, worst, replays.value))

    def passed(rows: Flags) -> Counts:
        return int(rows.sum()) - replays.select(rows).flagged(thresholds)

    once, often = (bdtr(passed(rows & wrong), passed(rows), max_error) for rows in (tested, ~pilot))
    accepted, level = [], 0.0
    for at, (allowance, p_value) in enumerate(
        zip(allowances, np.maximum(once, often), strict=True)
    ):
        level += allowance
        if level and p_value <= level:
            accepted.append(at)
        else:
            level = 0.0
    if not accepted:
        return None
    # Each accepted one keeps the promise, so the default decides among those that pass as many.
    passes = passed(~pilot)
    alike = thresholds[[at for at in accepted if passes[at] == passes[accepted[-1]]]]
    return float(alike[-1 if scale.default is None else np.abs(alike - scale.default).argmin()])


def fewest_rows(max_error: float) -> int:
    """The fewest rows that can show the promise, if all of them pass and are right."""
    tested = _fewest_passes(max_error)
    return tested + min(math.ceil(tested * _PILOT_SHARE / (1 - _PILOT_SHARE)), _MOST_PILOT_ROWS)


def _fewest_passes(max_error: float) -> int:
    return math.ceil(math.log1p(-CONFIDENCE) / math.log1p(-max_error))


def _pilot(rows: int) -> Flags:
    """The rows that are set aside to say which thresholds to test, and are not tested on."""
    size = min(math.ceil(rows * _PILOT_SHARE), _MOST_PILOT_ROWS)
    # The legacy generator gives the same draw in every version of NumPy.
    return np.random.RandomState(0).permutation(rows) < size


def _plan(pilot: Replays, rows: int, max_error: float, scale: Scale) -> tuple[Floats, Floats]:
    """The thresholds to test, in order, and the part of the 10% that each starts with.

    A failed test loses what it was handed, and the strictest thresholds pass too few rows to
    prove anything. So half starts where twice the fewest useful rows should pass, and half
    further on, in case the first is unlucky.
    """
    flips = np.maximum(pilot.flips(), scale.lowest)
    share = min(1.0, 2 * _fewest_passes(max_error) / rows)
    starts = np.quantile(flips, [share, math.sqrt(share)])
    default = [] if scale.default is None else [scale.default]
    thresholds = np.unique(np.concatenate([starts, np.quantile(flips, _QUANTILES), default]))
    return thresholds, (thresholds[:, None] == starts).mean(axis=1) * (1 - CONFIDENCE)
