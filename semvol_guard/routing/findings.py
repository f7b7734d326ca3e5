"""What the decision procedure has found out about one request."""

from __future__ import annotations

from dataclasses import dataclass, field

from semvol_guard.core.messages import Reply
from semvol_guard.core.verdict import Attempt, Uncertainty
from semvol_guard.scoring.answers.refusals import is_refusal
from semvol_guard.scoring.result import Score


@dataclass
class Findings:
    """Filled in step by step, so that a fault leaves everything found before it.

    Attributes:
        skipped: Why the request was not checked, if it was not.
        incomplete: A check or remedy was lost to a fault or a limit.
        replies: The reply behind each attempt.
        notes: What else the verdict's reason should say.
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

    def best(self) -> int:
        """The index of the last scored attempt that gives an answer, else of the first attempt.

        A better-informed guess is right more often than the one that scatters least.
        """
        usable = (i for i, a in enumerate(self.attempts) if a.score and not is_refusal(a.answer))
        return max(usable, default=0)
