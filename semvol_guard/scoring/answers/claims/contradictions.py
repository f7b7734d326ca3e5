"""Find two clauses that are the same but for one point, in time linear in the texts' length."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, pairwise, product

from semvol_guard.scoring.language.clauses import Clause, negations, same_fact, split_clauses
from semvol_guard.scoring.language.lexicon import JOINERS, listed, opposed, side_of
from semvol_guard.scoring.language.words import Kind, Token

# A negation brings these with it or changes them, so they are no part of a shape.
_VARIABLE_WORDS = listed("do does did will can a an the ne any ever yet still also")
# The most clauses of one shape that are compared, which keeps long tables linear.
_MOST_ALIKE = 12


@dataclass(frozen=True)
class Filling:
    """What fills the blanks of a clause's shape.

    Attributes:
        blanks: For each blank, its run of names, its number or date, or its word with opposites.
        words: How many words surround the blanks.
        negations: How many words negate it.
        listing: Whether it has an "and", so that its blanks may come in any order.
    """

    blanks: tuple[Clause, ...]
    words: int
    negations: int
    listing: bool


Shapes = dict[tuple[str, ...], set[Filling]]


def shapes_of(sentences: Iterable[list[Token]]) -> Shapes:
    """Index sentences and their clauses by what is left without their facts and negations."""
    shapes: Shapes = {}
    joined = [_without_inner_commas(sentence) for sentence in sentences]
    for clause in chain(joined, *map(split_clauses, joined)):
        shape: list[str] = []
        blanks: list[list[Token]] = []
        for before, token in zip((None, *clause), clause, strict=False):
            if before and token.kind is before.kind is Kind.NAME:
                blanks[-1].append(token)
            elif token.kind >= Kind.NAME or side_of(token.terms[0]):
                blanks.append([token])
                shape.append("_")
            elif token.kind > Kind.NOT or (token.kind is Kind.STOP and _shapes(token)):
                shape.append(token.terms[0])
        listing = any(word in JOINERS and after == "_" for word, after in pairwise(shape))
        filling = Filling(
            tuple(map(tuple, blanks)), len(shape) - len(blanks), negations(clause), listing
        )
        shapes.setdefault(tuple(shape), set()).add(filling)
    return shapes


def _without_inner_commas(tokens: list[Token]) -> Clause:
    """Make one name of "Queenstown, New Zealand"."""
    return tuple(
        token
        for at, token in enumerate(tokens)
        if token.text != ","
        or [each.kind for each in tokens[at - 1 : at + 2 : 2]] != [Kind.NAME, Kind.NAME]
    )


def _shapes(token: Token) -> bool:
    return (
        token.terms[0] not in _VARIABLE_WORDS
        and token.terms[0].isalpha()
        and not ("\u3040" <= token.text <= "\u309f")
    )


def contradict(first: Shapes, second: Shapes) -> bool:
    """Whether two texts have the same clause but for a fact, an opposite or a "not"."""
    return any(
        _clash(first[shape], second[shape])
        for shape in first.keys() & second.keys()
        if shape and first[shape] != second[shape]
    )


def _clash(first: set[Filling], second: set[Filling]) -> bool:
    ours, theirs = _some(first - second), _some(second - first)
    verdicts = {(a, b): _differ(a, b) for a, b in product(ours, theirs)}
    matched = {
        filling for pair, verdict in verdicts.items() if verdict is False for filling in pair
    }
    return any(verdict and matched.isdisjoint(pair) for pair, verdict in verdicts.items())


def _some(fillings: set[Filling]) -> list[Filling]:
    return (
        sorted(fillings, key=repr)[:_MOST_ALIKE] if len(fillings) > _MOST_ALIKE else list(fillings)
    )


def _differ(first: Filling, second: Filling) -> bool | None:
    """True for a contradiction, False for the same claim, None for unrelated claims."""
    pairs = list(zip(first.blanks, second.blanks, strict=True))
    changed = [(a, b) for a, b in pairs if not same_fact(a, b)]
    if first.listing and len(pairs) < 50:
        changed = [(a, b) for a, b in changed if not any(same_fact(a, c) for c in second.blanks)]
    if first.negations != second.negations:
        return None if changed else True
    if not changed:
        return False
    if any((a[0].kind >= Kind.NUMBER) != (b[0].kind >= Kind.NUMBER) for a, b in changed):
        return None
    if any(a[0].kind < Kind.NAME and not opposed(a[0].terms[0], b[0].terms[0]) for a, b in changed):
        return None
    return len(changed) < first.words + len(pairs) - len(changed) or None
