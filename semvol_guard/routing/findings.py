"""What the decision procedure has found out about one request."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from semvol_guard.core.messages import Reply, ToolCall
from semvol_guard.core.verdict import Attempt, Route, Uncertainty
from semvol_guard.judging.case import Case
from semvol_guard.judging.evidence import Sample, Stored
from semvol_guard.scoring.answers.refusals import kind_of
from semvol_guard.scoring.result import ReplyKind, Score, Status

_ANSWERING = ("answer", "open")


class Conclusion(NamedTuple):
    """The reply that is served, with its route and the reason."""

    reply: Reply
    route: Route
    reason: str
    confident: bool = False


@dataclass
class Findings:
    """What is known of one request. It is filled in step by step, so a fault loses nothing.

    Attributes:
        case: The first answer as it is judged, with its material.
        skipped: Why the request was not checked, if it was not.
        exempt: The application itself asked for it to be skipped.
        incomplete: A check or remedy was lost to a fault or a limit.
        replies: The reply behind each attempt.
        has_rivals: The material holds rival answers, even if none can be offered as an option.
        notes: What else the verdict's reason should say.
        evidence: What the first answer was judged by, under the names that a log gives it.
        acted: A checked tool has run in this turn, so the answer is its report.
        unchecked: The last attempt could not be sampled without harm, and is served as it is.
        conclusion: How a tool call, or what the model did in its place, is served.
        withheld: Why a call is not made, unless there is a conclusion.
        cleared: The call that is served had its whole check.
        sent_back: The reply that is served is the model's second try.
        choices: The calls that each of the options stands for.
    """

    case: Case
    first: Reply | None = None
    question: str = ""
    skipped: str | None = None
    exempt: bool = False
    incomplete: bool = False
    attempts: list[Attempt] = field(default_factory=list)
    replies: list[Reply] = field(default_factory=list)
    external: Score | None = None
    reading_answers: list[str] | None = None
    options: tuple[str, ...] = ()
    has_rivals: bool = False
    notes: list[str] = field(default_factory=list)
    evidence: dict[str, Any] = field(default_factory=dict)
    acted: bool = False
    unchecked: bool = False
    conclusion: Conclusion | None = None
    withheld: str | None = None
    cleared: bool = False
    sent_back: bool = False
    choices: tuple[tuple[ToolCall, ...], ...] = ()

    def note(self, *texts: str) -> None:
        """Add to the verdict's reason, each text once."""
        self.notes += [text for text in dict.fromkeys(texts) if text not in self.notes]

    def keep(
        self,
        samples: Sequence[Sample],
        first_look: int,
        written: Mapping[str, Stored],
        against: str,
    ) -> None:
        """Keep the first answer's evidence, so that a log can replay its judgement."""
        if against in ("sources", "both"):  # a replay must not make do without the check
            written = {"sources": {"lost": "failed"}, **written}
        blocked = (self.case.blocked, *(sample.blocked for sample in samples))
        self.evidence = {
            "samples": [sample.text for sample in samples] if first_look else [],
            "first_look": first_look,
            "sampled_by": [sample.model for sample in samples if sample.model and first_look],
            "blocked": [at for at, each in enumerate(blocked) if each],
            "review": written.get("review"),
            "source_check": written.get("sources"),
            "against": against if "sources" in written else None,
        }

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
    def doubtful(self) -> bool:
        """Whether the first answer was scored, and did not pass."""
        return bool(self.internal and self.internal.uncertain)

    @property
    def wants_remedy(self) -> bool:
        """Whether passages or a stronger model might do better than the first answer."""
        return (self.doubtful or self.kind == "uncovered") and not self._may_be_refusal

    @property
    def _may_be_refusal(self) -> bool:
        """Whether an unreviewed answer may be an unrecognised refusal, as most samples refuse."""
        if self.internal is None or self.internal.reviewed:
            return False
        samples = self.internal.samples
        return 2 * sum(kind_of(sample) == "refusal" for sample in samples) > len(samples)

    @property
    def ambiguous(self) -> bool:
        """Whether the readings, the passages or the tool calls point different ways."""
        return bool(self.options or self.has_rivals or (self.external and self.external.uncertain))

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
    # A model that is told of its error may well say next that it cannot do what was asked.
    declines = attempt.route == "revise" and _kind(attempt) == "refusal"
    return attempt.confident and (declines or _kind(attempt) in (*_ANSWERING, "question"))


def passing_attempt(attempts: Sequence[Attempt]) -> int | None:
    """The index of the attempt that is served as confident, if there is one."""
    if attempts and settles(attempts[-1]):
        return len(attempts) - 1
    # No remedy found an answer, which bears out a reply that says there is none.
    honest = (
        at
        for at, each in enumerate(attempts)
        if each.confident and (at == 0 or (_kind(each) == "uncovered" and _owns_up(attempts, each)))
    )
    return next(honest, None)


def _owns_up(attempts: Sequence[Attempt], attempt: Attempt) -> bool:
    """Whether a later reply that gives no answer is still better than the first one."""
    return attempt.route == "revise" or is_unbacked(attempts)


def is_unbacked(attempts: Sequence[Attempt]) -> bool:
    """Whether the source check faulted the first answer."""
    return bool(faults_of(attempts[0].score) - {"scattered"})


def faults_of(score: Score | None) -> set[Status]:
    """The statuses of a score's disputes. Empty unless there is a score, and it did not pass."""
    return {each.status for each in score.disputes} if score and score.uncertain else set()


def best_attempt(attempts: Sequence[Attempt]) -> int:
    """The index of the last scored attempt that gives an answer, else of the first attempt.

    A better-informed guess is right more often than the one that scatters least. "I don't know"
    counts too, where the sources show the first answer to be wrong.
    """
    kinds = (*_ANSWERING, "unknown") if attempts and is_unbacked(attempts) else _ANSWERING
    return max((at for at, each in enumerate(attempts) if _kind(each) in kinds), default=0)


def _kind(attempt: Attempt) -> ReplyKind | None:
    return attempt.score.kind if attempt.score else None
