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
    """

    value: float
    threshold: float | None
    uncertain: bool | None
    samples: tuple[str, ...]
    probability: float | None = None
    groups: tuple[Group, ...] = ()
    fields: tuple[str, ...] = ()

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
        )
