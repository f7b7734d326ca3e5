"""One request as the page shows it."""

from __future__ import annotations

import hashlib
import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from semvol_guard.core.messages import ToolCall
from semvol_guard.files import values
from semvol_guard.files.conversations import in_words
from semvol_guard.files.row_evidence import as_context
from semvol_guard.reporting.causes import action_of, cause_of
from semvol_guard.reporting.log import Entry
from semvol_guard.scoring.result import Dispute
from semvol_guard.scoring.review.parsing import read_review
from semvol_guard.scoring.review.quotes import Quotable

_LONGEST_TEXT = 20_000
_MOST_ITEMS = 40


def as_case(entry: Entry, texts: dict[str, int]) -> dict[str, Any]:
    """A request as JSON for the page. Turns' texts repeat, so each is an index into `texts`."""
    verdict, score, fields = entry.verdict, entry.score, entry.fields
    samples = _samples(entry)
    disputes = score.disputes if score else _reviewed(entry, samples)
    by = score.sampled_by if score and len(score.sampled_by) == len(samples) else ()
    said = Counter(zip(samples, by or [""] * len(samples), strict=True)).most_common(_MOST_ITEMS)
    # The browser stores labels under this key, as rows of unrelated files may share the id "1".
    key = json.dumps([entry.id, entry.question, entry.answer]).encode()
    case: dict[str, Any] = {
        "id": entry.id,
        "key": hashlib.sha256(key).hexdigest()[:20],
        "time": entry.time and entry.time.timestamp(),
        "ending": entry.ending,
        "cause": cause_of(entry),
        "action": action_of(entry),
        "call": entry.is_call,
        "shadow": entry.shadow,
        "question": _clipped(entry.question),
        # The answer of a call that was not checked is only the text that came with it.
        "answer": _clipped(entry.answer if score else _with_calls(entry.answer, fields)),
        "turns": [
            {"role": role[:40], "text": texts.setdefault(_clipped(text), len(texts))}
            for role, text in _turns(entry)
        ],
        "disputes": [_dispute(each, entry.answer) for each in disputes[:_MOST_ITEMS]],
        "samples": [{"text": _clipped(text), "model": m, "count": n} for (text, m), n in said],
        "details": {
            name: _clipped(values.as_text(fields[name]))
            for name in ("model", "run_id", "trace_id", "metadata")
            if not values.is_blank(fields.get(name))
        },
    }
    if score:
        case |= {"score": score.value, "uncertain": score.uncertain, "against": score.against}
        if score.threshold is not None and math.isfinite(score.threshold):
            case["threshold"] = score.threshold
    if verdict:
        served = fields.get("served", "")
        case |= {
            "reason": _clipped(verdict.reason),
            "readings": [_clipped(option) for option in verdict.options[:_MOST_ITEMS]],
            "served": None if values.is_missing(served) else _clipped(values.as_text(served)),
        }
    return case


def _turns(entry: Entry) -> list[tuple[str, str]]:
    """The conversation, with the question in its place."""
    context = as_context(values.in_cell(entry.fields.get("context")))
    if isinstance(context, str):
        turns = [("system", context)] if context else []
    else:
        turns = [(each["role"], in_words(each)) for each in context]
    if entry.question and not any(role == "user" and entry.question in t for role, t in turns):
        turns.append(("user", entry.question))
    return turns


def _with_calls(text: str, fields: Mapping[str, Any]) -> str:
    calls = values.in_cell(fields.get("tool_calls"))
    listed = (
        each for each in (calls if isinstance(calls, list) else ()) if isinstance(each, Mapping)
    )
    lines = (str(ToolCall(str(call.get("name")), call.get("arguments"))) for call in listed)
    return "\n".join(filter(None, (text, *lines)))


def _samples(entry: Entry) -> tuple[str, ...]:
    with suppress(ValueError):
        return values.as_texts(entry.fields.get("samples"))
    return ()


def _reviewed(entry: Entry, samples: Sequence[str]) -> Sequence[Dispute]:
    """What the review in a row with no verdict disputes."""
    stored = values.in_cell(entry.fields.get("review"))
    usable = entry.verdict is None and isinstance(stored, Mapping) and samples
    review = read_review(stored, [entry.answer, *samples]) if usable else None
    return [
        Dispute(entry.answer[slice(*point.span)], point.span, rivals)
        for point in (review.points if review else ())
        if (rivals := tuple(dict.fromkeys(o for o in point.others if isinstance(o, str))))
    ]


def _dispute(dispute: Dispute, answer: str) -> dict[str, Any]:
    span: tuple[int, int] | None = dispute.span
    if min(dispute.span) < 0 or answer[slice(*dispute.span)] != dispute.text:
        # The span does not fit the answer, as for a structure's fields, so search for the text.
        span = Quotable(answer[:_LONGEST_TEXT]).find(dispute.text)
    return {
        "text": _clipped(dispute.text),
        "span": [_in_utf16(answer[:at]) for at in span]
        if span and span[1] <= _LONGEST_TEXT
        else None,
        "status": dispute.status,
        "source": dispute.source and _clipped(dispute.source),
        "others": [_clipped(other) for other in dispute.others[:_MOST_ITEMS]],
    }


def _in_utf16(text: str) -> int:
    """A text's length as JavaScript counts it, where most emoji take two places."""
    return len(text.encode("utf-16-le", "surrogatepass")) // 2


def _clipped(text: str) -> str:
    more = len(text) - _LONGEST_TEXT
    return text if more <= 0 else f"{text[:_LONGEST_TEXT]} [{more:,} more characters in the log]"
