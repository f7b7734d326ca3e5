"""Judges an answer by what is already at hand: a recording's row, or the texts of a caller."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from semvol_guard.calibration.replays import Stretch, fixed_span, trace
from semvol_guard.core.steps import Steps, ready
from semvol_guard.judging.by_samples import more_wanted
from semvol_guard.judging.case import Case, Judgement, Rules
from semvol_guard.judging.evidence import Evidence, Hearing, Inquiry, Sample, Stored
from semvol_guard.judging.judgement import judge

T = TypeVar("T")
# No score is a close call at this threshold, so the first look is the only one.
_FAR_ABOVE = 1e300

Maker = Callable[[Inquiry[Any]], Stored | None]
"""Asks a reviewer for what a recording lacks."""


class StoredEvidence(Evidence):
    """Hands out samples in their order, and what a reviewer once wrote.

    Given `first_look`, it replays a guard that began with that many samples and then drew the rest.

    Attributes:
        wanted: How many samples a guard would have drawn, which may be more than there are.
    """

    def __init__(
        self,
        samples: Sequence[Sample],
        written: Mapping[str, Stored | None] | None = None,
        make: Maker | None = None,
        first_look: int | None = None,
    ) -> None:
        super().__init__()
        self.written.update({name: each for name, each in (written or {}).items() if each})
        self._samples, self._make, self._first_look = samples, make, first_look
        self._computed: dict[Hashable, Any] = {}
        self.wanted = 0

    def judged(self, rules: Rules, case: Case) -> Judgement:
        """Judge an answer at once. Stored evidence never yields, so no driver is needed."""
        if self._first_look:
            rules = replace(rules, all_samples=True)
        try:
            next(judge(rules, case, self))
        except StopIteration as stop:
            judgement: Judgement = stop.value
            return judgement
        raise AssertionError("a recorded judgement asked for a driver")

    def spans(self, rules: Rules, case: Case) -> list[Stretch]:
        """The score by samples, with no review, at every threshold."""
        rules = replace(rules, against="samples", reviews=False, sample_calibration=None)

        def outcome(threshold: float) -> tuple[float, int, bool]:
            score = self.judged(replace(rules, threshold=threshold), case).score
            assert score is not None
            return score.value, len(score.samples), self.wanted > len(self._samples)

        first = self.judged(replace(rules, threshold=_FAR_ABOVE), case).first_look
        if first is None:
            return fixed_span(*outcome(0.0))
        return trace(
            first.value, lambda at: more_wanted(rules, replace(first, threshold=at)), outcome
        )

    def first_samples(self, count: int) -> Steps[Sequence[Sample]]:
        self.wanted = self._first_look or count
        return ready(self._samples[: self.wanted])

    def more_samples(self, count: int) -> Steps[Sequence[Sample]]:
        self.wanted += count
        return ready(self._samples[: self.wanted])

    def consult(self, inquiry: Inquiry[T]) -> Steps[tuple[Hearing, T | None]]:
        stored = self.written.get(inquiry.purpose)
        heard = _heard(inquiry, stored if stored and inquiry.fits(stored) else None)
        if heard[1] is None and self._make and (made := self._make(inquiry)):
            self.written[inquiry.purpose] = made
            heard = _heard(inquiry, made)
        return ready(heard)

    def compute(self, work: Callable[[], T], key: Hashable = None) -> Steps[T | None]:
        if key is None or key not in self._computed:
            self._computed[key] = work()
        return ready(self._computed[key])


def _heard(inquiry: Inquiry[T], stored: Stored | None) -> tuple[Hearing, T | None]:
    if stored is None:
        return "missing", None
    if (lost := stored.get("lost")) in ("failed", "paused"):
        return lost, None
    found = inquiry.read(stored)
    return "unusable" if found is None else "usable", found
