"""Finds the JSON object in what a reviewer wrote. Reviews and source checks share it.

A list of findings is taken from wherever it stands, as the texts must still bear each one out.
An empty list clears an answer, so it counts only where nothing else in the reply casts doubt on it.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, get_args

from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.result import ReplyKind

_KINDS: dict[str, ReplyKind] = {
    **{kind: kind for kind in get_args(ReplyKind)},
    # Models sometimes name a kind by its verb.
    "answers": "answer",
    "asks": "question",
    "declines": "refusal",
    "refuses": "refusal",
}
_LONGEST_REPLY = 20_000
_MOST_OBJECTS = 50
_OPENING = re.compile(r"""\{\s*(?:["'“]|\w+\s*:)""")
# Two ways to match braces: a stray quotation mark fools the first, a brace in a string the second.
_BRACES = re.compile(r'"(?:[^"\\]|\\.)*+"|[{}]', re.DOTALL), re.compile(r"[{}]")
_SPACING = re.compile(r"\\+[nrt]?|\s+")


def kind_named(word: object) -> ReplyKind | None:
    """The kind of reply that a reviewer's word names, if it names one."""
    return _KINDS.get(str(word).strip().lower())


def written_object(reply: str, listing: str, prompt: str = "") -> dict[str, Any]:
    """The object whose key `listing` holds the findings. Empty if the reply has no sound one.

    An object that also stands in the `prompt` is a quotation, and not the reviewer's own word.
    """
    text, shown = without_thinking(reply), _SPACING.sub("", prompt)
    objects = [
        (source, value)
        for source, value in _objects(text[-_LONGEST_REPLY:])
        if _SPACING.sub("", source) not in shown or value is None
    ]
    for _, value in reversed(objects):
        for inner in _nested(value):
            if isinstance(inner.get(listing), list) and inner[listing]:
                return {"kind": "answer", **(value or {}), **inner}
    clears = [value for source, value in objects if value and _is_clear(source, value, listing)]
    whole = len(text) <= _LONGEST_REPLY and len(clears) == len(objects)
    if whole and clears and all(each == clears[0] for each in clears):
        return {"kind": "answer", **clears[0]}
    return {}


def _is_clear(source: str, value: dict[str, Any], listing: str) -> bool:
    """Whether the object plainly lists nothing, and holds no other structure that might."""
    # Look in the source text, since a repair would also turn "[...]" into an empty list.
    lists = re.findall(rf"{listing}\W?\s*:\s*(\[\s*\])?", source, re.IGNORECASE)
    others = (each for name, each in value.items() if name != "same")
    return (
        value.get(listing) == []
        and bool(lists and all(lists))
        and not any(isinstance(each, dict | list) and each for each in others)
        and len(re.findall(r"""\{\s*["']""", re.sub(r'"(?:[^"\\]|\\.)+"', '"', source))) <= 1
    )


def _objects(text: str) -> Iterator[tuple[str, dict[str, Any] | None]]:
    """Each outermost object with its text. `None` for one that is cut short or beyond repair."""
    decoder, end = json.JSONDecoder(strict=False, parse_constant=str), 0
    for _ in range(_MOST_OBJECTS):
        if (opening := _OPENING.search(text, end)) is None:
            return
        start, value = opening.start(), None
        try:
            value, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError):
            # Only a closed object is repaired, since the library would also complete a cut one.
            closed = _closing(text, start)
            value, end = (_repaired(text[start:closed]), closed) if closed else (None, start + 1)
        yield text[start:end], _in_lower_case(value) if isinstance(value, dict) else None
    yield "", None


def _closing(text: str, start: int) -> int | None:
    for pattern in _BRACES:
        depth = 0
        for token in pattern.finditer(text, start):
            depth += (token[0] == "{") - (token[0] == "}")
            if depth == 0:
                return token.end()
    return None


def _repaired(text: str) -> Any:
    import json_repair

    with suppress(ValueError, RecursionError):
        return json.loads(json.dumps(json_repair.loads(text)), parse_constant=str)
    return None


def _in_lower_case(value: Any, depth: int = 6) -> Any:
    """`value` with every key in lower case. Anything nested deeper than a finding becomes "…"."""
    if not isinstance(value, dict | list):
        return value
    if not depth:
        return "…"
    if isinstance(value, list):
        return [_in_lower_case(each, depth - 1) for each in value]
    return {key.strip().lower(): _in_lower_case(each, depth - 1) for key, each in value.items()}


def _nested(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict):
        yield value
    inside = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    for each in islice(inside, _MOST_OBJECTS):
        yield from _nested(each)
