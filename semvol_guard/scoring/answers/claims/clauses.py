"""Split a sentence into clauses, and tell whether two facts are the same."""

from __future__ import annotations

import re
from collections.abc import Sequence

from semvol_guard.scoring.language.lexicon import fold, listed, side_of
from semvol_guard.scoring.language.units import same_quantity
from semvol_guard.scoring.language.words import Token, WordKind, terms_of

Clause = tuple[Token, ...]

_SUBORDINATORS = listed("because while whereas although though but since")
_CLAUSE_OPENERS = listed("it he she they its is was are were has had have also not")
_QUALIFIERS = listed("north south east west new")


def split_clauses(tokens: Sequence[Token]) -> list[Clause]:
    """The clauses of a sentence, in order, with those in brackets last."""
    clauses: list[list[Token]] = [[]]
    asides: list[list[Token]] = []
    bracketed = False
    for token, after in zip(tokens, [*tokens[1:], None], strict=False):
        word = token.terms[0]
        if word in ("(", ")"):
            bracketed = word == "("
            asides.append([token])
        elif bracketed:
            asides[-1].append(token)
        elif token.kind is WordKind.BREAK:
            clauses.append([])
        elif word in _SUBORDINATORS or (word == "and" and after and after.text in _CLAUSE_OPENERS):
            clauses.append([token])
        else:
            clauses[-1].append(token)
    return [tuple(clause) for clause in (*clauses, *asides) if terms_of(clause, WordKind.STOP)]


def negations(clause: Clause) -> int:
    """How many words such as "not" and "never" the clause holds."""
    return sum(token.kind is WordKind.NOT for token in clause)


def affirmed(clause: Clause) -> Clause:
    """The clause, or nothing if it names something only to reject it, as "not Sydney" does."""
    opening = [token.terms[0] for token in clause[:2] if token.terms[0] not in ("but", "and")]
    return () if opening[:1] in (["not"], ["nicht"]) and len(clause) > 1 else clause


def same_fact(first: Clause, second: Clause) -> bool:
    """Whether two names, numbers or dates agree. One may be a part of the other."""
    if first[0].quantity and second[0].quantity:
        return same_quantity(first[0].quantity, second[0].quantity)
    ours, theirs = ({term for token in fact for term in token.terms} for fact in (first, second))
    if ours <= theirs or theirs <= ours:
        return _QUALIFIERS.isdisjoint(ours ^ theirs)
    if len(first) == len(second) == 1 and (side := side_of(first[0].terms[0])):
        return side == side_of(second[0].terms[0])
    return first[0].kind <= WordKind.NAME >= second[0].kind and _spelling(first) == _spelling(
        second
    )


def _spelling(name: Clause) -> str:
    """A name without spaces or the inner vowels of long words, so "Mohammed" is "Muhammad"."""
    words = (fold(token.text) for token in name)
    return "".join(re.sub(r"\B[aeiouy]\B", "_", w) if len(w) > 7 else w for w in words)
