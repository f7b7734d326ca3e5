"""The fields of a row that a check needs besides the answer and its samples.

A user's own column of such a name may hold anything, so what cannot be read here is ignored.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, get_args

from semvol_guard.files import values
from semvol_guard.files.conversations import Message
from semvol_guard.files.values import as_text, is_blank, is_missing
from semvol_guard.judging.case import Against

_WHOLE = re.compile(r"(\d{1,9})(\.0+)?")


def whole_number(value: Any) -> int | None:
    """A value as a whole number, or `None`. "3.0" counts, as a data frame with a gap writes it."""
    found = _WHOLE.fullmatch(str(value))
    return int(found[1]) if found else None


def as_context(value: Any) -> str | list[Message]:
    """A row's context: its messages, or else its passages as one text. Empty if unreadable."""
    with suppress(ValueError):
        return values.as_messages(value) or values.as_passage(value)
    return ""


def as_history(value: Any) -> list[Message]:
    """Earlier turns: messages, or objects with a `speaker` and a `text`."""
    turns = values.in_cell(value)
    if isinstance(turns, list) and all(isinstance(t, Mapping) and "speaker" in t for t in turns):
        turns = [
            {"role": _role(turn["speaker"]), "content": turn.get("text") or turn.get("content", "")}
            for turn in turns
        ]
    return values.as_messages(turns)


def with_history(context: str | list[Message], history: list[Message]) -> str | list[Message]:
    """The context followed by the earlier turns. One made of messages already includes them."""
    if not history or not isinstance(context, str):
        return context
    return [{"role": "system", "content": context}] * bool(context) + history


def as_names(value: Any) -> tuple[str, ...]:
    """The texts of a list that are not empty."""
    with suppress(ValueError):
        return tuple(filter(None, values.as_texts(value)))
    return ()


def as_review(value: Any) -> dict[str, Any] | None:
    """A row's stored review of its answer and samples, or `None` if the value is not one."""
    if (review := _written(value, ("samples", "kind", "points", "lost"))) is None:
        return None
    if isinstance(count := review.get("samples"), float) and count.is_integer():
        review["samples"] = int(count)
    return ({"kind": "answer"} if "points" in review else {}) | review


def as_source_check(value: Any) -> dict[str, Any] | None:
    """A row's stored source check, or `None` if the value is not one."""
    return _written(value, ("claims", "novelty", "lost"))


def log_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that only a guard's log has, as keyword arguments for `Row`."""
    against = str(fields.get("against")).strip()
    return {
        "against": against if against in get_args(Against) else None,
        "first_look": whole_number(fields.get("first_look")),
        "blocked": tuple(int(at) for at in as_names(fields.get("blocked")) if at.isdecimal()),
        "is_call": not is_blank(fields.get("tool_calls")),
        "unscored": str(fields.get("unscored")).lower() in ("true", "1", "1.0"),
    }


def _role(speaker: Any) -> str:
    """A speaker's role. An unknown one counts as the model, whose words back no claim."""
    return "user" if str(speaker).lower() in ("user", "human", "customer") else "assistant"


def _written(value: Any, keys: Sequence[str]) -> dict[str, Any] | None:
    found = values.in_cell(value)
    if not isinstance(found, Mapping) or found.keys().isdisjoint(keys):
        return None
    # A data frame leaves arrays in it, and nulls for the keys that only other rows have.
    return {key: each for key, each in json.loads(as_text(found)).items() if not is_missing(each)}
