"""The threshold for `--max-error`, or the reason why the rows cannot support one."""

from __future__ import annotations

from semvol_guard._errors import InputError
from semvol_guard.calibration.error_bound import CONFIDENCE, fewest_rows, promised_threshold
from semvol_guard.calibration.scored import Scored
from semvol_guard.calibration.thresholds import budget_threshold

FEWEST_ROWS = 20


def promised(scored: Scored, max_error: float) -> float:
    """The threshold that these labelled rows support. Raises an InputError if there is none."""
    wrong, distinct = scored.wrong, scored.distinct
    refusal = (
        f"The data cannot support the promise that, with {CONFIDENCE:.0%} confidence, at most "
        f"{max_error * 100:g}% of the answers that pass are wrong."
    )
    if distinct < (fewest := max(fewest_rows(max_error), FEWEST_ROWS)):
        repeats = f" to {distinct} distinct requests" * (distinct < len(wrong))
        raise InputError(
            f"{refusal} It has {len(wrong)} labelled answers{repeats}, which is too few: even "
            f"with none wrong it takes {fewest}, and in practice several times as many."
        )
    if wrong.all() or not wrong.any():
        raise InputError(
            f"{refusal} All its labels are {int(wrong[0])}, and it takes both classes to see "
            "where answers start to be wrong."
        )
    threshold = _threshold(scored, max_error)
    if threshold is None:
        raise InputError(f"{refusal} {_diagnosis(scored, max_error)}")
    return threshold


def _threshold(scored: Scored, max_error: float) -> float | None:
    return promised_threshold(scored.replays, scored.wrong, max_error, scored.cases, scored.scale)


def _diagnosis(scored: Scored, max_error: float) -> str:
    """Why the promise failed, and what would help."""
    replays, wrong = scored.replays, scored.wrong
    passing = max(fewest_rows(max_error) / len(wrong), 0.25)
    threshold = budget_threshold(replays, 1 - passing, scored.scale)
    outcome = replays.at(threshold)
    surest = wrong[outcome.value <= threshold]
    notes = [f"Of the {len(surest)} surest answers, {surest.sum()} ({surest.mean():.1%}) are wrong"]
    if surest.mean() < max_error:
        notes[0] += ", which could be luck: more labelled rows may show it."
    else:
        notes[0] += ", which is itself too many."
    if scored.distinct < len(wrong):
        notes.append(f"Repeats add no evidence, and {scored.distinct} requests are distinct.")
    if outcome.short.any():
        notes.append(
            f"{outcome.short.sum()} rows have fewer samples than the guard would draw, and count "
            "against the promise: record more samples, or lower --max-samples."
        )
    for rate in (percent / 100 for percent in range(int(max_error * 100) + 1, 51)):
        if _threshold(scored, rate) is not None:
            notes.append(f"These rows support --max-error {rate:g}.")
            break
    return " ".join(notes)
