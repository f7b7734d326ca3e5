"""From scored rows to the calibration of one check."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np

from semvol_guard._errors import ConfigurationError, InputError
from semvol_guard.calibration.error_bound import CONFIDENCE, fewest_rows, promised_threshold
from semvol_guard.calibration.file import Part
from semvol_guard.calibration.probabilities import fit_probability
from semvol_guard.calibration.replays import Flags, Replays
from semvol_guard.calibration.thresholds import best_threshold, budget_threshold

logger = logging.getLogger(__name__)

TARGETS = ("f1", "accuracy", "median")
FEWEST_ROWS = 20
FEWEST_OF_A_LABEL = 3
STEADY_ROWS = 100

Kind = Literal["answers", "sources", "questions"]

_SHORT = {
    "answers": "answers have fewer samples than the guard would draw at this threshold, as in the "
    "log of a guard that stopped early, so it may decide otherwise on such cases. Record more "
    "samples, or give both calibrate and the guard a lower max_samples.",
    "questions": "questions lack the 'rewrite_answers' that the guard would ask for at this "
    "threshold, so it may flag fewer than these rows show. `semvol-guard record` includes them.",
}


@dataclass(frozen=True)
class Goal:
    """What a threshold is chosen for. With nothing set: F1 given labels, else the median."""

    target: str | None = None
    flag_rate: float | None = None
    max_error: float | None = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise ConfigurationError(
                f"{' and '.join(map(_option, given))} each choose the threshold. Give only one."
            )
        if self.target not in (None, *TARGETS):
            raise ConfigurationError(
                f"{_option('target')} must be one of {', '.join(TARGETS)}, not {self.target!r}."
            )
        for name, rate in (("flag_rate", self.flag_rate), ("max_error", self.max_error)):
            if rate is not None and not (isinstance(rate, Real) and 1e-9 <= rate < 1):
                raise ConfigurationError(
                    f"{_option(name)} must be a share between 0 and 1, such as 0.05 for 5%, "
                    f"not {rate!r}."
                )


def fit_part(kind: Kind, replays: Replays, labels: Sequence[int | None], goal: Goal) -> Part:
    """Choose a threshold and fit a probability, or raise an InputError if the rows cannot."""
    labelled = np.array([label is not None for label in labels], dtype=bool)
    wrong = np.array([label for label in labels if label is not None], dtype=bool)
    judged = replays.select(labelled)
    report: dict[str, Any]
    if goal.max_error is not None and kind != "questions":
        threshold = _promised(judged, wrong, goal.max_error)
        report = {"rule": "max_error", "max_error": goal.max_error, "confidence": CONFIDENCE}
    elif goal.flag_rate is not None:
        threshold = _within_budget(kind, replays, goal.flag_rate)
        report = {"rule": "flag_rate", "flag_rate": goal.flag_rate}
    elif goal.target == "median" or (goal.target is None and not labelled.any()):
        threshold, report = _within_budget(kind, replays, 0.5), {"rule": "median"}
    else:
        target: Literal["f1", "accuracy"] = "accuracy" if goal.target == "accuracy" else "f1"
        threshold, report = _best(kind, judged, wrong, target), {"rule": target}
    report |= _usage(kind, replays.at(threshold), threshold) | {"labelled": len(wrong)}
    values = judged.at(threshold).value
    if len(wrong):
        report |= _quality(values > threshold, wrong)
    if lack := _lack_of_labels(kind, wrong):
        if len(wrong):
            logger.warning("No probability was fitted. %s", lack)
        return Part(threshold, None, report)
    fit = fit_probability(values, wrong)
    if values[wrong].mean() < values[~wrong].mean():
        logger.warning(
            "The %s with label 1 score lower than the others. Check that 1 means %s.",
            kind,
            _meaning(kind),
        )
    report |= {"calibration_error": fit.calibration_error, "brier": fit.brier}
    return Part(threshold, fit.curve, report)


def _best(kind: Kind, replays: Replays, wrong: Flags, target: Literal["f1", "accuracy"]) -> float:
    if lack := _lack_of_labels(kind, wrong):
        raise InputError(
            f"{lack} Label more rows, or use --target median or --flag-rate, which need no labels."
        )
    if len(wrong) < STEADY_ROWS:
        logger.warning(
            "Only %d %s are labelled. A threshold is steadier with %d or more.",
            len(wrong),
            kind,
            STEADY_ROWS,
        )
    threshold = best_threshold(replays, wrong, target)
    flagged = replays.at(threshold).value > threshold
    if flagged.all() or not flagged.any():
        logger.warning(
            "On these %s, no threshold has a better %s than flagging %s, so that is what this "
            "one does. --flag-rate sets a budget instead.",
            kind,
            target,
            "all" if flagged.all() else "none",
        )
    return threshold


def _within_budget(kind: Kind, replays: Replays, rate: float) -> float:
    if len(replays) < FEWEST_ROWS:
        raise InputError(
            f"Too few {kind} to calibrate on: {len(replays)}. At least {FEWEST_ROWS} are needed."
        )
    threshold = budget_threshold(replays, rate)
    reached = float(np.mean(replays.at(threshold).value > threshold))
    if rate - reached > max(0.1 * rate, 1 / len(replays)):
        logger.warning(
            "%s of the %s are flagged, not %s: so many have the same score that the next "
            "threshold would flag too many.",
            f"{reached:.1%}",
            kind,
            _percent(rate),
        )
    return threshold


def _promised(replays: Replays, wrong: Flags, max_error: float) -> float:
    refusal = (
        f"The data cannot support the promise that, with {CONFIDENCE:.0%} confidence, at most "
        f"{_percent(max_error)} of the answers that pass are wrong."
    )
    if len(wrong) < (fewest := max(fewest_rows(max_error), FEWEST_ROWS)):
        raise InputError(
            f"{refusal} It has {len(wrong)} labelled answers, which is too few: even with none "
            f"wrong it takes {fewest}, and in practice several times as many."
        )
    if wrong.all() or not wrong.any():
        raise InputError(
            f"{refusal} All its labels are {int(wrong[0])}, and it takes both classes to see "
            "where answers start to be wrong."
        )
    threshold = promised_threshold(replays, wrong, max_error)
    if threshold is None:
        raise InputError(f"{refusal} {_diagnosis(replays, wrong, max_error)}")
    return threshold


def _diagnosis(replays: Replays, wrong: Flags, max_error: float) -> str:
    """Why the promise failed, and what would help."""
    threshold = budget_threshold(replays, 1 - max(fewest_rows(max_error) / len(wrong), 0.25))
    outcome = replays.at(threshold)
    surest = wrong[outcome.value <= threshold]
    notes = [f"Of the {len(surest)} surest answers, {surest.sum()} ({surest.mean():.1%}) are wrong"]
    if surest.mean() < max_error:
        notes[0] += ", which could be luck: more labelled rows may show it."
    else:
        notes[0] += ", which is itself too many."
    if outcome.short.any():
        notes.append(
            f"{outcome.short.sum()} rows have fewer samples than the guard would draw, and count "
            "against the promise: record more samples, or lower --max-samples."
        )
    for rate in (percent / 100 for percent in range(int(max_error * 100) + 1, 51)):
        if promised_threshold(replays, wrong, rate) is not None:
            notes.append(f"These rows support --max-error {rate:g}.")
            break
    return " ".join(notes)


def _lack_of_labels(kind: Kind, wrong: Flags) -> str | None:
    ones, zeros = int(wrong.sum()), int((~wrong).sum())
    if not len(wrong):
        return f"None of the {kind} has a 'label'."
    if not ones or not zeros:
        return (
            f"The labels of the {kind} are of one class only: all {len(wrong)} are "
            f"{int(wrong[0])}, and both 1 ({_meaning(kind)}) and 0 are needed."
        )
    if len(wrong) < FEWEST_ROWS or min(ones, zeros) < FEWEST_OF_A_LABEL:
        return (
            f"Too few {kind} are labelled: {ones} with 1 and {zeros} with 0. At least "
            f"{FEWEST_ROWS} are needed, and {FEWEST_OF_A_LABEL} of each class."
        )
    return None


def _usage(kind: Kind, outcome: Replays, threshold: float) -> dict[str, Any]:
    if short := int(outcome.short.sum()):
        logger.warning("%d of %d %s", short, len(outcome), _SHORT[kind])
    return {
        "rows": len(outcome),
        "short_rows": short,
        "mean_samples": float(outcome.used.mean()),
        "flagged": float(np.mean(outcome.value > threshold)),
    }


def _quality(flagged: Flags, wrong: Flags) -> dict[str, Any]:
    ones = int(wrong.sum())
    return {
        "positives": ones,
        "accuracy": float(np.mean(flagged == wrong)),
        "f1": 2 * int((flagged & wrong).sum()) / max(int(flagged.sum()) + ones, 1),
        "f1_flagging_all": 2 * ones / (len(wrong) + ones),
        "error_when_passed": None if flagged.all() else float(wrong[~flagged].mean()),
    }


def _meaning(kind: Kind) -> str:
    return "ambiguous" if kind == "questions" else "wrong"


def _percent(rate: float) -> str:
    return f"{rate * 100:g}%"


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")
