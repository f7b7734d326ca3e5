"""Finds passages that give rival answers to one question, where no source check can."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from semvol_guard.core.messages import Prompt
from semvol_guard.core.model import Model
from semvol_guard.core.steps import Steps, Work, together
from semvol_guard.core.verdict import Source
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.checks.relevance import best_matches, stems, subject
from semvol_guard.routing.prompts import evidence_prompt
from semvol_guard.scoring.answers.refusals import is_refusal
from semvol_guard.scoring.language.splitting import sentence_spans
from semvol_guard.scoring.scorer import Scorer

_MOST_PASSAGES = 5
# Longer answers differ by nature, and tend to add to each other rather than compete.
_LONGEST_ANSWER_WORDS = 5
_EXCERPT_CHARACTERS = 120


class PassageCheck:
    """Answers a question from each passage alone, and compares the answers."""

    def __init__(self, scorer: Scorer, calls: Calls, model: Model, question: str) -> None:
        self._scorer, self._calls, self._model, self._question = scorer, calls, model, question
        self._found: list[tuple[str, Source]] = []

    def read(self, passages: Sequence[Source]) -> Steps[None]:
        """Ask about the passages that fit the question best, if there are two or more."""
        relevant = best_matches(self._question, passages)[:_MOST_PASSAGES]
        if len(relevant) < 2:
            return
        asked = (Prompt.of(evidence_prompt(self._question, passage)) for passage in relevant)
        replies = yield from together(
            *(self._calls.answer("passage", self._model, p) for p in asked)
        )
        self._found = [(r.text.strip(), p) for r, p in zip(replies, relevant, strict=True) if r]

    def options(self, answer: str) -> Steps[tuple[str, ...]]:
        """The rival answers, each with its passage. Empty if `answer` already gives them all."""
        if len(self._found) < 2:
            return ()
        work = Work("score", lambda: self._rivals(answer))
        return (yield from self._calls.work("comparing the passages", work)) or ()

    def _rivals(self, answer: str) -> tuple[str, ...]:
        asked = stems(self._question)
        claims = [c for text, source in self._found if (c := _claim(text, source.text, asked))]
        claims = _closest(claims, subject(self._question))
        groups = self._scorer.group([claim.answer for claim in claims], self._question)
        rivals: list[_Claim] = []
        for claim in (claims[group[0]] for group in groups):
            if not any(_is_short_for(claim, c) or _is_short_for(c, claim) for c in rivals):
                rivals.append(claim)
        said = stems(answer)
        if len(rivals) < 2 or all(claim.words <= said for claim in rivals):
            return ()
        return tuple(f"{claim.answer} ({claim.excerpt})" for claim in rivals)


@dataclass(frozen=True)
class _Claim:
    """An answer that its passage supports.

    Attributes:
        words: The stems of the answer, without the question's.
        context: The stems of its sentence, the one before, and the passage's first.
        excerpt: What tells a user which passage this is.
    """

    answer: str
    words: frozenset[str]
    context: frozenset[str]
    excerpt: str


def _claim(answer: str, passage: str, asked: frozenset[str]) -> _Claim | None:
    words = stems(answer) - asked
    if is_refusal(answer) or not 0 < len(words) <= _LONGEST_ANSWER_WORDS:
        return None
    sentences = [passage[start:end] for start, end in sentence_spans(passage)]
    held = [stems(sentence) for sentence in sentences]
    places = [index for index, each in enumerate(held) if words <= each]
    if not places:
        return None
    at = max(places, key=lambda index: len(held[index] & asked))
    # "It has a warranty of two years" is no option: the opening says what "it" is.
    shown = [_shortened(sentences[index]) for index in sorted({0, at})]
    context = held[0] | held[max(at - 1, 0)] | held[at]
    return _Claim(" ".join(answer.split()).rstrip("."), words, context, " ".join(shown))


def _closest(claims: list[_Claim], asked: frozenset[str]) -> list[_Claim]:
    """The claims nearest the question's words. A weak model finds an answer in any passage."""
    most = max((len(claim.context & asked) for claim in claims), default=0)
    return [claim for claim in claims if len(claim.context & asked) == most]


def _is_short_for(short: _Claim, long: _Claim) -> bool:
    """Whether one answer shortens another, as "Okafor" does "Ada Okafor", or initials a name."""
    initials = "".join(word[0] for word in long.answer.split() if word[0].isupper())
    abbreviations = re.findall(r"\b[A-Z]{2,}\b", short.answer.replace(".", ""))
    return short.words <= long.words or any(
        letters in (initials, initials.removeprefix("T")) for letters in abbreviations
    )


def _shortened(sentence: str) -> str:
    text = " ".join(sentence.split())
    if len(text) <= _EXCERPT_CHARACTERS:
        return text
    return (text[:_EXCERPT_CHARACTERS].rpartition(" ")[0] or text[:_EXCERPT_CHARACTERS]) + "…"
