"""Read a JSON answer as fields, and compare answers field by field."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from semvol_guard.embedders.base import Embedder
from semvol_guard.scoring.answers.claims.prose import compare_prose
from semvol_guard.scoring.answers.claims.question import Asked
from semvol_guard.scoring.answers.refusals import is_refusal
from semvol_guard.scoring.fields import only_fields
from semvol_guard.scoring.language.lexicon import fold
from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.language.words import Kind, tokenize
from semvol_guard.scoring.volume import Matrix

Fields = dict[str, str]
"""The text of each value by its path, such as `items[0].price`. Nulls are left out."""

SAME = 0.6
"""Texts or fields that agree this much say the same thing."""

_FENCED = re.compile(r"```[\w-]{0,10}\s{0,20}(?=[{\[])")
_OPENS = re.compile(r"(?:^|(?<=: ))[{\[]", re.MULTILINE)
_WORKING = re.compile(r"reason|rationale|explanation|thought|thinking|justification|steps", re.I)
_PROSE_WORDS = 5
# Beyond this many differing fields, prose is compared by its words, to bound the work.
_MOST_PROSE_FIELDS = 20
_MOST_CHATTER = 300


def parsed_json(reply: str) -> dict[str, Any] | list[Any] | None:
    """The JSON object or array that `reply` is, bare, fenced or briefly introduced, or `None`."""
    text = without_thinking(reply)
    fence = _FENCED.search(text)
    if not (opening := fence or _OPENS.search(text)):
        return None
    start = opening.end() if fence else opening.start()
    value: dict[str, Any] | list[Any]
    try:
        value, end = json.JSONDecoder(strict=False).raw_decode(text, start)
    except (ValueError, RecursionError):
        return None
    chatter = len(text) - (end - start)
    cites = isinstance(value, list) and chatter > end - start
    return value if fence or not (cites or chatter > max(_MOST_CHATTER, end - start)) else None


def read_fields(text: str, named: Collection[str] = ()) -> Fields | None:
    """The fields of `text` if it is JSON: all of them, or only those `named`."""
    if (value := parsed_json(text)) is None:
        return None
    try:
        fields = dict(_flatten(only_fields(value, named) if named else value, ""))
    except RecursionError:
        return None
    # Reasoning may vary, like a <think> block, as long as there is an answer beside it.
    answers = {p: v for p, v in fields.items() if not (_is_prose(v) and _WORKING.search(p))}
    return fields if named else answers or fields


def declines(fields: Fields) -> bool:
    """Whether a JSON answer is empty, or holds nothing but refusals."""
    values = [fields["answer"]] if "answer" in fields else fields.values()
    return all(
        not value or (value.isprintable() and len(value) > 2 and is_refusal(value))
        for value in values
    )


def _flatten(value: object, path: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(item, f"{path}.{key}" if path else key)
    elif not isinstance(value, list):
        if value is not None:
            yield path, value if isinstance(value, str) else json.dumps(value)
    elif all(isinstance(item, str) and not _is_prose(item) for item in value):
        # Tags and names come in any order.
        yield path or "[]", json.dumps(sorted(map(_normal, value)))
    else:
        for index, item in enumerate(value):
            yield from _flatten(item, f"{path}[{index}]")


def _is_prose(value: str) -> bool:
    return value[:1] != "[" and len(value.split(maxsplit=_PROSE_WORDS)) >= _PROSE_WORDS


def _normal(value: str) -> str:
    """A short value, without what only spells it differently."""
    tokens = tokenize(value) if value[:1] != "[" else []
    if len(tokens) == 1 and tokens[0].kind >= Kind.NUMBER:
        quantity = tokens[0].quantity
        return (
            f"{quantity.base():.15g} {quantity.unit.dimension}"
            if quantity
            else str(tokens[0].terms)
        )
    return " ".join(fold(value).split()).rstrip(".")


def compare_fields(
    answers: Sequence[Fields], asked: Asked, embedder: Embedder
) -> tuple[Matrix, tuple[str, ...]]:
    """How far each pair of answers agrees in its worst field, and the fields that differ."""
    kernel = np.ones((len(answers), len(answers)))
    differing: list[str] = []
    for path in dict.fromkeys(path for fields in answers for path in fields):
        values = [fields.get(path) for fields in answers]
        distinct = {value: at for at, value in enumerate(dict.fromkeys(values))}
        if len(distinct) == 1:
            continue
        rows = [distinct[value] for value in values]
        thorough = len(differing) < _MOST_PROSE_FIELDS
        field = _values_kernel(list(distinct), asked, embedder if thorough else None)
        kernel = np.minimum(kernel, field[np.ix_(rows, rows)])
        if field.min() < SAME:
            differing.append(path)
    return kernel, tuple(differing)


def _values_kernel(values: list[str | None], asked: Asked, embedder: Embedder | None) -> Matrix:
    normal = np.array([hash(value and _normal(value)) + (value is None) for value in values])
    kernel: Matrix = (normal[:, None] == normal).astype(np.float64)
    texts = {at: value for at, value in enumerate(values) if value and not is_refusal(value)}
    if embedder and any(map(_is_prose, texts.values())):
        rows = np.ix_(list(texts), list(texts))
        substance, _ = compare_prose(list(texts.values()), asked, embedder)
        kernel[rows] = np.maximum(kernel[rows], substance)
    return kernel
