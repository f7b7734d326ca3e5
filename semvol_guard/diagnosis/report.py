"""What `check_setup` found."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

_ERROR_CHARACTERS = 200


@dataclass(frozen=True)
class Finding:
    """The result of one trial.

    Attributes:
        name: "samples", "n", "reviewer", "sources", "rewriter" or "cost".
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


def tried(
    name: str, trial: Callable[[], Finding], worst: Literal["warning", "failure"] = "failure"
) -> Finding:
    """The trial's finding, or one that says why its call failed."""
    try:
        return trial()
    except Exception as error:
        detail = " ".join(str(error).split())[:_ERROR_CHARACTERS]
        return Finding(
            name,
            worst,
            f"A call failed ({type(error).__name__}: {detail!r}). Check the model's name, address, "
            "key and settings, and that it answers without the guard.",
        )
