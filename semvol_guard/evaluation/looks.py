"""Judges recorded rows as a guard would, from stored checks or by asking a reviewer now."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, Literal

from semvol_guard._errors import InputError, ScoringError
from semvol_guard.calibration.replays import Stretch, fixed_span
from semvol_guard.core.context import as_turns
from semvol_guard.core.excerpts import GAP
from semvol_guard.files.rows import Row, blaming
from semvol_guard.judging.case import Case, Judgement, Rules
from semvol_guard.judging.evidence import Hearing, Inquiry, Sample, Stored
from semvol_guard.judging.judgement import checks_sources
from semvol_guard.judging.material import Material
from semvol_guard.judging.stored_evidence import StoredEvidence
from semvol_guard.recording.asking import Asker, CallFailed
from semvol_guard.recording.reviewing import Reviewer
from semvol_guard.scoring.result import Score
from semvol_guard.scoring.review.parsing import samples_covered

logger = logging.getLogger(__name__)

# Release 0.2.0 reviewed few answers whose local score was below this, so its files lack those.
_ONCE_UNREVIEWED = 0.2

ReviewState = Hearing | Literal["off", "needless", "excused", "short"]


@dataclass(frozen=True)
class Look:
    """The judgement of one row. A question's row, or a tool call's, has an empty one.

    Attributes:
        review: How its review went. "off": none is ever made. "short": it covers too few samples.
            "excused": it is missing, and an earlier release would not have made it.
        lacks_samples: The guard would draw samples, and the row has none.
        by_samples: The score by samples. If traced, a recording has it even where none is needed.
        spans, local_spans: That score at every threshold, with the review and without, if traced.
    """

    row: Row
    judgement: Judgement
    review: ReviewState = "off"
    lacks_samples: bool = False
    by_samples: Score | None = None
    spans: Sequence[Stretch] = ()
    local_spans: Sequence[Stretch] = ()

    @property
    def source_score(self) -> Score | None:
        """The source check's score, unless it disputed nothing and left the answer to samples."""
        score = self.judgement.by_sources
        left = score and self.judgement.unconfirmed and not (score.disputes or score.uncertain)
        return None if left else score


class Looks:
    """Judges rows as a guard would.

    Args:
        rules: The guard's. Under "auto", a row that a guard logged is judged as it was then.
        reviewer: A model or its name, to make what rows lack. `False` sets stored reviews aside.
        traced: Also work out each row's score at every threshold (`Look.spans`).
        as_logged: Start from as many samples as the row's own guard or reviewer did.
    """

    def __init__(
        self,
        rules: Rules,
        reviewer: object,
        concurrency: int = 8,
        *,
        traced: bool = False,
        as_logged: bool = False,
    ) -> None:
        self.rules = replace(rules, reviews=False) if reviewer is False else rules
        self._traced, self._as_logged = traced, as_logged
        self._reviewer: Reviewer | None = None
        if reviewer is not None and reviewer is not False:
            # Only a model given by name has its reviews cached: two objects may share a name.
            asker = Asker(reviewer, concurrency, option="reviewer")
            self._reviewer = Reviewer(asker, keeps=isinstance(reviewer, str))

    @property
    def reviewer_name(self) -> str | None:
        """The name of the model that makes what rows lack, if there is one."""
        return self._reviewer.asker.name if self._reviewer else None

    def checks_sources(self, row: Row) -> bool:
        """Whether a guard would want a source check of this answer."""
        with blaming(row):
            return not row.passed_over and checks_sources(self._rules_for(row), case_of(row))

    def each(
        self, rows: Iterable[Row], expected: bool = False, *, strict: bool = True
    ) -> Iterator[Look]:
        """Yield the judgement of each row, in order.

        Raises an InputError if a needed review is missing where others are there, or `expected`.
        If not `strict`, that is one warning instead.
        """
        lacking: Look | None = None
        warned, causes = False, set()
        for look in self._ahead(rows):
            expected = expected or look.review in ("usable", "short")
            lacking = lacking or (look if look.review in ("missing", "short") else None)
            if lacking and expected and not warned:
                if strict:
                    raise InputError(_lack(lacking))
                logger.warning("%s", _lack(lacking))
                warned = True
            if (cause := _why_unscored(look, self.rules)) and cause not in causes:
                logger.warning("%s and any row like it go unscored: %s", look.row.where, cause)
                causes.add(cause)
            yield look

    def were_reviewed(self, outcomes: set[ReviewState]) -> bool:
        """Whether rows whose reviews ended in these ways count as reviewed."""
        lost = outcomes & {"unusable", "failed", "paused", "off"}
        return "usable" in outcomes or (self._reviewer is not None and not lost)

    def _ahead(self, rows: Iterable[Row]) -> Iterator[Look]:
        """Yield each row's look in order. With a reviewer, later rows are judged in parallel."""
        if self._reviewer is None:
            yield from map(self._look, rows)
            return
        width = self._reviewer.asker.concurrency
        waiting: deque[Future[Look]] = deque()
        pool = ThreadPoolExecutor(width)
        try:
            for row in _until_fault(rows):
                waiting.append(pool.submit(self._look, row))
                while waiting and (len(waiting) > 4 * width or waiting[0].done()):
                    yield waiting.popleft().result()
            yield from (future.result() for future in waiting)
        finally:
            pool.shutdown(cancel_futures=True)

    def _look(self, row: Row | InputError) -> Look:
        if isinstance(row, InputError):
            raise row
        if row.kind == "questions" or row.passed_over:
            return Look(row, Judgement(None))
        rules = self._rules_for(row)
        with blaming(row):
            case, evidence = case_of(row), self._evidence(row)
            found = sampled = evidence.judged(rules, case)
            if found.hearings.get("sources") == "missing" and not (evidence.wanted and row.samples):
                raise InputError(
                    f"it has {'' if row.samples else 'no samples, and '}no 'source_check' to "
                    "replay. --reviewer MODEL makes one."
                )
            # A recording's samples were drawn to be judged, whether or not a guard needs them.
            spare = row.samples and not (evidence.wanted or row.against)
            if self._traced and spare and self.rules.against == "auto":
                sampled = evidence.judged(replace(rules, against="samples"), case)
            lacks = bool(evidence.wanted) and not row.samples
            look = Look(row, found, self._review(row, sampled), lacks, sampled.by_samples)
            if not (self._traced and sampled.by_samples):
                return look
            short = evidence.wanted > len(row.samples)
            fixed = fixed_span(
                sampled.by_samples.value, min(evidence.wanted, len(row.samples)), short
            )
            local = evidence.spans(rules, case)
        return replace(look, spans=local if sampled.first_look else fixed, local_spans=local)

    def _rules_for(self, row: Row) -> Rules:
        """The rules for one row. "auto" becomes what its guard used, or "sources" if no samples."""
        if self.rules.against != "auto":
            return self.rules
        return replace(self.rules, against=row.against or ("auto" if row.samples else "sources"))

    def _evidence(self, row: Row) -> StoredEvidence:
        models = row.sampled_by or ("",) * len(row.samples)
        numbered = enumerate(zip(row.samples, models, strict=True), 1)
        samples = [Sample(text, at in row.blocked, model) for at, (text, model) in numbered]
        first_look = row.first_look if self._as_logged else None
        if self.rules.all_samples and row.review and not first_look:
            first_look = samples_covered(row.review)
        reviewer = self._reviewer

        def make(inquiry: Inquiry[Any]) -> Stored | None:
            try:
                return reviewer.consult(inquiry) if reviewer else None
            except CallFailed as error:
                raise ScoringError(f"{row.where}: the reviewer failed. {error}") from error

        return StoredEvidence(
            samples, {"review": row.review, "sources": row.source_check}, make, first_look
        )

    def _review(self, row: Row, found: Judgement) -> ReviewState:
        hearing = found.hearings.get("review")
        if not self.rules.reviews:
            return "off"
        if hearing != "missing":
            return hearing or "needless"
        if row.review is not None:
            return "short"
        alike = found.first_look is not None and found.first_look.value < _ONCE_UNREVIEWED
        return "excused" if alike else "missing"


def case_of(row: Row) -> Case:
    """The row as a `Case` to judge: its answer, question and material."""
    turns = as_turns(row.context or None, row.question)
    material = Material(turns, excerpted=any(GAP in turn.text for turn in turns))
    # A log's excerpt may be too short to count as material, although the whole was checked.
    checked = row.source_check is not None
    return Case(row.answer, row.question or None, material, row.fields, 0 in row.blocked, checked)


def _until_fault(rows: Iterable[Row]) -> Iterator[Row | InputError]:
    """Yield the rows, and then any InputError as an item, so that it is raised in its turn."""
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


def _why_unscored(look: Look, rules: Rules) -> str | None:
    """Why a row has no score. `None` if it has one, or if its own guard gave it none either."""
    found = look.judgement
    if found.score or look.row.unscored:
        return None
    if found.hearings.get("sources", "usable") != "usable":
        return "its source check is unusable. --reviewer MODEL makes it again."
    if look.lacks_samples and rules.against == "samples":
        return (
            "it has no samples. A guard checks no sources under --against samples, --no-review, "
            "another scorer, or a calibration that was made with no source checks."
        )
    if look.lacks_samples:
        return "it has no samples, and a guard would draw some."
    if found.unconfirmed:
        return "its source check quotes words that the answer lacks, or could not confirm it."
    return None
