"""The part of a log's rows from which `score` and `calibrate` judge a request again."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from semvol_guard.core.context import as_messages
from semvol_guard.core.verdict import Attempt
from semvol_guard.judging.review_prompt import REQUEST_CHARACTERS
from semvol_guard.routing.findings import Findings
from semvol_guard.scoring.sources.claims import quotes_in
from semvol_guard.scoring.stored import as_plain

_RECORDING_VERSION = 1


def replay_rows(found: Findings, *, everything: bool = False) -> list[dict[str, Any]]:
    """A row for the first answer and one for the question, where each was scored.

    With `everything`, a tool call or an unscored answer gets a row too.
    """
    start = {"version": _RECORDING_VERSION, "question": found.question}
    rows: list[dict[str, Any]] = []
    assert found.first is not None
    reply, score = found.first, found.internal
    # A program that reads an earlier release's log would take a block for an empty answer.
    if everything or (score and not (reply.tool_calls or reply.blocked)):
        first = found.attempts[0] if found.attempts else Attempt("pass", reply.text, None)
        samples = score.samples if score else ()
        row = {**start, "answer": first.answer, "samples": samples, "model": first.model}
        optional = {
            **found.evidence,
            "context": _context(found, first.answer),
            "fields": found.case.fields,
            "tool_calls": as_plain(reply.tool_calls),
            "unscored": score is None,
        }
        rows.append(row | {name: value for name, value in optional.items() if value})
    if found.external:
        answers = {"rewrite_answers": found.reading_answers} if found.reading_answers else {}
        rows.append({**start, "rewrites": found.external.samples, **answers})
    return rows


def _context(found: Findings, answer: str) -> list[dict[str, Any]]:
    """An excerpt of the material with the source check's quotes. Empty for a bare question."""
    material = replace(found.case.material, about=f"{found.question} {answer}")
    quotes = quotes_in(found.evidence.get("source_check") or {})
    turns = material.excerpt(quotes, REQUEST_CHARACTERS)
    return as_messages(turns) if any(turn.text != found.question for turn in turns) else []
