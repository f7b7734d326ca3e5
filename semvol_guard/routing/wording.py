"""What the guard says in place of an answer, or after one."""

from __future__ import annotations

import re

from semvol_guard.core.verdict import Verdict
from semvol_guard.routing.findings import best_attempt
from semvol_guard.scoring.result import Dispute

ABSTENTION = "I don't know the answer to that well enough to give one."
NOT_DONE = "I could not confirm the details of that, so it was not done."
LAST_NOT_DONE = "I could not confirm the details of the last step, so that step was not done."
UNCONFIRMED = "I could not confirm that this was done, so please do not assume that it was."
_UNSURE = "I am not sure about {points}, so please check that."
_CAVEATS = {
    "contradicted": "What I said about {points} does not match my sources, so please check that.",
    "unsupported": "I could not find {points} in my sources, so please check that.",
    "undone": "I could not confirm {points}, so please check that.",
}
_WHOLE_ANSWER = "this answer"
_MOST_POINTS = 3
_POINT_CHARACTERS = 80
# An address or a grouped number. It is quoted whole, as a redactor would miss a part of one.
_DATUM = re.compile(r"[A-Za-z0-9]+(?:(?:[@._%+:/-]{1,3}|(?<=\d) (?=\d))[A-Za-z0-9]+)*")


def caveat_line(verdict: Verdict, template: object = None) -> str:
    """Names what is disputed in the answer's own words, and quotes no sample and no source."""
    attempt = verdict.attempts[best_attempt(verdict.attempts)] if verdict.attempts else None
    disputes = attempt.score.disputes if attempt and attempt.score else ()
    sentences: dict[str, dict[str, None]] = {}
    for each in [each for each in disputes if each.status != "ambiguous"][:_MOST_POINTS]:
        form = template if isinstance(template, str) else _CAVEATS.get(each.status, _UNSURE)
        sentences.setdefault(form, {})[
            _quoted(_widened(attempt.answer if attempt else "", each))
        ] = None
    if not sentences:
        sentences[template if isinstance(template, str) else _UNSURE] = {_WHOLE_ANSWER: None}
    return " ".join(
        form.replace("{points}", _listed(*quotes)) for form, quotes in sentences.items()
    )


def _listed(*quotes: str) -> str:
    return f"{', '.join(quotes[:-1])} and {quotes[-1]}" if len(quotes) > 1 else quotes[0]


def _widened(answer: str, dispute: Dispute) -> str:
    start, end = dispute.span
    if answer[start:end] != dispute.text:  # as for a dispute over a structure's fields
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
