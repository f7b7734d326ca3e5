"""Whether a guard catches enough of the wrong answers, and flags few enough of the right ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from semvol_guard._errors import ConfigurationError, InputError
from semvol_guard.evaluation.looks import Look


@dataclass(frozen=True)
class FlaggedShare:
    """How many of the answers with one label a guard flags.

    Attributes:
        total: Includes the `unscored` ones, which are not flagged.
        share, interval: `flagged` of `total`, and Wilson's 95% interval. `None` with no answers.
        limit, passed: What the share was held to, if anything, and whether it kept to that.
    """

    flagged: int
    total: int
    unscored: int
    share: float | None
    interval: tuple[float, float] | None
    limit: float | None
    passed: bool


@dataclass(frozen=True)
class Gate:
    """What the guard does with the labelled answers of all files, by both checks together."""

    calibrated: bool
    wrong: FlaggedShare
    right: FlaggedShare
    passed: bool

    def lines(self) -> list[str]:
        """A title, and a line for each label."""
        thresholds = "this calibration" if self.calibrated else "the default thresholds"
        return [
            f"A guard with {thresholds}",
            _line("wrong answers caught", self.wrong, "at least"),
            _line("right answers flagged", self.right, "at most"),
        ]

    def __str__(self) -> str:
        return "\n  ".join(self.lines())


@dataclass(frozen=True)
class Limits:
    """The least share of wrong answers to catch, and the most of right ones to flag."""

    min_caught: float | None
    max_flagged: float | None

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            if limit is not None and not (isinstance(limit, Real) and 0 <= float(limit) <= 1):
                raise ConfigurationError(
                    f"--{name.replace('_', '-')} must be a share from 0 to 1, such as 0.05 for "
                    f"5%, not {limit!r}."
                )

    def applied_to(self, looks: Sequence[Look], calibrated: bool) -> Gate:
        """Hold the judged answers to the limits. Raises an InputError if evidence is lacking."""
        wrong = _share([look for look in looks if look.row.label == 1], self.min_caught, 1)
        right = _share([look for look in looks if look.row.label == 0], self.max_flagged, -1)
        for word, share in (("wrong", wrong), ("right", right)):
            if not share.total and (share.limit is not None or not looks):
                raise InputError(
                    f"No answer is labelled {word}, so the share of those that a guard flags is "
                    "unknown. Label some, and give the file as --labels."
                )
        if right.limit is not None and 2 * right.unscored > right.total:
            raise InputError(
                f"{right.unscored:,} of the {right.total:,} right answers have no score, so "
                "--max-flagged would prove nothing. Give rows with the samples or the usable "
                "source checks that this guard needs."
            )
        return Gate(calibrated, wrong, right, wrong.passed and right.passed)


def _share(looks: Sequence[Look], limit: float | None, sign: int) -> FlaggedShare:
    """Count the flagged answers. `sign` is 1 if `limit` is a minimum, and -1 if a maximum."""
    from scipy.stats import binomtest

    if not looks:
        return FlaggedShare(0, 0, 0, None, None, limit, True)
    found = [look.judgement for look in looks]
    # An answer with rivals in its sources does not pass either: the user is asked.
    flagged = sum(bool(each.rivals or (each.score and each.score.uncertain)) for each in found)
    unscored = sum(not (each.rivals or each.score) for each in found)
    low, high = binomtest(flagged, len(found)).proportion_ci(method="wilson")
    share = flagged / len(found)
    passed = limit is None or bool(sign * share >= sign * limit)
    limit = None if limit is None else float(limit)
    return FlaggedShare(
        flagged, len(found), unscored, share, (float(low), float(high)), limit, passed
    )


def _line(what: str, share: FlaggedShare, bound: str) -> str:
    if share.interval is None:
        return f"{what}: none is labelled"
    low, high = share.interval
    text = f"{what}: {share.flagged:,} of {share.total:,}"
    text += f", {share.share:.1%} (95% interval {low:.1%} to {high:.1%})"
    text += f", with {share.unscored:,} unscored" * bool(share.unscored)
    if share.limit is None:
        return text
    return f"{text}. {'Passed' if share.passed else 'FAILED'}: {bound} {share.limit * 100:g}%"
