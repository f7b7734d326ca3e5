"""Which passages could be rival answers to a question, judged by their words alone.

A question is ambiguous only if nothing in it chooses between the passages. So one that holds
more of the question's words than the others settles the matter, and no model need be asked.
The rules for the forms of questions and of words are English ones.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from semvol_guard.core.verdict import Source
from semvol_guard.scoring.language.lexicon import stem
from semvol_guard.scoring.language.words import content_words, key_facts

_AUXILIARY = "is|are|was|were|do|does|did|can|could|will|would|should|may|must|has|have|had"
_WH = "who|whom|whose|what|which|when|where|how"
# Passages that answer these differently add to each other, or the model's "no" is a guess.
_NOT_ONE_FACT = re.compile(
    rf"""^\W*(?:{_AUXILIARY})(?:n.?t)?\b(?!.*\b(?:{_WH})\b)
    | ^\W*(?:please\ )?(?:list|name|describe|explain|summari[sz]e|compare)\b
    | \bwhy\b | \bhow\ (?:{_AUXILIARY}|to)\b
    | \b(?:who|what|which)\ (?:are|were|else|other|all)\b
    | \b(?:what|which)\ (?!(?:{_AUXILIARY})\b)(?:\w+\ )?\w+[^\Wsui]s\ (?:{_AUXILIARY})\b
    | \b(?:an?\ example|examples|one\ of|some\ of)\b""",
    re.IGNORECASE | re.VERBOSE,
)
# "How heavy" and "what year" say what kind of answer is wanted. A passage need not repeat that.
_KIND_OF_ANSWER = re.compile(r"\b(?i:how (?:many )?|what |which )[a-z]+\b")
_FILLER = "called get kind know last many much name need please something take tell type use"
_DOER = re.compile(r"(?<=[a-z]{3})[eo]r$")
_PAST_FORMS = """began:begin bought:buy built:build held:hold kept:keep led:lead made:make paid:pay
    sold:sell took:take won:win written:write wrote:write"""
_PRESENT = {stem(past): stem(present) for past, present in re.findall(r"(\w+):(\w+)", _PAST_FORMS)}
# A longer text is no plain question, and may be a whole prompt with the passages in it.
_LONGEST_QUESTION = 500
_PAIR = re.compile(r"(\w+)(?= (\w+)|)")


def best_matches(question: str, passages: Sequence[Source]) -> list[Source]:
    """The passages that hold most of the question, if that is nearly all of it."""
    if len(passages) < 2 or len(question) > _LONGEST_QUESTION or _NOT_ONE_FACT.search(question):
        return []
    asked, rest = subject(question), question.strip()[1:]
    names = _stems(key_facts(question.strip()[:1].lower() + rest)) & asked
    # Where the asker uses no capitals, any word that is missing might be a name.
    spare = 0 if rest.replace(" I ", " ").islower() else len(asked) // 3
    ranked = []
    for passage in passages:
        held = asked & stems(passage.text)
        if held and names <= held and len(asked - held) <= spare:
            ranked.append(((len(held), not _names_a_sibling(passage.text, question)), passage))
    best = max((rank for rank, _ in ranked), default=None)
    return [passage for rank, passage in ranked if rank == best]


def subject(question: str) -> frozenset[str]:
    """The stems of the words that say what the question is about."""
    return stems(_KIND_OF_ANSWER.sub(" ", question)) - stems(_FILLER)


def stems(text: str) -> frozenset[str]:
    """The content words, cut so that "direct", "directed" and "director" are one."""
    return _stems(content_words(text))


def _stems(words: frozenset[str]) -> frozenset[str]:
    return frozenset(stem(_DOER.sub("", _PRESENT.get(word, word))) for word in words)


def _names_a_sibling(passage: str, question: str) -> bool:
    """Whether a name in the question only occurs made longer, as "Aero" does in "Aero Max"."""
    asked = set(re.findall(r"\w+", question.casefold()))
    alone: set[str] = set()
    longer: set[str] = set()
    for word, following in _PAIR.findall(passage):
        if _is_name(word) and word.casefold() in asked:
            goes_on = _is_name(following) and following.casefold() not in asked
            (longer if goes_on else alone).add(word.casefold())
    return bool(content_words(" ".join(longer - alone)))


def _is_name(word: str) -> bool:
    return word[:1].isupper() or word[:1].isdigit()
