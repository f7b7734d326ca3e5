"""What a reply claims in answer to a question, apart from how it is worded."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby, pairwise

from semvol_guard.scoring.answers.claims.contradictions import Shapes, shapes_of
from semvol_guard.scoring.answers.claims.focus import (
    FEW_WORDS,
    answering_sentence,
    conclusion_of,
    main_clause,
    without_false_news,
)
from semvol_guard.scoring.answers.claims.question import Asked
from semvol_guard.scoring.language import lexicon
from semvol_guard.scoring.language.clauses import (
    Clause,
    affirmed,
    negations,
    same_fact,
    split_clauses,
)
from semvol_guard.scoring.language.words import Kind, Token, is_han, terms_of, tokenize

# These bound the work on each pair of replies, however long they are.
_GIST_WORDS = 48
_MOST_FACTS = 40
_LONGEST_CLAUSE = 200

_OPENING_WORD = re.compile(
    r"\W*(?:(?:well|actually|oh|sure|short answer)\W+)?(\w+)\s*"
    r"(?:[^\w\s'-]|- |$|(?:it|he|she|they|you|i|we|there|the|not)\b)",
    re.I,
)
_ASSENT = lexicon.listed("absolutely indeed definitely certainly")
_SUBORDINATING = lexicon.listed("of from in on at for during with near der die das")


@dataclass(frozen=True)
class Claim:
    """A reply, reduced for comparing.

    Attributes:
        main: The clause that answers.
        facts: Its names, numbers and dates that the question did not give.
        principal: The one of them that the question asked for, if that is clear.
        choice: The option that it takes, if the question offered some.
        stance: True for a yes and False for a no.
        caseless: Whether names cannot be told from other words.
        details: The names and numbers of an explanation.
        key: The terms of its facts, else its new words. Of an explanation, all new words.
        gist: The new words as text, for the embedder.
        wording: The new terms of the sentence that answers.
        terms, numbers, shapes: All that the reply affirms, or that its stated conclusion does.
    """

    main: Clause
    facts: tuple[Clause, ...]
    principal: Clause | None
    choice: str | None
    stance: bool | None
    caseless: bool
    details: frozenset[str]
    key: frozenset[str]
    gist: str
    wording: frozenset[str]
    terms: frozenset[str]
    numbers: tuple[Clause, ...]
    shapes: Shapes

    def is_bare(self) -> bool:
        """Whether the reply's sentence is a short answer and nothing else."""
        return 0 < len(self.key) < FEW_WORDS and self.key == self.wording == terms_of(
            self.main, Kind.WORD
        )


def read_claim(sentences: list[str], asked: Asked) -> Claim:
    """The claim of a reply, from its sentences."""
    conclusion = conclusion_of(sentences, asked)
    scope = [conclusion] if conclusion else list(dict.fromkeys(sentences))
    written = [tokenize(sentence) for sentence in scope]
    tokens = [without_false_news(sentence, asked) for sentence in written]
    clauses = [split_clauses(sentence) for sentence in tokens]
    at = answering_sentence(tokens, asked)
    main = main_clause(clauses[at], asked)[:_LONGEST_CLAUSE]
    stated = [token for clause in chain(*clauses) for token in affirmed(clause)]
    said = _most_telling(affirmed(main) or main or tokens[at], asked)
    caseless = _is_caseless(" ".join(sentences[:3]))
    # A character of Chinese or Japanese is about half a word.
    size = sum(0.4 if is_han(token) else 1 for token in said)
    facts = _facts(main, said, Kind.WORD if caseless and size <= FEW_WORDS else Kind.NAME)
    whole = _most_telling(stated or said, asked)
    explains = (size > FEW_WORDS and not facts) or (asked.wants_reason and len(whole) > FEW_WORDS)
    if explains:
        said, facts = whole, ()
    stances = (_stance(sentence, asked) for sentence in (scope[0], sentences[0], scope[at]))
    return Claim(
        main=main,
        facts=facts,
        principal=_principal(main, facts, asked),
        choice=_choice(said, facts, asked),
        stance=next((stance for stance in stances if stance is not None), None),
        caseless=caseless,
        details=terms_of(said, Kind.NAME) if explains else frozenset(),
        key=terms_of(list(chain(*facts)) or said, Kind.BREAK),
        gist=" ".join(token.text for token in said[:_GIST_WORDS]) or scope[at],
        wording=terms_of(_most_telling(tokens[at], asked), Kind.BREAK),
        terms=terms_of(stated, Kind.FRAMING) | terms_of(said, Kind.BREAK),
        numbers=tuple(dict.fromkeys((token,) for token in stated if token.quantity))[:_MOST_FACTS],
        shapes=shapes_of(written),
    )


def _is_caseless(sentence: str) -> bool:
    uniform = sentence == sentence.lower() or (sentence.isupper() and " " in sentence)
    return uniform or any(char.isalpha() and char.lower() == char.upper() for char in sentence[:80])


def _most_telling(tokens: Sequence[Token], asked: Asked) -> list[Token]:
    """The new words, or failing that the best that there are."""
    content = [token for token in tokens if token.kind >= Kind.FRAMING]
    numbers = [token for token in content if token.kind >= Kind.NUMBER]
    new = [token for token in content if asked.is_new(token)]
    if asked.wants is Kind.NUMBER and all(token.kind < Kind.NUMBER for token in new):
        new += numbers[-1:]
    return (
        new
        or [token for token in content if token.kind >= Kind.WORD]
        or content
        or [token for token in tokens if token.kind > Kind.BREAK]
        or list(tokens)
    )


def _facts(main: Clause, said: list[Token], least_name: Kind) -> tuple[Clause, ...]:
    """The numbers, dates and runs of names among the words `said`."""
    telling = set(said)
    facts: list[Clause] = []
    for is_name, run in groupby(main, lambda token: least_name <= token.kind <= Kind.NAME):
        tokens = tuple(token for token in run if token.kind >= least_name and token in telling)
        facts += [tokens] if is_name and tokens else [(token,) for token in tokens]
    return tuple(facts[:_MOST_FACTS])


def _principal(main: Clause, facts: tuple[Clause, ...], asked: Asked) -> Clause | None:
    """The one number if one is wanted, else the longest name that no preposition governs."""
    if asked.wants is Kind.NUMBER:
        numbers = [fact for fact in facts if fact[0].kind >= Kind.NUMBER]
        after_verb = {b for a, b in pairwise(main) if a.terms[0] in ("is", "was", "be")}
        numbers = [fact for fact in numbers if fact[0] in after_verb] or numbers
        return numbers[0] if len(numbers) == 1 else None
    names = tuple(fact for fact in facts if fact[0].kind <= Kind.NAME)
    # The dates in "Shakespeare, between 1599 and 1601" make no list of answers to "who".
    if not asked.text or _is_list(main, names if asked.wants is Kind.NAME else facts):
        return None
    governed = {b for a, b in pairwise(_without_articles(main)) if a.terms[0] in _SUBORDINATING}
    free = [name for name in names if name[0] not in governed]
    # "Who" is answered by the subject. Otherwise news comes last: "People speak Portuguese".
    return max(free if asked.wants is Kind.NAME else free[::-1], key=len, default=None)


def _is_list(main: Clause, facts: tuple[Clause, ...]) -> bool:
    """Whether a comma or an "and" joins two facts, so that both count."""
    starts, ends = {fact[0] for fact in facts}, {fact[-1] for fact in facts}
    words = _without_articles(main)
    return any(
        before in ends and (after in starts or after.text == "and")
        for before, joiner, after in zip(words, words[1:], words[2:], strict=False)
        if joiner.text in lexicon.JOINERS or (joiner.text == "," and before.kind <= Kind.NAME)
    )


def _without_articles(clause: Clause) -> list[Token]:
    return [token for token in clause if token.terms[0] != "the"]


def _choice(said: list[Token], facts: tuple[Clause, ...], asked: Asked) -> str | None:
    names = [fact for fact in facts if fact[0].kind is Kind.NAME]
    if any(terms_of(name, Kind.NAME).isdisjoint(asked.options) for name in names):
        return None
    return next((token.terms[0] for token in said if token.terms[0] in asked.options), None)


def anchored(claims: list[Claim]) -> list[Claim]:
    """Take a bare answer that all the claims hold for what was asked."""
    bare = (c.facts[0] for c in claims if len(c.facts) == 1 and c.is_bare())
    anchor = next(bare, None)
    held = [next((f for f in c.facts if anchor and same_fact(f, anchor)), None) for c in claims]
    if not all(held) or any(_is_list(claim.main, claim.facts) for claim in claims):
        return claims
    return [replace(claim, principal=fact) for claim, fact in zip(claims, held, strict=True)]


def _stance(sentence: str, asked: Asked) -> bool | None:
    """An opening yes or no, or the question's own words with or without a "not"."""
    if asked.is_open:
        return None
    if opening := _OPENING_WORD.match(sentence):
        word = lexicon.fold(opening[1])
        if word in lexicon.NO or word in lexicon.YES or (asked.polar and word in _ASSENT):
            return word not in lexicon.NO and not sentence[opening.end(1) :].startswith(" not")
    if not asked.polar or not asked.topic:
        return None
    first = next(iter(split_clauses(tokenize(sentence[:_LONGEST_CLAUSE]))), ())
    echo = len(terms_of(first, Kind.FRAMING) & asked.topic) / len(asked.topic)
    if echo == 1 or (not any(map(asked.is_new, first)) and (echo >= 0.5 or negations(first))):
        return not negations(first)
    return None
