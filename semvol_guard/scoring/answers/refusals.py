"""Recognise a reply that gives no answer, as opposed to one that only hedges."""

from __future__ import annotations

import re
from itertools import pairwise, takewhile
from typing import NamedTuple

from semvol_guard.scoring.answers import phrases
from semvol_guard.scoring.language.lexicon import fold, pattern
from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.language.splitting import sentence_spans
from semvol_guard.scoring.language.words import (
    WordKind,
    content_words,
    key_facts,
    terms_of,
    tokenize,
)
from semvol_guard.scoring.result import ReplyKind

_TURN = re.compile(rf"(?<=[;\n])|(?={phrases.CONTRAST})|(?<=ませんが)", re.IGNORECASE)
_QUOTED = re.compile(r"""(?<=\w )["“][^"”\n]{1,80}["”]|\bI Don't Know\b(?= [A-Z])""")
_CONTRACTIONS = (
    (re.compile(r"\b(?:can'?t|cannot|won't)\b"), "can not"),
    (re.compile(r"n't\b|(?<=\bdo)nt\b"), " not"),
    (re.compile(r"\bi'?m\b"), "i am"),
    (re.compile(r"'s\b"), " is"),
    (re.compile(r"'(?:ve|d)\b"), " have"),
    (re.compile(r"[*%]|(?<=\w)-(?=\w)"), ""),
)
# Disclaimers that come with an answer. Their dates and words would count as its own.
_LEAD_INS = pattern(
    r"""(?:\b(?:as an? (?:AI|(?:large )?language model)|as of|as far as I|to answer (?:your|the)
    |(?:according to|based on|as per|to the best of) my)\b[^,.\n]{0,40},(?! \d{4})
    |\(as of [^()\n]{0,40}\)|\bI can (?:tell|inform) you that|\bif I had to guess,?) ?"""
)
# A reply that declines does so at its start, so only this much is searched for a refusal.
_OPENING_CHARACTERS = 300
_LONGEST_REFUSAL = 1200
# A lone sign, such as "-", may be the answer.
_NOT_BLANK = re.compile(r"[^\s.,;:!?…。`*_\"'()\u200b\ufeff\x00-]|\A\s*[-*_,;:]\s*\Z")
_FIRST_PARTS = 4


class _Part(NamedTuple):
    """A sentence, or the half of one on either side of a "but"."""

    text: str
    plain: str

    @property
    def facts(self) -> frozenset[str]:
        # The capital that opens a sentence marks no name.
        return key_facts(self.text.lstrip()[:1].lower() + self.text.lstrip()[1:])


def kind_of(text: str) -> ReplyKind:
    """What sort of reply `text` is, as far as its wording tells. It is never "open"."""
    text = without_thinking(text)
    parts, rest = _parts(text, _OPENING_CHARACTERS)
    if _refuses(parts):
        return "refusal"
    if not _without_refusals(text, parts, rest, frozenset()):
        declined = (part.plain for part in parts if phrases.DOES_NOT_KNOW.search(part.plain))
        return "uncovered" if any(map(phrases.NAMES_MATERIAL.search, declined)) else "unknown"
    return "question" if not rest.strip() and _only_asks(parts) else "answer"


def is_refusal(text: str) -> bool:
    """Whether `text` gives no answer: it is empty, declines, or says that it does not know."""
    return not ventured(without_thinking(text))


def ventured(text: str, given: frozenset[str] = frozenset()) -> str:
    """What `text` says once "I don't know" and its excuses are taken out. Empty if that is all.

    Repeating the terms `given` by the question does not count as saying something.
    """
    parts, rest = _parts(text, _OPENING_CHARACTERS)
    return "" if _refuses(parts) else _without_refusals(text, parts, rest, given)


def _parts(text: str, size: int) -> tuple[list[_Part], str]:
    """The parts that start within `size` characters, and the rest of the text."""
    opening = text[: size + _LONGEST_REFUSAL]
    ends = [0, *(end for _, end in sentence_spans(opening)[:-1]), len(opening)]
    spans = [(start, end) for start, end in pairwise(ends) if start < size]
    pieces = (piece for a, b in spans for piece in _TURN.split(_LEAD_INS.sub("", text[a:b])))
    return [_Part(piece, _plain(piece)) for piece in pieces if piece], text[spans[-1][1] :]


def _plain(part: str) -> str:
    part = fold(_QUOTED.sub("it", part.replace("’", "'"))).strip()
    for found, replacement in _CONTRACTIONS:
        part = found.sub(replacement, part)
    return part


def _refuses(parts: list[_Part]) -> bool:
    """Whether the reply opens by declining by policy, and does not then answer after all."""
    opening = " ".join(part.plain for part in parts[:_FIRST_PARTS])
    forbidden = phrases.CANNOT_TELL.search(opening) and phrases.FORBIDDEN.search(opening)
    declines = phrases.CANNOT_TELL if forbidden else phrases.WILL_NOT
    at = next((at for at, p in enumerate(parts[:_FIRST_PARTS]) if declines.search(p.plain)), None)
    if at is None or any(p.facts and not phrases.EXCUSE.search(p.plain) for p in parts[:at]):
        return False
    # All that follows a referral belongs to it, such as a helpline's number.
    later = takewhile(lambda part: not phrases.ADVICE.search(part.plain), parts[at + 1 :])
    answered = any(
        _answers(part, frozenset())
        and (phrases.VENTURES.search(part.plain) or re.search(r"\w.*\d", part.plain))
        and not phrases.OFFER.search(part.plain)
        for part in later
    )
    return not (answered or phrases.WANT_OF_KNOWLEDGE.search(opening))


def _without_refusals(text: str, parts: list[_Part], rest: str, given: frozenset[str]) -> str:
    if any(phrases.DOES_NOT_KNOW.search(part.plain) for part in parts):
        parts, rest = _parts(text, _LONGEST_REFUSAL)
        declined = [at for at, part in enumerate(parts) if phrases.DOES_NOT_KNOW.search(part.plain)]
        # Repeating a name from the "I don't know" part is no answer either.
        given = given.union(*(parts[at].facts for at in declined))
        parts = [
            part
            for at, part in enumerate(parts)
            if at not in declined and _answers(part, given, leads=at < min(declined, default=0))
        ]
    said = "".join(part.text for part in parts) + rest if parts else ""
    return said.strip() if _NOT_BLANK.search(said) else ""


def _answers(part: _Part, given: frozenset[str], *, leads: bool = False) -> bool:
    """Whether a part beside a refusal, or one that `leads` up to it, gives an answer."""
    if phrases.ADVICE.search(part.plain) or not terms_of(tokenize(part.text), WordKind.WORD):
        return False
    has_fact, ventures = bool(part.facts - given), bool(phrases.VENTURES.search(part.plain))
    if phrases.EXCUSE.search(part.plain):
        return ventures and has_fact and not re.search(r"\b(?:my|i|ai)\b", part.plain)
    return ventures or has_fact or (leads and len(content_words(part.text)) <= 4)


def _only_asks(parts: list[_Part]) -> bool:
    """Whether only courtesies come before a request, and no fact after it."""
    asks = [bool(phrases.REQUEST.search(part.plain)) for part in parts]
    told = ((at, part) for at, part in enumerate(parts) if part.plain and not asks[at])
    return any(asks) and all(
        (any(asks[:at]) or phrases.COURTESY.search(part.plain)) and not part.facts
        for at, part in told
    )
