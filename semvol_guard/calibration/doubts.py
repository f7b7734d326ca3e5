"""The reasons not to trust a threshold, each as a warning for whoever made it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from semvol_guard.calibration.scored import Scored, meanings

STEADY_CASES = 100
STEADY_OF_A_LABEL = 20
# Rewording a right answer moves its score by about this share of the scale.
_MARGIN = 0.1


def too_little(scored: Scored, *, by_labels: bool) -> Iterator[str]:
    """Warnings that the rows which chose a threshold hold too few cases, or too few of a label."""
    rows, distinct, noun = len(scored.rows), scored.distinct, scored.noun
    if distinct < min(rows, STEADY_CASES):
        yield (
            f"The {rows:,} {'labelled ' * by_labels}{noun} come from only {distinct} distinct "
            f"request{'s' * (distinct != 1)}. A threshold is steadier with {STEADY_CASES} or more."
        )
    elif rows < STEADY_CASES:
        yield (
            f"Only {rows} {noun} {'are labelled' if by_labels else 'set the threshold'}. A "
            f"threshold is steadier with {STEADY_CASES} or more."
        )
    elif by_labels:
        for label, meaning in enumerate(meanings(scored.kind)):
            if (count := len(np.unique(scored.cases[scored.wrong == label]))) < STEADY_OF_A_LABEL:
                yield (
                    f"Only {count} distinct {noun} are labelled {meaning}, so one more could move "
                    f"the threshold far. It is steadier with {STEADY_OF_A_LABEL} or more."
                )


def no_margin(scored: Scored, threshold: float, *, by_labels: bool) -> Iterator[str]:
    """A warning if the threshold lies among the scores of most right answers, or just above."""
    values, default = scored.replays.at(threshold).value, scored.scale.default
    if default is not None and threshold >= default:
        return
    # A default threshold lies about a third of the way up its scale.
    margin = _MARGIN * max(np.ptp(values), 3 * abs(default or 0))
    fine = values[~scored.wrong] if by_labels else values
    flagged, near = int(np.sum(fine > threshold)), int(np.sum(fine > threshold - margin))
    # Under a `--flag-rate`, the flagged rows were asked for, so only the near ones count.
    if 2 * (near if by_labels else near - flagged) > len(fine):
        which = scored.noun + f" that are labelled {meanings(scored.kind)[0]}" * by_labels
        yield (
            f"The threshold {threshold:.3g} leaves no margin. Of the {len(fine):,} {which}, it "
            f"flags {flagged:,}, and {near - flagged:,} more score within {margin:.2g} of it, so "
            "other wording may get them flagged. Try it on new rows with `semvol-guard evaluate "
            "--calibration` before you use it"
            + ("." if default is None else f", or keep the default of {default:g}.")
        )
