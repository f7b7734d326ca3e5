"""From scored rows to the calibration of one check."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np

from semvol_guard._errors import ConfigurationError, InputError
from semvol_guard.calibration import doubts
from semvol_guard.calibration.error_bound import CONFIDENCE
from semvol_guard.calibration.file import CheckCalibration
from semvol_guard.calibration.probabilities import fit_probability
from semvol_guard.calibration.promise import FEWEST_ROWS, promised
from semvol_guard.calibration.scored import Scored, meanings
from semvol_guard.calibration.thresholds import best_threshold, budget_threshold

logger = logging.getLogger(__name__)

TARGETS = ("f1", "accuracy", "median")
FEWEST_OF_A_LABEL = 3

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


def fit_part(scored: Scored, goal: Goal) -> CheckCalibration:
    """Choose a threshold and fit a probability, or raise an InputError if the rows cannot."""
    return described(scored, *chosen_threshold(scored, goal))


def chosen_threshold(scored: Scored, goal: Goal) -> tuple[float, dict[str, Any]]:
    """The threshold, and the rule that chose it. Logs a warning if the rows are too few."""
    rule: dict[str, Any]
    chosen_on = scored.labelled
    if goal.max_error is not None and scored.kind != "questions":
        threshold = promised(chosen_on, goal.max_error)
        rule = {"rule": "max_error", "max_error": goal.max_error, "confidence": CONFIDENCE}
    elif goal.flag_rate is not None:
        threshold, chosen_on = _within_budget(scored, goal.flag_rate), scored
        rule = {"rule": "flag_rate", "flag_rate": goal.flag_rate}
    elif goal.target == "median" or (goal.target is None and not chosen_on.rows):
        threshold, chosen_on, rule = _within_budget(scored, 0.5), scored, {"rule": "median"}
    else:
        target: Literal["f1", "accuracy"] = "accuracy" if goal.target == "accuracy" else "f1"
        threshold, rule = _best(chosen_on, target), {"rule": target}
    by_labels = chosen_on is not scored
    # A promise has allowed for the number of rows already.
    few = () if rule["rule"] == "max_error" else doubts.too_little(chosen_on, by_labels=by_labels)
    for doubt in (*few, *doubts.no_margin(chosen_on, threshold, by_labels=by_labels)):
        logger.warning("%s", doubt)
    return threshold, rule


def described(scored: Scored, threshold: float, rule: dict[str, Any]) -> CheckCalibration:
    """The calibration for this threshold: a report on the rows, and a probability curve."""
    labelled = scored.labelled
    report = rule | _usage(scored, threshold) | {"labelled": len(labelled.rows)}
    if labelled.rows:
        report |= _quality(labelled, threshold)
    if lack := _lack_of_labels(labelled):
        if labelled.rows and rule["rule"] != "default":
            logger.warning("No probability was fitted. %s", lack)
        return CheckCalibration(threshold, None, report)
    values, wrong = labelled.replays.at(threshold).value, labelled.wrong
    fit = fit_probability(values, wrong)
    if values[wrong].mean() < values[~wrong].mean():
        logger.warning(
            "The %s with label 1 score lower than the others. Check that 1 means %s.",
            scored.noun,
            meanings(scored.kind)[1],
        )
    report |= {"calibration_error": fit.calibration_error, "brier": fit.brier}
    return CheckCalibration(threshold, fit.curve, report)


def _best(labelled: Scored, target: Literal["f1", "accuracy"]) -> float:
    if lack := _lack_of_labels(labelled):
        raise InputError(
            f"{lack} Label more rows, or use --target median or --flag-rate, which need no labels."
        )
    threshold = best_threshold(labelled.replays, labelled.wrong, target, labelled.scale)
    flagged = labelled.flagged_at(threshold)
    if flagged.all() or not flagged.any():
        logger.warning(
            "On these %s, no threshold has a better %s than flagging %s, so that is what this "
            "one does. --flag-rate sets a budget instead.",
            labelled.noun,
            target,
            "all" if flagged.all() else "none",
        )
    return threshold


def _within_budget(scored: Scored, rate: float) -> float:
    count = len(scored.rows)
    if count < FEWEST_ROWS:
        raise InputError(
            f"Too few {scored.noun} to calibrate on: {count}. At least {FEWEST_ROWS} are needed."
        )
    threshold = budget_threshold(scored.replays, rate, scored.scale)
    reached = float(np.mean(scored.flagged_at(threshold)))
    if rate - reached > max(0.1 * rate, 1 / count):
        logger.warning(
            "%s of the %s are flagged, not %s: so many have %s that the next threshold would flag "
            "too many.",
            f"{reached:.1%}",
            scored.noun,
            f"{rate * 100:g}%",
            "no disputed claim" if scored.kind == "sources" else "the same score",
        )
    return threshold


def _lack_of_labels(labelled: Scored) -> str | None:
    noun, wrong = labelled.noun, labelled.wrong
    ones, zeros = int(wrong.sum()), int((~wrong).sum())
    if not len(wrong):
        return f"None of the {noun} has a 'label'."
    if not ones or not zeros:
        return (
            f"The labels of the {noun} are of one class only: all {len(wrong)} are "
            f"{int(wrong[0])}, and both 1 ({meanings(labelled.kind)[1]}) and 0 are needed."
        )
    if len(wrong) < FEWEST_ROWS or min(ones, zeros) < FEWEST_OF_A_LABEL:
        return (
            f"Too few {noun} are labelled: {ones} with 1 and {zeros} with 0. At least "
            f"{FEWEST_ROWS} are needed, and {FEWEST_OF_A_LABEL} of each class."
        )
    return None


def _usage(scored: Scored, threshold: float) -> dict[str, Any]:
    outcome = scored.replays.at(threshold)
    if short := int(outcome.short.sum()):
        logger.warning("%d of %d %s", short, len(outcome), _SHORT[scored.kind])
    return {
        "rows": len(outcome),
        "distinct": scored.distinct,
        "short_rows": short,
        "mean_samples": float(outcome.used.mean()),
        "flagged": float(np.mean(outcome.value > threshold)),
    }


def _quality(labelled: Scored, threshold: float) -> dict[str, Any]:
    wrong, ones = labelled.wrong, int(labelled.wrong.sum())
    flagged = labelled.flagged_at(threshold)
    counts, default = _counts(labelled, threshold), labelled.scale.default
    return {
        "positives": ones,
        **counts,
        "at_default": None if default is None else _counts(labelled, default),
        "accuracy": float(np.mean(flagged == wrong)),
        "f1": 2 * counts["caught"] / max(int(flagged.sum()) + ones, 1),
        "f1_flagging_all": 2 * ones / (len(wrong) + ones),
        "error_when_passed": None if flagged.all() else float(wrong[~flagged].mean()),
    }


def _counts(labelled: Scored, threshold: float) -> dict[str, int]:
    flagged, wrong = labelled.flagged_at(threshold), labelled.wrong
    return {"caught": int(flagged[wrong].sum()), "false_alarms": int(flagged[~wrong].sum())}


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")
