"""What a check of some texts found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

ReplyKind = Literal["answer", "open", "unknown", "uncovered", "question", "refusal"]


class Group(NamedTuple):
    """One distinct thing that the model said, and how often."""

    text: str
    count: int  # type: ignore[assignment]  # shadows tuple.count, which has no use here


@dataclass(frozen=True)
class Dispute:
    """Something in an answer that its samples do not back.

    Attributes:
        text: The answer's own words.
        span: Where they start and end in the answer.
        others: What samples said instead, in their own words. Empty if none of them said anything.
    """

    text: str
    span: tuple[int, int]
    others: tuple[str, ...] = ()


@dataclass(frozen=True)
class Score:
    """How far some texts scatter. Higher is less certain.

    Attributes:
        value: The scorer's figure.
        threshold: Values above it are uncertain. `None` if the scorer has none.
        uncertain: `None` without a threshold.
        samples: The samples (or rewrites) that were scored.
        probability: Of being wrong (or ambiguous). `None` without a calibration.
        groups: The distinct things said, most frequent first.
        fields: For JSON answers, the paths of the fields that differ.
        kind: What kind of reply the answer is.
        reviewed: A model's review went into the value.
        disputes: What is in doubt, the most important first.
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

    def to_dict(self) -> dict[str, Any]:
        """The score as plain JSON types."""
        return {
            "value": self.value,
            "threshold": self.threshold,
            "uncertain": self.uncertain,
            "samples": list(self.samples),
            "probability": self.probability,
            "groups": [group._asdict() for group in self.groups],
            "fields": list(self.fields),
            "kind": self.kind,
            "reviewed": self.reviewed,
            "disputes": [
                {"text": each.text, "span": list(each.span), "others": list(each.others)}
                for each in self.disputes
            ],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Score:
        """The inverse of `to_dict`."""
        return cls(
            value=data["value"],
            threshold=data["threshold"],
            uncertain=data["uncertain"],
            samples=tuple(data["samples"]),
            probability=data["probability"],
            groups=tuple(Group(group["text"], group["count"]) for group in data["groups"]),
            fields=tuple(data["fields"]),
            # The first release wrote none of these.
            kind=data.get("kind", "answer"),
            reviewed=data.get("reviewed", False),
            disputes=tuple(
                Dispute(each["text"], tuple(each["span"]), tuple(each["others"]))
                for each in data.get("disputes", ())
            ),
        )
