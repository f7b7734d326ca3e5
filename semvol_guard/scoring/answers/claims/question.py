"""What a question gives away, and what kind of answer it wants."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from semvol_guard.scoring.language.numerals import is_year
from semvol_guard.scoring.language.splitting import split_sentences
from semvol_guard.scoring.language.words import Token, WordKind, is_han, terms_of, tokenize

_LONGEST_QUESTION = 600
_WANTS_NUMBER = re.compile(
    r"\b(?:how (?:many|much|long|old|far|tall|high|fast|big|deep)|(?:what|which)(?: is the)? "
    r"(?:year|date|time|percentage)|wie ?viele?|wann|сколько|когда)\b|^\W*when\b|多少",
    re.I,
)
# "Who was Ana Kovac?" asks for a description.
_WANTS_NAME = re.compile(r"^\W*(?i:where|who(?! (?:is|was)(?-i:(?: [A-Z][\w.'-]*)+)\W*$))\b")
_WANTS_ORDER = re.compile(
    r"\b(?:(?:in|what|which)(?: \w+)? order|sort|rank|arrange|sequence)", re.I
)
_COURTESY = re.compile(r"\b(?:hi|hello|hey|thanks?|bye|goodbye|cheers)\b", re.I)
_WANTS_REASON = re.compile(
    r"^\W*(?:why|how (?:do|does|did|can|could|should|would|to)|explain|define|describe|summari[sz]e"
    r"|write|compose|tell me about|warum|почему)\b|为什么",
    re.I,
)
_OPEN = re.compile(r"\b(?:who|whom|whose|what|which|where|when|how)\b", re.I)
_POLAR = re.compile(
    r"(?:^|[.,:] )(?:is|are|was|were|do|does|did|can|could|will|would|should|has|have|may|am)\b"
    r"(?! you (?:tell|know|say|give|name|explain|please))[^.]*$",
    re.I,
)


@dataclass(frozen=True)
class Asked:
    """What a question says and asks for, as far as that is needed to read its answers.

    Attributes:
        text: The question itself.
        topic: The terms of its asking sentence, which the answering sentence tends to take up.
        given: Its terms, which an answer may repeat without saying anything.
        options: The terms that it offers to choose between. They are left out of `given`.
        wants: `NUMBER` or `NAME` if it asks for one, else `WORD`.
        wants_fact, wants_reason, wants_order: Whether it asks for a number, a place or a name,
            for an explanation, and for things in order.
        is_small_talk: Whether it only greets or thanks.
        computes: Whether it holds numbers to work with, so that the answer tends to come last.
        polar: Whether yes or no answers it.
        is_open: Whether it asks who, what, how or the like, so an opening "Yes," is mere courtesy.
    """

    text: str
    topic: frozenset[str]
    given: frozenset[str]
    options: frozenset[str]
    wants: WordKind
    wants_fact: bool
    wants_reason: bool
    wants_order: bool
    is_small_talk: bool
    computes: bool
    polar: bool
    is_open: bool

    def is_new(self, token: Token) -> bool:
        """Whether the token says something that the question did not."""
        if token.kind is WordKind.DATE and len(token.terms) > 1:
            return True
        return token.kind >= WordKind.WORD and token.terms[0] not in self.given


def read_question(text: str) -> Asked:
    """Read a question. A long prompt is cut to its asking sentence, as it may hold the answer."""
    if len(text) > _LONGEST_QUESTION:
        end = text.rfind("?") + 1 or len(text)
        text = split_sentences(text[max(0, end - _LONGEST_QUESTION) : end])[-1]
    sentences = split_sentences(text)
    asking = next((sentence for sentence in reversed(sentences) if "?" in sentence), sentences[-1])
    tokens, asking_tokens = tokenize(text), tokenize(asking)
    topic = terms_of(asking_tokens, WordKind.FRAMING)
    options = _options(asking_tokens)
    if re.match(r"who|which", asking, re.I):
        # A puzzle names its candidates before it asks.
        options |= (
            terms_of([token for token in tokens if token.kind is WordKind.NAME], WordKind.NAME)
            - topic
        )
    wants = WordKind.NAME if _WANTS_NAME.search(asking) else WordKind.WORD
    wants = WordKind.NUMBER if _WANTS_NUMBER.search(asking) else wants
    said = [
        token for token in tokens if token.kind >= WordKind.WORD and not _COURTESY.match(token.text)
    ]
    numbers = sum(
        t.kind is WordKind.DATE or bool(t.quantity and not is_year(t.quantity)) for t in tokens
    )
    polar = bool(_POLAR.search(asking)) and not options
    return Asked(
        text=text,
        topic=topic,
        # A lone Chinese character never counts as given: 京都 is a new word after 首都.
        given=terms_of([token for token in tokens if not is_han(token)], WordKind.FRAMING)
        - options,
        options=options,
        wants=wants,
        wants_fact=wants is WordKind.NUMBER
        or bool(re.search(r"(?i)\b(?:which|where|name|called)\b", asking)),
        wants_order=bool(_WANTS_ORDER.search(text)),
        is_small_talk=bool(_COURTESY.search(text))
        and not (said or "?" in text or _OPEN.search(text)),
        wants_reason=bool(_WANTS_REASON.search(asking)),
        computes=numbers > 1 or (numbers == 1 and (len(sentences) > 1 or text.startswith("If "))),
        polar=polar,
        is_open=not polar and bool(_OPEN.search(asking)),
    )


def _options(tokens: Sequence[Token]) -> frozenset[str]:
    """The words on both sides of an "or"."""
    content = [token for token in tokens if token.kind >= WordKind.WORD or token.text == "or"]
    around = [
        token
        for before, joiner, after in zip(content, content[1:], content[2:], strict=False)
        if joiner.text == "or"
        for token in (before, after)
    ]
    return terms_of(around, WordKind.WORD)
