"""Which sentences of a long answer its samples do not support."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from semvol_guard.scoring.language.lexicon import NEGATIONS
from semvol_guard.scoring.language.splitting import sentence_spans
from semvol_guard.scoring.language.words import content_words, key_facts
from semvol_guard.scoring.limits import checked_text, checked_texts, checked_threshold

THRESHOLD = 0.8
CONTEXT_WEIGHT = 0.1

_OPENING_WORD = re.compile(r"\W*([^\W\d_]+)(,?)")
_SAME_CLAIM = 0.75
# Each word is looked up in only this many sentences, so that long tables take linear time.
_MOST_SENTENCES = 12


@dataclass(frozen=True)
class SentenceScore:
    """How little the samples support one sentence.

    Attributes:
        text: The sentence, which is `answer[span[0]:span[1]]`.
        span: Where it starts and ends in the answer.
        value: From 0, where every sample says the same, to 1, where none does.
        unsupported: Whether `value` is above the threshold.
    """

    text: str
    span: tuple[int, int]
    value: float
    unsupported: bool


def score_sentences(
    answer: str,
    samples: Sequence[str],
    question: str | None = None,
    *,
    threshold: float | None = None,
) -> list[SentenceScore]:
    """Score each sentence of `answer` by how few samples back it up. No model is loaded.

    Args:
        answer: The answer that is served.
        samples: More answers from the same model, drawn at temperature 1.
        question: What was asked. Its words need no support.
        threshold: Above it is unsupported. By default, 0.8.

    Raises:
        InputError: A text is not a string, there are no samples, or a limit is passed.
        ConfigurationError: The threshold is not a number.
    """
    checked_text(answer, "answer")
    samples = checked_texts(samples, "samples")
    given = content_words("" if question is None else checked_text(question, "question"))
    threshold = THRESHOLD if threshold is None else checked_threshold(threshold)
    spans = sentence_spans(answer)
    texts = [answer[start:end] for start, end in spans]
    values = in_context(doubts(texts, samples, given))
    return [
        SentenceScore(text, span, value, bool(value > threshold))
        for text, span, value in zip(texts, spans, values, strict=True)
    ]


def doubts(
    sentences: Sequence[str], samples: Sequence[str], given: frozenset[str] = frozenset()
) -> list[float]:
    """For each sentence on its own, a doubt from 0 (every sample backs it) to 1 (none does)."""
    seen = frozenset(re.findall(r"\w+", " ".join([*sentences, *samples])))
    sources = [_Sample(sample, seen) for sample in samples]
    return [_doubt(_Claim.of(sentence, seen), sources, given) for sentence in sentences]


def in_context(values: Sequence[float], weight: float = CONTEXT_WEIGHT) -> list[float]:
    """Pull each value towards the answer's mean: a model that invents one thing invents more."""
    mean = sum(values) / max(len(values), 1)
    return [round((1 - weight) * value + weight * mean, 9) for value in values]


@dataclass(frozen=True)
class _Claim:
    words: frozenset[str]
    facts: frozenset[str]
    negated: bool

    @classmethod
    def of(cls, sentence: str, seen: frozenset[str]) -> _Claim:
        said = content_words(sentence)
        words = said - NEGATIONS or frozenset([sentence.casefold()])
        facts = key_facts(sentence) & words
        if opening := _OPENING_WORD.match(sentence):
            word, comma = opening.groups()
            # Its capital may be the sentence's own, as in "However," or "Water boils".
            if comma or word.lower() in seen or word.endswith(("ly", "ing", "ed")):
                facts -= content_words(word)
        return cls(words, facts, bool(said & NEGATIONS))

    def contradicts(self, other: _Claim) -> bool:
        """Whether one says "not" to what the other states."""
        # A "not" in a longer sentence may be about something else.
        denied, stated = (self, other) if self.negated else (other, self)
        shared = len(denied.words & stated.words)
        return self.negated != other.negated and shared >= _SAME_CLAIM * max(
            len(denied.words), len(self.words)
        )


class _Sample:
    """A sample's sentences, indexed by word."""

    def __init__(self, text: str, seen: frozenset[str]) -> None:
        spans = sentence_spans(text)
        claims = list(dict.fromkeys(_Claim.of(text[start:end], seen) for start, end in spans))
        self._claims = frozenset(claims)
        self._by_word: defaultdict[str, list[_Claim]] = defaultdict(list)
        for claim in claims:
            for word in claim.words:
                self._by_word[word].append(claim)
        # Later sentences say "she" or "it" for what the first one names.
        opening = claims[0].facts if claims else ()
        self._subject = frozenset(fact for fact in opening if fact.isalpha())

    def support(self, claim: _Claim) -> tuple[frozenset[str], frozenset[str]]:
        """The words of `claim` found anywhere, and those found in sentences on the same matter."""
        found = frozenset(word for word in claim.words if word in self._by_word)
        if claim in self._claims:
            return found, found
        near = {other for word in found for other in self._by_word[word][:_MOST_SENTENCES]}
        related = [
            other
            for other in near
            if len(claim.words & other.words) >= min(2, len(claim.words), len(other.words))
        ]
        if any(claim.contradicts(other) for other in related):
            return frozenset(), frozenset()
        in_place = [claim.words & other.words for other in related]
        return found, (claim.words & self._subject).union(*in_place) if related else frozenset()


def _doubt(claim: _Claim, samples: Sequence[_Sample], given: frozenset[str]) -> float:
    """A sentence's doubt: that of its least supported name or number, or its words' if higher."""
    words = claim.words - given or claim.words
    supports = [sample.support(claim) for sample in samples]
    by_words = sum(len(words & found) for found, _ in supports) / len(words)
    by_facts = [sum(fact in in_place for _, in_place in supports) for fact in claim.facts & words]
    return 1 - min([by_words, *by_facts]) / len(samples)
