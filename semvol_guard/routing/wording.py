"""What the guard says in place of an answer, or after one."""

from __future__ import annotations

import re

from semvol_guard.core.verdict import Attempt, Verdict
from semvol_guard.routing.findings import best_attempt
from semvol_guard.scoring.result import Dispute

ABSTENTION = "I don't know the answer to that well enough to give one."
_CAVEAT = "I am not sure about {points}, so please check that."
_WHOLE_ANSWER = "this answer"
_MOST_POINTS = 3
_POINT_CHARACTERS = 80
# An address, or a number in groups. A part of one would get past a redactor that reads the reply.
_DATUM = re.compile(r"[A-Za-z0-9]+(?:(?:[@._%+:/-]{1,3}|(?<=\d) (?=\d))[A-Za-z0-9]+)*")


def caveat_line(verdict: Verdict, template: object = None) -> str:
    """Names what is disputed in the served answer, and never what the samples said instead."""
    quotes = _quotes(verdict.attempts[best_attempt(verdict.attempts)]) if verdict.attempts else []
    *others, last = quotes or [_WHOLE_ANSWER]
    points = f"{', '.join(others)} and {last}" if others else last
    return (template if isinstance(template, str) else _CAVEAT).replace("{points}", points)


def _quotes(attempt: Attempt) -> list[str]:
    disputes = attempt.score.disputes[:_MOST_POINTS] if attempt.score else ()
    return list(dict.fromkeys(_quoted(_widened(attempt.answer, each)) for each in disputes))


def _widened(answer: str, dispute: Dispute) -> str:
    start, end = dispute.span
    if answer[start:end] != dispute.text:  # as when it is of a structure's fields
        return dispute.text
    for datum in _DATUM.finditer(answer):
        if datum.start() < end and start < datum.end():
            start, end = min(start, datum.start()), max(end, datum.end())
    return answer[start:end]


def _quoted(text: str) -> str:
    # A quote may begin or end inside the answer's Markdown, which must not be left open.
    plain = " ".join(text.replace("**", "").replace("`", "").split()).rstrip(".,;:")
    if len(plain) > _POINT_CHARACTERS:
        plain = plain[:_POINT_CHARACTERS].rsplit(" ", 1)[0].rstrip("0123456789 ") + "…"
    return f"“{plain}”"
