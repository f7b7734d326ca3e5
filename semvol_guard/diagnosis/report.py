"""What `check_setup` found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """The result of one trial.

    Attributes:
        name: "samples", "n", "reviewer", "rewriter" or "cost".
        status: With a "warning" the guard works less well, and with a "failure" it does not work.
        message: What was seen and, unless all is well, what to change.
    """

    name: str
    status: Literal["ok", "warning", "failure"]
    message: str


@dataclass(frozen=True)
class SetupReport:
    """The findings on one model. `str()` is for people."""

    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        """Whether the guard can work with the model."""
        return all(finding.status != "failure" for finding in self.findings)

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        lines = [f"{each.status:<8}{each.name}: {each.message}" for each in self.findings]
        verdict = "can work with this model" if self.ok else "cannot work with this model as it is"
        return "\n".join([*lines, f"The guard {verdict}."])
