"""What a model's rewrites of a question say: whether each is one, and what it adds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from semvol_guard.scoring.language.words import content_words
from semvol_guard.scoring.questions.unwrapping import bare, still_asks
from semvol_guard.scoring.questions.wording import Wording, stem

# "Which city" and "what year" name the kind of answer, as "where" and "when" do.
_KIND_OF_ANSWER = re.compile(r"\b(?:[Ww]hich|[Ww]hat) ([a-z]+)")
# A date stamp says when the question is asked, not what it is about, so it adds no detail.
_DATE_STAMP = re.compile(
    r"\b(?:as (?:of|at) (?:[\w.,/-]+ ){0,4}?(?:\d{4}(?:-\d\d){0,2}|today|now)"
    r"|currently|nowadays|at present|right now)\b",
    re.IGNORECASE,
)
_WAYS_OF_ASKING = Wording(
    """tell name give list provide identify say explain describe show please kindly know known want
    like wonder need exactly precisely specifically actually really called considered located
    situated serve serves some"""
)
# A word put in place of one of these narrows the question down.
_PLACEHOLDERS = Wording(
    "someone somebody something somewhere anyone anything people person thing stuff one"
)

_LONE_WORD = 0.7
_SCENE = 6


@dataclass(frozen=True)
class Reading:
    """A rewrite, seen as the question plus details.

    Attributes:
        text: The rewrite without its label or quotes. Empty if it is not a reading.
        details: The words that it adds. Empty if it only repeats or rewords the question.
        facts: The names and numbers among the details.
        departure: From 0 for the same question to 1 for one that is narrowed down.
        kinds: The kinds of answer that it asks for and the question does not.
    """

    text: str
    details: frozenset[str] = frozenset()
    facts: frozenset[str] = frozenset()
    departure: float = 0.0
    kinds: frozenset[str] = frozenset()


def is_reading(query: str, rewrite: str) -> bool:
    """Whether `rewrite` is a version of `query`: not an answer, a remark or another question."""
    asked = Wording(query)
    return _is_version(asked, Wording(bare(asked, rewrite)))


def read(query: str, rewrites: Sequence[str]) -> list[Reading]:
    """What each of `rewrites` adds to `query`. One that is not a reading adds nothing."""
    asked = Wording(query)
    alone = {rewrite: _read(asked, rewrite) for rewrite in dict.fromkeys(rewrites)}
    others = list(alone.values())
    return [_among(alone[rewrite], others) for rewrite in rewrites]


def _read(query: Wording, rewrite: str) -> Reading:
    said = Wording(text := bare(query, rewrite))
    if not _is_version(query, said):
        return Reading("")
    if said.tokens == query.tokens:
        return Reading(text)
    if not _DATE_STAMP.search(query.text):
        said = Wording(_DATE_STAMP.sub("", text))
    # A word that only changes its ending is neither new nor lost.
    lost = {word for word in query.words - said.words if stem(word) not in said.stems}
    kept = {stem(word) for word in query.words - said.words}
    new = frozenset(word for word in said.words - query.words if stem(word) not in kept)
    kinds = content_words(" ".join(_KIND_OF_ANSWER.findall(text))) & new - _WAYS_OF_ASKING.words
    facts = said.names & new
    plain = (new - _WAYS_OF_ASKING.words - kinds - facts) | _repeated(query, said)
    if said.names & (facts | plain):
        return Reading(text, facts | plain, facts, 1.0, kinds)
    # A new word in place of an old one is rewording. A new name or number never is.
    added = len(plain) - len(lost - _WAYS_OF_ASKING.words - _PLACEHOLDERS.words)
    if added <= 0:
        return Reading(text, kinds=kinds)
    # One ordinary word may be mere style, as in "capital city".
    weight = _LONE_WORD if added == 1 else 1.0
    return Reading(text, plain, facts, weight * added / len(plain), kinds)


def _among(reading: Reading, others: Sequence[Reading]) -> Reading:
    """The reading, with full departure if it and another each add a detail that the other lacks."""
    own = reading.details | reading.kinds
    if any(_are_rivals(own, other.details | other.kinds) for other in others):
        return replace(reading, details=own, departure=1.0)
    return reading


def _are_rivals(ours: frozenset[str], theirs: frozenset[str]) -> bool:
    return bool(ours - theirs and theirs - ours)


def _is_version(query: Wording, said: Wording) -> bool:
    if not said.tokens or said.tokens == query.tokens:
        return bool(said.tokens)
    return still_asks(query, said) and _on_topic(query, said)


def _on_topic(query: Wording, said: Wording) -> bool:
    asked = query.words - _WAYS_OF_ASKING.words - _PLACEHOLDERS.words
    growth = len(said.words) - len(asked)
    kept = _share_kept(asked, said)
    if growth >= _SCENE:
        # A rewrite that sets a whole scene, as the paper's do, keeps few of the question's words.
        return kept > 0
    names = query.names & asked
    enough = 1 / 3 if names or growth > 1 else 0.5
    return kept > 0.5 or (kept >= enough and _share_kept(names, said) > 0)


def _share_kept(words: frozenset[str], said: Wording) -> float:
    return sum(stem(word) in said.stems for word in words) / len(words) if words else 1.0


def _repeated(query: Wording, said: Wording) -> frozenset[str]:
    """Words of the question that are used more often, as when a name stands in for "he"."""
    again = (word for word in said.counts - query.counts if word in query.counts)
    return content_words(" ".join(again)) & query.words
