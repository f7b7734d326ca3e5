"""Rows of a log, with whatever scores, times and costs a test needs."""

import json
from datetime import UTC, datetime, timedelta

from semvol_guard.core.usage import Spending, Usage
from semvol_guard.core.verdict import Attempt, Verdict
from semvol_guard.scoring.result import Dispute, Score
from semvol_guard.scoring.stored import as_plain

START = datetime(2026, 3, 2, tzinfo=UTC)
SPENT = (Spending("sources", "small", 1, 100, 10, 0.01),)


def dispute(answer, text, status="contradicted", source=None, others=()):
    start = answer.index(text)
    return Dispute(text, (start, start + len(text)), tuple(others), status, source)


def row(
    id,
    value=0.0,
    *,
    question="How long do I have?",
    answer="You have 14 days.",
    samples=(),
    disputes=(),
    threshold=0.35,
    route=None,
    minute=0,
    seconds=1.0,
    spent=SPENT,
    verdict=None,
    **fields,
):
    """A request's main row. With `value=None` it has no score."""
    doubted, samples = value is not None and value > threshold, tuple(samples)
    against = "samples" if samples else "sources"
    score = Score(value, threshold, doubted, samples, disputes=tuple(disputes), against=against)
    score = None if value is None else score
    totals = [sum(each[n] for each in as_plain(spent)) for n in ("input_tokens", "output_tokens")]
    parts = {
        "route": route or ("pass" if score and not doubted else "flag"),
        "uncertainty": "internal" if doubted else "none" if score else "unknown",
        "confident": bool(score) and not doubted,
        "reason": "The answer is in doubt."
        if doubted
        else f"The answer agrees with its {against}.",
        "question": question,
        "internal": score,
        "attempts": (Attempt("pass", answer, score),),
        "usage": Usage(sum(each.calls for each in spent), *totals, seconds),
        "id": id,
    }
    return {
        "version": 1,
        "question": question,
        "answer": answer,
        "samples": samples,
        "model": "small",
        "id": id,
        "time": (START + timedelta(minutes=minute)).isoformat(timespec="milliseconds"),
        "spent": as_plain(spent),
        "served": answer,
        "verdict": Verdict(**parts | (verdict or {})).to_dict(),
        **fields,
    }


def call(id, value=0.0, **more):
    """The row of a tool call."""
    calls = [{"name": "refund", "arguments": {"order": 7}}]
    return row(
        id, value, **{"answer": 'refund {"order": 7}', "tool_calls": calls, "served": ""} | more
    )


def write(path, rows):
    with path.open("w", encoding="utf-8", errors="backslashreplace") as file:
        file.writelines(json.dumps(each, ensure_ascii=False) + "\n" for each in rows)
    return path
