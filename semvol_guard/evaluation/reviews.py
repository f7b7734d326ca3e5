"""The review of each recorded row: replayed from the file, or made by a reviewer."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Literal

from semvol_guard._errors import InputError, ScoringError
from semvol_guard.calibration.replays import Span, fixed_span, trace
from semvol_guard.core.context import as_turns
from semvol_guard.files.rows import Row, blaming
from semvol_guard.recording.asking import Asker, CallFailed
from semvol_guard.recording.reviewing import Reviewer
from semvol_guard.scoring.comparison import Comparison
from semvol_guard.scoring.result import Score
from semvol_guard.scoring.review.parsing import MOST_SAMPLES, samples_covered
from semvol_guard.scoring.scorer import Meter

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Look:
    """What a guard that reviews makes of a row's first samples.

    Attributes:
        review: "off" where none is ever made. "short": the stored one covers too few samples.
        local: The score with no review, where reviews are on.
        final: The score at which that guard stops. `None` if the local stopping rule decides.
    """

    row: Row
    review: Literal["off", "needless", "usable", "unusable", "short", "missing"] = "off"
    local: Score | None = None
    final: Score | None = None

    def local_spans(self, meter: Meter, min_samples: int, max_samples: int) -> list[Span]:
        """An answer's outcomes at every threshold, for a guard with the review off."""
        row = self.row
        texts = row.answer, row.samples, row.question or None
        return trace(meter, *texts, min_samples, max_samples, row.fields, self.local)

    def final_spans(self, min_samples: int) -> list[Span]:
        """The one outcome with the review on. Empty where it is as with the review off."""
        if self.final is None:
            return []
        drawn = min(min_samples, len(self.row.samples))
        return fixed_span(self.final.value, drawn, drawn < min_samples)


def compared(meter: Meter, row: Row, count: int | None = None) -> Comparison:
    """A row's answer beside its first samples."""
    return meter.compare(row.answer, row.samples[:count], row.question or None, row.fields)


class Reviews:
    """Looks at rows as a guard would. `reviewer` is a model, a name, `None` or `False`."""

    def __init__(
        self, meter: Meter, reviewer: object, concurrency: int = 8, threshold: float | None = None
    ) -> None:
        self._meter, self._threshold = meter, threshold
        self._on = meter.takes_review and reviewer is not False
        self._reviewer: Reviewer | None = None
        if reviewer is not None and reviewer is not False:
            meter.require_reviews()
            # Two objects may differ and have one name, so only a name says whose reviews they are.
            asker = Asker(reviewer, concurrency, option="reviewer")
            self._reviewer = Reviewer(asker, keeps=isinstance(reviewer, str))

    @property
    def reviewer_name(self) -> str | None:
        """The name of the model that makes the missing reviews, if there is one."""
        return self._reviewer.asker.name if self._reviewer else None

    def looks(
        self,
        rows: Iterable[Row],
        count: int | Callable[[Row], int],
        expected: bool = False,
        *,
        strict: bool = True,
    ) -> Iterator[Look]:
        """A look at the first `count` samples of each row, in order.

        Raises an InputError if a needed review is missing where others are there, or `expected`.
        If not `strict`, that is one warning instead.
        """
        lacking: Look | None = None
        warned = False
        for look in self._ahead(rows, count if callable(count) else lambda _: count):
            expected = expected or look.review in ("usable", "short")
            lacking = lacking or (look if look.review in ("missing", "short") else None)
            if lacking and expected and not warned:
                if strict:
                    raise InputError(_lack(lacking))
                logger.warning("%s", _lack(lacking))
                warned = True
            yield look

    def were_used(self, outcomes: set[str]) -> bool:
        """Whether rows whose looks ended in these ways count as reviewed."""
        return "usable" in outcomes or (self._reviewer is not None and "unusable" not in outcomes)

    def _ahead(self, rows: Iterable[Row], count: Callable[[Row], int]) -> Iterator[Look]:
        """With a reviewer, the calls for the next few rows are under way meanwhile."""
        if self._reviewer is None:
            yield from (self._look(row, count(row)) for row in rows)
            return
        width = self._reviewer.asker.concurrency
        waiting: deque[Future[Look]] = deque()
        pool = ThreadPoolExecutor(width)
        try:
            for row in _until_fault(rows):
                waiting.append(pool.submit(self._look_or_raise, row, count))
                while waiting and (len(waiting) > 4 * width or waiting[0].done()):
                    yield waiting.popleft().result()
            yield from (future.result() for future in waiting)
        finally:
            pool.shutdown(cancel_futures=True)

    def _look_or_raise(self, row: Row | InputError, count: Callable[[Row], int]) -> Look:
        if isinstance(row, InputError):
            raise row
        return self._look(row, count(row))

    def _look(self, row: Row, count: int) -> Look:
        if not (self._on and row.samples):
            return Look(row)
        meter = self._meter
        with blaming(row):
            first = compared(meter, row, count)
            look = Look(row, "missing", meter.unreviewed(first, self._threshold))
            if not first.needs_review:
                return replace(look, review="needless", final=look.local)
            if len(first.texts) - 1 > MOST_SAMPLES:
                first = compared(meter, row, MOST_SAMPLES)
            final = None
            if row.review is not None:
                if "kind" in row.review and samples_covered(row.review) < len(first.texts) - 1:
                    look = replace(look, review="short")
                else:
                    look = replace(look, review="unusable")
                    final = meter.reviewed(first, row.review, self._threshold)
            if final is None and self._reviewer is not None:
                look = replace(look, review="unusable")
                try:
                    made = self._reviewer.review(first, as_turns(row.context or None, row.question))
                except CallFailed as error:
                    raise ScoringError(f"{row.where}: the reviewer failed. {error}") from error
                final = meter.reviewed(first, made, self._threshold)
        return look if final is None else replace(look, review="usable", final=final)


def _until_fault(rows: Iterable[Row]) -> Iterator[Row | InputError]:
    """The rows, then a bad one's error, so that it is raised in its turn."""
    try:
        yield from rows
    except InputError as error:
        yield error


def _lack(look: Look) -> str:
    fault = "has no 'review', and needs one"
    if look.row.review is not None:
        fault = f"has a review of only {samples_covered(look.row.review)} samples, and needs more"
    return (
        f"{look.row.where} {fault}: scores with and without a review do not share a threshold. "
        "--reviewer MODEL makes the missing reviews, and --no-review sets them all aside."
    )
