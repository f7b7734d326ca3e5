"""Read a JSON answer, and compare answers field by field."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import product, starmap
from typing import Any

import numpy as np

from semvol_guard.embedders.base import Embedder
from semvol_guard.scoring.answers.claims.prose import (
    compare_claims,
    likeness,
    pairwise_matrix,
    read_claims,
)
from semvol_guard.scoring.answers.claims.question import Asked
from semvol_guard.scoring.answers.refusals import is_refusal
from semvol_guard.scoring.language.lexicon import fold, opposed
from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.language.words import WordKind, is_han, terms_of, tokenize
from semvol_guard.scoring.volume import Matrix

SAME = 0.6
"""Texts or fields whose agreement is at least this count as saying the same thing."""

_FENCED = re.compile(r"```[\w-]{0,10}\s{0,20}(?=[{\[])")
_OPENS = re.compile(r"(?:^|(?<=: ))[{\[]", re.MULTILINE)
_MOST_CHATTER = 300
_DEEPEST = 50
_PHRASE_WORDS, _FREE_TEXT_WORDS = 3, 4
# Free text in other words is no conflict, but it is no proof of agreement either.
_FREE_TEXT = 0.78
_MOST_ROUNDING = Decimal("0.05")
# Past this many differing text fields, the rest must match exactly. That bounds the work.
_MOST_TEXTS = 20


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
    if max(depth for depth, _ in _leaves(value)) > _DEEPEST:
        return None
    chatter = len(text) - (end - start)
    cites = isinstance(value, list) and chatter > end - start
    return value if fence or not (cites or chatter > max(_MOST_CHATTER, end - start)) else None


def _leaves(value: Any) -> Iterator[tuple[int, Any]]:
    """Yield the depth and value of each leaf of a JSON structure."""
    waiting = [(0, value)]
    while waiting:
        depth, item = waiting.pop()
        inner = list(item.values()) if isinstance(item, dict) else item
        if inner and isinstance(inner, list):
            waiting += [(depth + 1, each) for each in reversed(inner)]
        else:
            yield depth, item


def as_prose(value: Any) -> str:
    """The values of a structure as a text, to compare with a reply that is not JSON."""
    leaves = (leaf for _, leaf in _leaves(value) if leaf != {})
    return ", ".join(leaf if isinstance(leaf, str) else json.dumps(leaf) for leaf in leaves)


def numbers_in(value: Any) -> str:
    """The numbers in a JSON structure, joined into one text."""
    return "; ".join(str(leaf) for _, leaf in _leaves(value) if type(leaf) in (int, float))


def declines(value: Any) -> bool:
    """Whether a JSON answer has no field, an empty "answer", or nothing but "I don't know"."""
    if isinstance(value, dict) and (value := value.get("answer", value)) in (None, ""):
        return True
    said = [leaf for _, leaf in _leaves(value) if leaf not in (None, "")]
    refused = (isinstance(leaf, str) and len(leaf) > 2 and is_refusal(leaf) for leaf in said)
    return value == {} or (bool(said) and all(refused))


def compare_structures(
    values: Sequence[Any], asked: Asked, embedder: Embedder, named: bool
) -> tuple[Matrix, tuple[str, ...]]:
    """How far each pair of answers agrees in its worst field, and the fields that differ.

    Free text counts in full if the user `named` the fields, or if it is the answer itself.
    """
    columns = list(_columns(values, "", asked.wants_order))
    free = [_is_free_text(column, asked) for _, column in columns]
    # Free text is the answer if no other field holds anything.
    alone = all(free[at] or not _filled(column) for at, (_, column) in enumerate(columns))
    kernel, differing, texts = np.ones((len(values), len(values))), [], 0
    for (path, column), is_free in zip(columns, free, strict=True):
        if len(set(map(repr, column))) == 1:
            continue
        field = _equalities(column)
        if field.min() < 1 and texts < _MOST_TEXTS and _is_worded(column):
            texts += 1
            if _lists(column) and not is_free:
                worded = _compare_members(column, embedder)
            else:
                lenient = is_free and not (named or alone or path.endswith("answer"))
                worded = _compare_texts(column, asked, embedder, lenient)
            field = np.maximum(field, np.where(worded < SAME, worded, worded.clip(min=_FREE_TEXT)))
        kernel = np.minimum(kernel, field)
        if field.min() < SAME:
            differing.append(path or "[]")
    return kernel, tuple(differing)


def _columns(values: Sequence[Any], path: str, ordered: bool) -> Iterator[tuple[str, list[Any]]]:
    """Each field's path, and its value in every answer: a scalar, a list of strings or `None`."""
    values = [None if value in ("", []) else value for value in values]
    present = _filled(values)
    if present and all(isinstance(value, dict) for value in present):
        for key in dict.fromkeys(key for value in present for key in value):
            inner = [(value or {}).get(key) for value in values]
            yield from _columns(inner, f"{path}.{key}" if path else key, ordered)
    elif _lists(values) and (ordered or any(not isinstance(i, str) for v in present for i in v)):
        orders = [_order(value or [], ordered, path) for value in values]
        for rank in range(max(map(len, orders))):
            places = [order[rank] if rank < len(order) else None for order in orders]
            inner = [None if at is None else v[at] for v, at in zip(values, places, strict=True)]
            first = next(at for at in places if at is not None)
            yield from _columns(inner, f"{path}[{first}]", ordered)
    else:
        yield path, values


def _filled(values: Sequence[Any]) -> list[Any]:
    return [value for value in values if value is not None]


def _lists(values: Sequence[Any]) -> bool:
    return set(map(type, _filled(values))) == {list}


def _order(items: list[Any], ordered: bool, path: str) -> list[int]:
    """The indices of a list's items, sorted by content unless it is `ordered` or a vector."""

    def key(item: Any) -> str:
        if isinstance(item, dict):
            return repr(sorted((name, key(v)) for name, v in item.items() if v is not None))
        if isinstance(item, list):
            return repr(sorted(map(key, item)))
        return "" if isinstance(item, str) and _is_worded([item]) else _normal(item)

    vector = any(isinstance(i, float | list) or (isinstance(i, int) and not path) for i in items)
    indices = list(range(len(items)))
    return indices if ordered or vector else sorted(indices, key=lambda at: key(items[at]))


def _normal(value: Any) -> str:
    """A value as a normalised text, so that different spellings of it are equal."""
    if isinstance(value, list):
        return repr(sorted(map(_normal, value)))
    text = value if isinstance(value, str) else json.dumps(value, sort_keys=True)
    tokens = tokenize(text) if len(text) < 100 else []
    if len(tokens) == 1 and tokens[0].kind >= WordKind.NUMBER:
        quantity = tokens[0].quantity
        return (
            f"{quantity.base():.15g} {quantity.unit.dimension}"
            if quantity
            else str(tokens[0].terms)
        )
    return " ".join(fold(text).split()).rstrip(".")


def _equalities(column: list[Any]) -> Matrix:
    normal = list(map(_normal, column))
    return pairwise_matrix(
        len(column), lambda i, j: normal[i] == normal[j] or _rounds(column[i], column[j])
    )


def _rounds(first: Any, second: Any) -> bool:
    """Whether one number is the other rounded. Two integers never are, as they may be ids."""
    if {type(first), type(second)} in ({float}, {float, int}):
        a, b = Decimal(repr(first)), Decimal(repr(second))
        if a.is_finite() and b.is_finite():
            places = max(int(number.normalize().as_tuple().exponent) for number in (a, b))
            return abs(a - b) <= min(
                Decimal(10) ** min(places, 0) / 2, _MOST_ROUNDING * abs(a + b) / 2
            )
    return False


def _strings(column: Sequence[Any]) -> list[str]:
    return [leaf for _, leaf in _leaves(list(column)) if isinstance(leaf, str)]


def _length(text: str) -> float:
    """How many words a text has. 0 for a name, an id or a figure, which has no ordinary word."""
    tokens = tokenize(text[:200])
    if not any(token.kind in (WordKind.FRAMING, WordKind.WORD) for token in tokens):
        return 0
    return max(len(text[:200].split()), sum(map(is_han, tokens)) / 2)


def _is_worded(column: Sequence[Any]) -> bool:
    """Whether a field holds phrases, which could be put in other words."""
    least = _PHRASE_WORDS - _lists(column)
    return any(_length(text) >= least for text in _strings(column))


def _is_free_text(column: Sequence[Any], asked: Asked) -> bool:
    """Whether a field holds sentences, or phrases that each take up the question."""
    texts = _strings(column)
    if _lists(column):
        return 2 * sum(_length(text) > _FREE_TEXT_WORDS for text in texts) > len(texts)
    longest = max(map(_length, texts), default=0)
    echoes = (terms_of(tokenize(text), WordKind.WORD) & asked.given for text in texts)
    return longest >= _FREE_TEXT_WORDS or (longest >= _PHRASE_WORDS and all(echoes))


def _compare_texts(column: list[Any], asked: Asked, embedder: Embedder, lenient: bool) -> Matrix:
    """The agreement of a field's texts. If `lenient`, only a contradiction is a conflict."""
    kernel = np.full((len(column), len(column)), _FREE_TEXT * lenient)
    texts = {at: "\n".join(_strings([value])) for at, value in enumerate(column)}
    texts = {at: text for at, text in texts.items() if text and (lenient or not is_refusal(text))}
    if not texts:
        return kernel
    # A capital that opens a text marks no name if the word also occurs without it.
    seen = set(re.findall(r"\w+", " ".join([asked.text, *texts.values()])))
    plain = [
        text[0].lower() + text[1:] if text.partition(" ")[0].lower() in seen else text
        for text in texts.values()
    ]
    claims = read_claims(plain, asked)
    substance, _ = compare_claims(claims, asked, embedder)
    if lenient:
        details = [claim.details for claim in claims]
        substance = np.maximum(substance, _FREE_TEXT) * pairwise_matrix(
            len(claims), lambda i, j: not details[i].contradict(details[j], anywhere=True)
        )
    kernel[np.ix_(list(texts), list(texts))] = substance
    return kernel


def _compare_members(column: list[Any], embedder: Embedder) -> Matrix:
    """How far each pair of lists of phrases agrees, going by its worst-matched member."""
    members = sorted(set(_strings(column)))
    if len(members) > 3 * _MOST_TEXTS:
        return np.eye(len(column))
    words = [tokenize(member[:1].lower() + member[1:]) for member in members]
    exact = [
        {t.terms for t in each if t.kind >= WordKind.NAME or t.kind is WordKind.NOT}
        for each in words
    ]

    def agree(i: int, j: int) -> float:
        ours, theirs = terms_of(words[i], WordKind.WORD), terms_of(words[j], WordKind.WORD)
        if exact[i] != exact[j] or any(starmap(opposed, product(ours, theirs))):
            return 0.0
        if not (ours and theirs):
            return _normal(members[i]) == _normal(members[j])
        return likeness(words[i], words[j], embedder)

    alike = pairwise_matrix(len(members), agree)
    rows = [[members.index(member) for member in value or ()] for value in column]

    def poorest(i: int, j: int) -> float:
        block = alike[np.ix_(rows[i], rows[j])]
        return float(min(block.max(0).min(), block.max(1).min())) if block.size else 0.0

    return pairwise_matrix(len(column), poorest)
