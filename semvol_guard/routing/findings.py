"""What the decision procedure has found out about one request."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from semvol_guard.core.messages import Reply, Turn
from semvol_guard.core.verdict import Attempt, Uncertainty
from semvol_guard.scoring.answers.refusals import kind_of
from semvol_guard.scoring.result import ReplyKind, Score
from semvol_guard.scoring.review.parsing import StoredReview

_ANSWERING = ("answer", "open")


@dataclass
class Findings:
    """Filled in step by step, so that a fault leaves everything found before it.

    Attributes:
        skipped: Why the request was not checked, if it was not.
        incomplete: A check or remedy was lost to a fault or a limit.
        replies: The reply behind each attempt.
        notes: What else the verdict's reason should say.
        request: The turns that the first answer replied to.
        fields: The fields of it that count, if not all do.
        review: What the reviewer wrote of the first answer.
        acted: A checked tool has run in this turn, so the answer is its report.
        unchecked: The last attempt could not be sampled without harm, and is served as it is.
    """

    first: Reply | None = None
    question: str = ""
    skipped: str | None = None
    incomplete: bool = False
    attempts: list[Attempt] = field(default_factory=list)
    replies: list[Reply] = field(default_factory=list)
    external: Score | None = None
    reading_answers: list[str] | None = None
    options: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    request: tuple[Turn, ...] = ()
    fields: tuple[str, ...] = ()
    review: StoredReview | None = None
    acted: bool = False
    unchecked: bool = False

    def note(self, text: str | None) -> None:
        """Add to the verdict's reason, once."""
        if text and text not in self.notes:
            self.notes.append(text)

    def add(self, attempt: Attempt, reply: Reply) -> None:
        """Record an answer that was tried."""
        self.attempts.append(attempt)
        self.replies.append(reply)
        self.incomplete |= attempt.score is None

    @property
    def internal(self) -> Score | None:
        """The score of the first answer."""
        return self.attempts[0].score if self.attempts else None

    @property
    def kind(self) -> ReplyKind | None:
        """What kind of reply the first answer is, if it was scored."""
        return self.internal.kind if self.internal else None

    @property
    def scattered(self) -> bool:
        """Whether the first answer was scored, and its samples do not back it."""
        return bool(self.internal and self.internal.uncertain)

    @property
    def wants_remedy(self) -> bool:
        """Whether passages or a stronger model might do better than the first answer."""
        return (self.scattered or self.kind == "uncovered") and not self._may_be_refusal

    @property
    def _may_be_refusal(self) -> bool:
        """With no review, an answer among refusals may be one in words that no rule knows."""
        if self.internal is None or self.internal.reviewed:
            return False
        samples = self.internal.samples
        return 2 * sum(kind_of(sample) == "refusal" for sample in samples) > len(samples)

    @property
    def ambiguous(self) -> bool:
        """Whether the readings, the passages or the tool calls point different ways."""
        return bool(self.options or (self.external and self.external.uncertain))

    @property
    def uncertainty(self) -> Uncertainty:
        """What was found in the first answer."""
        if self.ambiguous:
            return "external"
        if self.internal is None:
            return "unknown"
        return "internal" if self.internal.uncertain else "none"


def settles(attempt: Attempt) -> bool:
    """Whether an attempt passed with something to say, so that no further remedy is needed."""
    return attempt.confident and _kind(attempt) in (*_ANSWERING, "question")


def best_attempt(attempts: Sequence[Attempt]) -> int:
    """The index of the last scored attempt that gives an answer, else of the first attempt.

    A better-informed guess is right more often than the one that scatters least.
    """
    return max((at for at, each in enumerate(attempts) if _kind(each) in _ANSWERING), default=0)


def _kind(attempt: Attempt) -> ReplyKind | None:
    return attempt.score.kind if attempt.score else None
