"""What a model is told of an answer or a call that was not let through."""

from __future__ import annotations

from collections.abc import Sequence

from semvol_guard.judging.material import quoted
from semvol_guard.routing.checks.call_check import Ruling
from semvol_guard.scoring.result import Dispute

HELD_BACK = "An automatic check held back"
NOT_MADE = "Error: the call was not made, and nothing has changed."

_OF_AN_ANSWER = {
    "contradicted": "conflicts with what you were given",
    "unsupported": "is not in what you were given",
    "undone": "reports an action that no tool result shows to have succeeded",
    "scattered": "seems to be a guess",
}
_OF_A_CALL = {
    "contradicted": "conflicts with what the user asked for, or with a tool result",
    "unsupported": "was not supplied by the user or by a tool",
    "ambiguous": "is only one of several that the user may mean",
    "forbidden": "seems to be ruled out by your instructions",
    "scattered": "is not certain to be what the user wants",
}
_ANSWER_AGAIN = (
    "Write the whole reply again, in the same language and format, and keep all that was right. "
    "Correct each point from what you were given. Where that does not settle it, leave it out or "
    "say that you cannot confirm it. Do not repeat a tool call. The user has seen neither your "
    "reply nor this note, so do not mention them."
)
_CALL_AGAIN = (
    "Look up what is missing, ask the user, or make a corrected call. Do not guess, and do not say "
    "that it was done. The user has not seen this error, so do not mention it."
)
_MAY_INSIST = " If you are sure that your instructions allow the call, make it again."


def on_answer(disputes: Sequence[Dispute]) -> str:
    """The note that asks for a revision. It shows no samples, since those were guesses too."""
    points = _points(disputes, _OF_AN_ANSWER) or "- The reply as a whole seems to be a guess.\n"
    return f"{HELD_BACK} your reply:\n{points}{_ANSWER_AGAIN}"


def on_call(ruling: Ruling) -> str:
    """The error that each call of the reply gets as its result, since all are withheld."""
    points = _points(ruling.score.disputes if ruling.score else (), _OF_A_CALL)
    opening = f"{NOT_MADE} {HELD_BACK} every call of that step:"
    return f"{opening}\n{points}{_CALL_AGAIN}{_MAY_INSIST * ruling.only_forbidden}"


def _points(disputes: Sequence[Dispute], faults: dict[str, str]) -> str:
    lines = []
    for each in (each for each in disputes if each.status in faults):
        quotes = each.others if each.status == "ambiguous" else filter(None, [each.source])
        shown = ", ".join(map(quoted, quotes))
        lines.append(f"- {quoted(each.text)} {faults[each.status]}{shown and f' (see {shown})'}.\n")
    return "".join(lines)
