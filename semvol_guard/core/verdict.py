"""What the guard found and did for one request."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from semvol_guard._errors import InputError
from semvol_guard.core.usage import Usage
from semvol_guard.scoring.result import Dispute, Score
from semvol_guard.scoring.stored import as_plain, from_plain

VERDICT_KEY = "semvol"
_FORMAT_VERSION = 1

Route = Literal[
    "pass", "clarify", "revise", "retrieve", "escalate", "flag", "abstain", "human", "skip"
]
Uncertainty = Literal["none", "internal", "external", "unknown"]


@dataclass(frozen=True)
class Source:
    """A passage, with those of its metadata that are plain JSON values.

    `shown` is the passage as its framework puts it to a model, where that differs. It is not saved.
    """

    text: str
    metadata: dict[str, Any] = field(default_factory=dict, hash=False)
    shown: str = field(default="", compare=False, repr=False)


@dataclass(frozen=True)
class Attempt:
    """One answer that was tried. Its route is "pass" for the first, and else the remedy's."""

    route: Route
    answer: str
    score: Score | None
    sources: tuple[Source, ...] = ()
    model: str = ""

    @property
    def confident(self) -> bool:
        """Whether it was scored and passed."""
        return self.score is not None and self.score.uncertain is False


@dataclass(frozen=True)
class Verdict:
    """What the guard found and did for one request.

    Attributes:
        route: Which way the request went, such as "pass", "clarify" or "escalate".
        uncertainty: What was found in the first answer.
        confident: True only if the answer that was served was scored and passed.
        reason: Why this route was taken, in one sentence that names any failure or limit.
        question: The user's question, as the guard understood it.
        internal: The score of the first answer.
        external: The score of the question.
        attempts: Each answer tried, in order.
        options: The readings of an ambiguous question.
        usage: What the guard added.
        errors: What failed inside the guard.
        limits: The limits that were hit: "token_budget", "timeout", "quota" or "backoff".
        id: Names this request, in the log too. Empty in verdicts of earlier releases.
    """

    route: Route
    uncertainty: Uncertainty
    confident: bool
    reason: str
    question: str = ""
    internal: Score | None = None
    external: Score | None = None
    attempts: tuple[Attempt, ...] = ()
    options: tuple[str, ...] = ()
    usage: Usage = field(default_factory=Usage)
    errors: tuple[str, ...] = ()
    limits: tuple[str, ...] = ()
    id: str = ""

    def to_dict(self) -> dict[str, Any]:
        """The verdict as plain JSON types."""
        return {"version": _FORMAT_VERSION, **as_plain(self)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Verdict:
        """Read what `to_dict` of this or any earlier release wrote."""
        try:
            if (version := data["version"]) <= _FORMAT_VERSION:
                return from_plain(cls, data)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"Not a verdict as to_dict() writes it: {error!r:.300}.") from error
        raise InputError(
            f"This verdict has format version {version}, and this release reads up to "
            f"{_FORMAT_VERSION}. Upgrade semvol-guard."
        )

    def __str__(self) -> str:
        lines = [f"{self.route}: {self.reason}"]
        for attempt in self.attempts:
            label = "first answer" if attempt.route == "pass" else f"answer ({attempt.route})"
            lines += _describe(f"{label} {_quote(attempt.answer)}", attempt.score)
        if self.external:
            lines += _describe("question", self.external)
        lines += [f"  option: {_quote(option)}" for option in self.options]
        usage = self.usage
        lines.append(
            f"  added {usage.calls} calls, {'about ' if usage.estimated else ''}"
            f"{usage.input_tokens + usage.output_tokens} tokens and {usage.seconds:.2f} s"
        )
        return "\n".join(lines)


def _describe(label: str, score: Score | None) -> list[str]:
    if score is None:
        return [f"  {label}: not scored"]
    threshold = "" if score.threshold is None else f", threshold {score.threshold:.2f}"
    marks = f", {score.kind}" * (score.kind != "answer") + ", reviewed" * score.reviewed
    marks += f", against {score.against}" * (score.against != "samples")
    lines = [f"  {label}: score {score.value:.2f}{threshold}{marks}"]
    named = score.reviewed or score.against != "samples"
    lines += map(_describe_dispute, score.disputes if named else ())
    said = zip(score.sampled_by, score.samples, strict=False)
    lines += [f"    {model} said {_quote(text)}" for model, text in said]
    if named or score.sampled_by:
        return lines
    lines += [f"    {group.count} × {_quote(group.text)}" for group in score.groups[:5]]
    if len(score.groups) > 5:
        lines.append(f"    and {len(score.groups) - 5} more")
    return lines


def _describe_dispute(dispute: Dispute) -> str:
    rivals = ", ".join(map(_quote, dispute.others))
    if dispute.status == "scattered":
        instead = f"samples said {rivals}" if rivals else "samples do not back it"
        return f"    in doubt: {_quote(dispute.text)}; {instead}"
    source = f"; the source says {_quote(dispute.source)}" if dispute.source else ""
    return f"    {dispute.status}: {_quote(dispute.text)}{source}{rivals and f'; also {rivals}'}"


def _quote(text: str) -> str:
    # repr() keeps a model's control characters out of the terminal.
    return repr(text if len(text) <= 100 else text[:99] + "…")
