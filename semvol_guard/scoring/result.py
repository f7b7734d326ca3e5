"""The `Score` of an answer or a question, with the groups and disputes that it holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from semvol_guard.scoring.stored import as_plain, from_plain

ReplyKind = Literal["answer", "open", "unknown", "uncovered", "question", "refusal"]
Status = Literal["scattered", "contradicted", "unsupported", "undone", "ambiguous", "forbidden"]


class Group(NamedTuple):
    """One distinct thing that the model said, and how often."""

    text: str
    count: int  # type: ignore[assignment]  # shadows tuple.count, which has no use here


@dataclass(frozen=True)
class Dispute:
    """Something in an answer that its samples or its sources do not back.

    Attributes:
        text: The answer's own words.
        span: Where they start and end in the answer.
        others: What samples said instead, or the rival answers in the sources.
        status: "scattered" if samples dispute it. The other values are the source check's.
        source: The words of the sources that show it, if there are any.
    """

    text: str
    span: tuple[int, int]
    others: tuple[str, ...] = ()
    status: Status = "scattered"
    source: str | None = None


@dataclass(frozen=True)
class Score:
    """How doubtful an answer or a question is. Higher is less certain.

    Attributes:
        value: The scorer's figure.
        threshold: Values above it are uncertain. `None` if the scorer has none.
        uncertain: Whether `value` is above the threshold. `None` without a threshold.
        samples: The samples (or rewrites) that were scored.
        probability: The chance that it is wrong (or ambiguous). `None` without a calibration.
        groups: The distinct things said, most frequent first.
        fields: For JSON answers, the paths of the fields that differ.
        kind: What kind of reply the answer is.
        reviewed: A model's review went into the value.
        disputes: What is in doubt, the most important first.
        against: What the answer was compared with.
        sampled_by: The model that gave each sample, where a list of samplers drew them.
    """

    value: float
    threshold: float | None
    uncertain: bool | None
    samples: tuple[str, ...]
    probability: float | None = None
    groups: tuple[Group, ...] = ()
    fields: tuple[str, ...] = ()
    kind: ReplyKind = "answer"
    reviewed: bool = False
    disputes: tuple[Dispute, ...] = ()
    against: Literal["samples", "sources", "both"] = "samples"
    sampled_by: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The score as plain JSON types."""
        return dict(as_plain(self))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Score:
        """Read what `to_dict` of this or any earlier release wrote."""
        return from_plain(cls, data)
