"""What the guard says in place of an answer, or after one."""

from __future__ import annotations

from semvol_guard.core.verdict import Verdict
from semvol_guard.routing.findings import best_attempt

ABSTENTION = "I don't know the answer to that well enough to give one."
_CAVEAT = "I am not sure about {points}, so please check that."
_WHOLE_ANSWER = "this answer"
_MOST_POINTS = 3
_POINT_CHARACTERS = 80


def caveat_line(verdict: Verdict, template: object = None) -> str:
    """Names what is disputed in the served answer, and never what the samples said instead."""
    score = verdict.attempts[best_attempt(verdict.attempts)].score if verdict.attempts else None
    disputes = score.disputes[:_MOST_POINTS] if score else ()
    *others, last = [_quoted(dispute.text) for dispute in disputes] or [_WHOLE_ANSWER]
    points = f"{', '.join(others)} and {last}" if others else last
    return (template if isinstance(template, str) else _CAVEAT).replace("{points}", points)


def _quoted(text: str) -> str:
    # A quote may begin or end inside the answer's Markdown, which must not be left open.
    plain = " ".join(text.replace("**", "").replace("`", "").split()).rstrip(".,;:")
    if len(plain) > _POINT_CHARACTERS:
        plain = plain[:_POINT_CHARACTERS].rsplit(" ", 1)[0] + "…"
    return f"“{plain}”"
