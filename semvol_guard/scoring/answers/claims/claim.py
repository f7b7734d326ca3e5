"""What a reply claims in answer to a question, apart from how it is worded."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import chain, groupby, pairwise

from semvol_guard.scoring.answers.claims.clauses import Clause, affirmed, negations, split_clauses
from semvol_guard.scoring.answers.claims.details import Details
from semvol_guard.scoring.answers.claims.focus import (
    FEW_WORDS,
    answering_sentence,
    conclusion_of,
    main_clause,
)
from semvol_guard.scoring.answers.claims.question import Asked
from semvol_guard.scoring.language import lexicon
from semvol_guard.scoring.language.words import Token, WordKind, is_han, terms_of, tokenize

# These bound the work on each pair of replies, however long they are.
_GIST_WORDS = 48
_MOST_FACTS = 40
_LONGEST_CLAUSE = 200
_PARAGRAPH_WORDS = 25

_OPENING_WORD = re.compile(
    r"\W*(?:(?:well|actually|oh|sure|short answer)\W+)?(\w+)\s*"
    r"(?:[^\w\s'-]|- |$|(?:it|he|she|they|you|i|we|there|the|not)\b)",
    re.I,
)
_ASSENT = lexicon.listed("absolutely indeed definitely certainly")
_SIDES = frozenset(map(lexicon.stem, lexicon.YES | lexicon.NO))
_LINKING = lexicon.listed("is are was were be by ist war von est par es fue por")


class Claim:
    """A reply, reduced for comparing. If it states a conclusion, that is taken as its answer.

    Attributes:
        details: Everything that the reply states, indexed to find contradictions.
        news: The words and facts in it that the question did not give.
        is_paragraph: Whether it says too much for one clause to stand for it.
        main: The clause that answers.
        facts: The names, numbers and dates that are news in that clause.
        key: The terms of those facts, else the clause's news. For an explanation, all its news.
        other_words: The news besides those facts.
        principal: The fact that the question asked for, if that is clear.
        choice: The option that it takes, if the question offered some.
        stance: True for a yes and False for a no.
        caseless: Whether names cannot be told from other words.
        gist: The news as text, for the embedder.
        wording: The new terms of the sentence that answers.
        terms, numbers: All its terms, and its quantities.
    """

    def __init__(self, sentences: list[str], asked: Asked) -> None:
        conclusion = conclusion_of(sentences, asked)
        scope = list(dict.fromkeys(conclusion or sentences))
        written = [tokenize(sentence) for sentence in scope]
        read = written[:1] if conclusion else written
        tokens = [_without_false_news(sentence, asked) for sentence in read]
        self.news = [t for t in chain(*tokens) if asked.is_new(t) and t.terms[0] not in _SIDES]
        size = sum(0.4 if is_han(token) else 1 for token in self.news)
        self.is_paragraph = size >= _PARAGRAPH_WORDS and not (conclusion or asked.computes)
        at = answering_sentence(tokens, asked)
        # Only the result of a calculation counts: two ways to work it out show different figures.
        told = slice(at, at + 1) if asked.computes and not asked.polar else slice(None)
        self.details = Details(scope[told], written[told], asked)
        self.main = main_clause(split_clauses(tokens[at]), asked)[:_LONGEST_CLAUSE]
        said = _most_telling(affirmed(self.main) or self.main or tokens[at], asked)
        self.caseless = _is_caseless(" ".join(sentences[:3]))
        # A character of Chinese or Japanese is about half a word.
        short = sum(0.4 if is_han(token) else 1 for token in said) <= FEW_WORDS
        self.facts = _facts(
            self.main, said, WordKind.WORD if self.caseless and short else WordKind.NAME
        )
        if not (short or self.facts) or (asked.wants_reason and size > FEW_WORDS):
            said, self.facts = self.news or said, ()
        self.key = terms_of(list(chain(*self.facts)) or said, WordKind.BREAK)
        self.other_words = [t for t in said if not self.facts or t.terms[0] not in self.key]
        self.principal = _principal(self.main, self.facts, asked)
        self.choice = _choice(said, self.facts, asked)
        stances = (_stance(sentence, asked) for sentence in (scope[0], sentences[0], scope[at]))
        self.stance = next((stance for stance in stances if stance is not None), None)
        self.gist = " ".join(token.text for token in said[:_GIST_WORDS]) or scope[at]
        self.wording = terms_of(_most_telling(tokens[at], asked), WordKind.BREAK)
        self.terms = self.details.terms | terms_of(said, WordKind.BREAK)
        self.numbers = [(token,) for token in chain(*tokens) if token.quantity][:_MOST_FACTS]


def _without_false_news(tokens: list[Token], asked: Asked) -> list[Token]:
    """The tokens, with false news demoted: an opening capital, and Chinese in the question too."""
    result = list(tokens)
    if not asked.text.isascii():
        for at, pair in enumerate(pairwise(tokens)):
            if all(map(is_han, pair)) and pair[0].text + pair[1].text in asked.text:
                result[at : at + 2] = (token._replace(kind=WordKind.FRAMING) for token in pair)
    if len(tokens) > 1 and tokens[0].kind is WordKind.NAME > tokens[1].kind:
        words = [token.kind is WordKind.WORD and asked.is_new(token) for token in tokens[1:12]]
        prose = sum(words) >= FEW_WORDS or (words[0] and bool(asked.text))
        if prose and asked.wants is not WordKind.NAME and tokens[0].text.istitle():
            result[0] = tokens[0]._replace(kind=WordKind.WORD)
    return result


def _is_caseless(sentence: str) -> bool:
    uniform = sentence == sentence.lower() or (sentence.isupper() and " " in sentence)
    return uniform or any(char.isalpha() and char.lower() == char.upper() for char in sentence[:80])


def _most_telling(tokens: Sequence[Token], asked: Asked) -> list[Token]:
    """The tokens that the question did not give or, failing that, the most meaningful ones."""
    new = [token for token in tokens if asked.is_new(token)]
    if asked.wants is WordKind.NUMBER and all(token.kind < WordKind.NUMBER for token in new):
        new += [token for token in tokens if token.kind >= WordKind.NUMBER][-1:]
    for least in (WordKind.WORD, WordKind.FRAMING, WordKind.STOP, WordKind.BREAK):
        new = new or [token for token in tokens if token.kind >= least]
    return new


def _facts(main: Clause, said: list[Token], least_name: WordKind) -> tuple[Clause, ...]:
    """The numbers, dates and runs of names among the words `said`."""
    telling = set(said)
    facts: list[Clause] = []
    for is_name, run in groupby(main, lambda token: least_name <= token.kind <= WordKind.NAME):
        tokens = tuple(token for token in run if token.kind >= least_name and token in telling)
        facts += [tokens] if is_name and tokens else [(token,) for token in tokens]
    return tuple(facts[:_MOST_FACTS])


def _principal(main: Clause, facts: tuple[Clause, ...], asked: Asked) -> Clause | None:
    """The fact asked for: the one number, or else the longest name that no preposition governs."""
    words = [token for token in main if token.terms[0] != "the"]
    before = {token: earlier.terms[0] for earlier, token in pairwise(words)}
    if asked.wants is WordKind.NUMBER:
        numbers = [fact for fact in facts if fact[0].kind >= WordKind.NUMBER]
        numbers = [fact for fact in numbers if before.get(fact[0]) in ("is", "was")] or numbers
        return numbers[0] if len(numbers) == 1 else None
    names = [fact for fact in facts if fact[0].kind <= WordKind.NAME]
    ends = {name[-1].terms[0] for name in names}
    joined = (
        b in lexicon.JOINERS or (a in ends and b == ",")
        for a, b in pairwise(t.terms[0] for t in words)
    )
    if not asked.text or (len(names) > 1 and any(joined)):
        return None
    governed = {b for a, b in pairwise(words) if a.kind is WordKind.STOP and a.text not in _LINKING}
    free = [name for name in names if name[0] not in governed]
    # "Who" is answered by the subject. Otherwise news comes last: "People speak Portuguese".
    return max(free if asked.wants is WordKind.NAME else free[::-1], key=len, default=None)


def _choice(said: list[Token], facts: tuple[Clause, ...], asked: Asked) -> str | None:
    names = [fact for fact in facts if fact[0].kind is WordKind.NAME]
    if any(terms_of(name, WordKind.NAME).isdisjoint(asked.options) for name in names):
        return None
    return next((token.terms[0] for token in said if token.terms[0] in asked.options), None)


def _stance(sentence: str, asked: Asked) -> bool | None:
    """True for yes, False for no, or `None`. Echoing the question is a yes, or with "not" a no."""
    if asked.is_open:
        return None
    if opening := _OPENING_WORD.match(sentence):
        word = lexicon.fold(opening[1])
        if word in lexicon.NO or word in lexicon.YES or (asked.polar and word in _ASSENT):
            return word not in lexicon.NO and not sentence[opening.end(1) :].startswith(" not")
    if not asked.polar or not asked.topic:
        return None
    first = next(iter(split_clauses(tokenize(sentence[:_LONGEST_CLAUSE]))), ())
    echo = len(terms_of(first, WordKind.FRAMING) & asked.topic) / len(asked.topic)
    if echo == 1 or (not any(map(asked.is_new, first)) and (echo >= 0.5 or negations(first))):
        return not negations(first)
    return None
