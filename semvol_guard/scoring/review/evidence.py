"""What the texts themselves show, whatever a reviewer says of them."""

from __future__ import annotations

from collections.abc import Sequence

from semvol_guard.scoring.language.units import same_quantity
from semvol_guard.scoring.language.words import Token, WordKind, content_words, key_facts, tokenize


def has_rival_figures(texts: Sequence[str], question: str) -> bool:
    """Whether most samples give a number or a date in place of one of the first text's."""
    given = _figures(question)
    answer, *samples = texts
    return 2 * sum(_are_rivals(answer, sample, given) for sample in samples) > len(samples)


def is_bare_fact(text: str, question: str) -> bool:
    """Whether `text` adds only names and numbers to the question, and so is plainly an answer."""
    added = content_words(text) - content_words(question)
    return bool(added) and added <= key_facts(text)


def only_echoes(quote: str, question: str) -> bool:
    """Whether `quote` only repeats ordinary words of the question, and so cannot be its answer."""
    words = content_words(quote)
    return bool(words) and words <= content_words(question) - key_facts(question)


def _are_rivals(first: str, second: str, given: Sequence[Token]) -> bool:
    ours, theirs = _figures(first), _figures(second)
    # With several figures and different wording, the texts may just show different working.
    in_one_place = len(ours) == len(theirs) == 1 or _wording(first) == _wording(second)
    return in_one_place and _adds_to(ours, [*given, *theirs]) and _adds_to(theirs, [*given, *ours])


def _wording(text: str) -> set[tuple[str, ...]]:
    return {token.terms for token in tokenize(text) if WordKind.NOT <= token.kind < WordKind.NUMBER}


def _figures(text: str) -> list[Token]:
    # A number between 0 and 1 is mostly the model's own estimate, such as a confidence: skip it.
    figures = (token for token in tokenize(text) if token.kind >= WordKind.NUMBER)
    return [each for each in figures if not (each.quantity and 0 < each.quantity.value < 1)]


def _adds_to(figures: Sequence[Token], known: Sequence[Token]) -> bool:
    terms = {term for token in known for term in token.terms}
    quantities = {token.quantity for token in known if token.quantity}
    return any(
        not (token.quantity and any(same_quantity(token.quantity, each) for each in quantities))
        for token in figures
        if not terms.issuperset(token.terms)
    )
