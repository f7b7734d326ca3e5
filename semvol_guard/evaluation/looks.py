"""What a guard would make of each recorded row, by what is stored or by a reviewer asked now."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

from semvol_guard._errors import ConfigurationError, InputError, ScoringError
from semvol_guard.calibration.replays import Span, fixed_span
from semvol_guard.core.context import as_turns
from semvol_guard.core.excerpts import GAP
from semvol_guard.files.rows import Row, blaming
from semvol_guard.judging.case import Against, Case, Judgement, Rules
from semvol_guard.judging.evidence import Hearing, Inquiry, Sample, Stored
from semvol_guard.judging.material import Material
from semvol_guard.judging.stored_evidence import StoredEvidence
from semvol_guard.recording.asking import Asker, CallFailed
from semvol_guard.recording.reviewing import Reviewer
from semvol_guard.scoring.result import Score
from semvol_guard.scoring.review.parsing import samples_covered

logger = logging.getLogger(__name__)

# Release 0.2.0 reviewed few answers whose local score was below this, so its files lack those.
_ONCE_UNREVIEWED = 0.2

Review = Hearing | Literal["off", "needless", "short"]


@dataclass(frozen=True)
class Look:
    """The judgement of one row. A question's row, or a tool call's, has an empty one.

    Attributes:
        review: "off" where none is ever made. "short": the stored one covers too few samples.
        spans, local_spans: The score by samples at every threshold, with the review and without.
            Empty unless they were asked for, and where the guard would draw no samples.
    """

    row: Row
    judgement: Judgement
    review: Review = "off"
    spans: Sequence[Span] = ()
    local_spans: Sequence[Span] = ()

    @property
    def source_score(self) -> Score | None:
        """The source check's score, unless it passed the answer on to samples."""
        found = self.judgement
        return (
            None if found.unconfirmed and found.score is not found.by_sources else found.by_sources
        )


class Looks:
    """Judges rows as a guard would.

    Args:
        rules: The guard's. Under "auto", a row that a guard logged is judged as it was then.
        reviewer: A model or its name, to make what rows lack. `False` sets stored reviews aside.
        traced: Work out each row's spans.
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
        if rules.against not in get_args(Against):
            raise ConfigurationError(
                f"against must be one of {get_args(Against)}, not {rules.against!r}."
            )
        if reviewer is False and rules.against in ("sources", "both"):
            raise ConfigurationError(
                f"--against {rules.against} needs source checks, which --no-review sets aside."
            )
        self._rules = replace(
            rules, reviews=rules.reviews and rules.meter.takes_review and reviewer is not False
        )
        self._traced, self._as_logged = traced, as_logged
        self._reviewer: Reviewer | None = None
        if reviewer is not None and reviewer is not False:
            if rules.against in ("auto", "samples"):
                rules.meter.require_reviews()
            # Two objects may differ and have one name, so only a name says whose reviews they are.
            asker = Asker(reviewer, concurrency, option="reviewer")
            self._reviewer = Reviewer(asker, keeps=isinstance(reviewer, str))

    @property
    def reviewer_name(self) -> str | None:
        """The name of the model that makes what rows lack, if there is one."""
        return self._reviewer.asker.name if self._reviewer else None

    def each(
        self, rows: Iterable[Row], expected: bool = False, *, strict: bool = True
    ) -> Iterator[Look]:
        """A look at each row, in order.

        Raises an InputError if a needed review is missing where others are there, or `expected`.
        If not `strict`, that is one warning instead.
        """
        lacking: Look | None = None
        warned = False
        for look in self._ahead(rows):
            expected = expected or look.review in ("usable", "short")
            lacking = lacking or (look if look.review in ("missing", "short") else None)
            if lacking and expected and not warned:
                if strict:
                    raise InputError(_lack(lacking))
                logger.warning("%s", _lack(lacking))
                warned = True
            yield look

    def were_reviewed(self, outcomes: set[Review]) -> bool:
        """Whether rows whose reviews ended in these ways count as reviewed."""
        asked = self._reviewer is not None and not outcomes & {"unusable", "failed", "paused"}
        return "usable" in outcomes or asked

    def _ahead(self, rows: Iterable[Row]) -> Iterator[Look]:
        """With a reviewer, the calls for the next few rows are under way meanwhile."""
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
        rules = replace(self._rules, against=self._against(row))
        with blaming(row):
            case, evidence = case_of(row), self._evidence(row)
            found = evidence.judged(rules, case)
            if found.hearings.get("sources") == "missing" and found.score is None:
                raise InputError("it has no 'source_check' to replay. --reviewer MODEL makes one.")
            look = Look(row, found, self._review(row, found))
            if not (self._traced and found.by_samples):
                return look
            short = evidence.wanted > len(row.samples)
            fixed = fixed_span(
                found.by_samples.value, min(evidence.wanted, len(row.samples)), short
            )
            local = evidence.spans(rules, case)
        return replace(look, spans=local if found.first_look else fixed, local_spans=local)

    def _against(self, row: Row) -> Against:
        if self._rules.against != "auto":
            return self._rules.against
        if row.samples and not self._rules.reviews:
            return "samples"
        return row.against or ("auto" if row.samples else "sources")

    def _evidence(self, row: Row) -> StoredEvidence:
        models = row.sampled_by or ("",) * len(row.samples)
        numbered = enumerate(zip(row.samples, models, strict=True), 1)
        samples = [Sample(text, at in row.blocked, model) for at, (text, model) in numbered]
        first_look = row.first_look if self._as_logged else None
        if self._rules.all_samples and row.review and not first_look:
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

    def _review(self, row: Row, found: Judgement) -> Review:
        hearing = found.hearings.get("review")
        if not self._rules.reviews:
            return "off"
        if hearing != "missing":
            return hearing or "needless"
        if row.review is not None:
            return "short"
        alike = found.first_look is not None and found.first_look.value < _ONCE_UNREVIEWED
        return "needless" if alike else "missing"


def case_of(row: Row) -> Case:
    """A row's answer with what it replied to."""
    turns = as_turns(row.context or None, row.question)
    material = Material(turns, excerpted=any(GAP in turn.text for turn in turns))
    # A log's excerpt may be too short to count as material, although the whole was checked.
    checked = row.source_check is not None
    return Case(row.answer, row.question or None, material, row.fields, 0 in row.blocked, checked)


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
