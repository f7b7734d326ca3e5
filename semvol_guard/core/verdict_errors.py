"""The errors that are raised in place of a reply."""

from __future__ import annotations

from semvol_guard._errors import SemvolError
from semvol_guard.core.messages import ToolCall
from semvol_guard.core.verdict import Verdict


class VerdictError(SemvolError):
    """Raised in place of a reply. Not a ValueError or TypeError, which LlamaIndex swallows."""

    # For an agent that pauses: the calls that each option of a question stands for.
    choices: tuple[tuple[ToolCall, ...], ...] = ()

    def __init__(self, message: str, verdict: Verdict) -> None:
        # Both go in args, so that the error can be pickled.
        super().__init__(message, verdict)
        self.verdict = verdict

    def __str__(self) -> str:
        return str(self.args[0])


class ClarificationNeeded(VerdictError):
    """The question is ambiguous and the caller expects a structure. `str()` is what to ask."""


class UncertainAnswer(VerdictError):
    """No confident answer was found, and the guard may not serve the one that it has."""


class GuardError(VerdictError):
    """The guard failed under `on_error="raise"`. The answer is in `verdict.attempts`."""
