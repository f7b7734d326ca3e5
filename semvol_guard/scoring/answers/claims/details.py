"""Find a point on which two replies contradict each other, wherever in them it stands.

Each reply is indexed by the places of its facts, so the time is linear in its length.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

from semvol_guard.scoring.answers.claims.clauses import Clause, negations, same_fact, split_clauses
from semvol_guard.scoring.answers.claims.question import Asked
from semvol_guard.scoring.language.lexicon import JOINERS, side_of
from semvol_guard.scoring.language.numerals import is_year
from semvol_guard.scoring.language.words import Token, WordKind, terms_of

_REACH = 3
_MOST_RIVALS = 12
_OPERAND = r"\({0,3}(?:[A-Za-z]{1,4}\([^()\n]{1,30}\)|\d[\d.]{0,20}[a-z]?|[a-z])[²³]?\){0,3}(?!\w)"
_FORMULA = re.compile(
    rf"(?<![\w/.'-])-?{_OPERAND}(?: ?(?:[-+*/^×÷·−<>≤≥≠]|[<>=!]=) ?{_OPERAND}){{0,40}}"
)
# Ranges, dates, fractions and lone letters are no formulas.
_ALGEBRA = re.compile(r"[+*^×÷·<>≤≥≠=]|[a-z][-−/²³]|[-−/][a-z]|\d[nxyz]|[A-Za-z]\((?!s\))")
_SYMBOLIC = re.compile(r"(?=.*[a-zA-Z])(?!.*[^\W\d²³]{4}).{1,40}")


def sort_of(fact: Clause) -> str:
    """What a fact is an instance of: a name, a date, a count, or a measure such as "length"."""
    quantity = fact[0].quantity
    if quantity and not is_year(quantity):
        return quantity.unit.dimension if quantity.unit.measures() else "count"
    return "date" if fact[0].kind >= WordKind.NUMBER else "name"


class Details:
    """Everything that a reply states, indexed to find where another reply contradicts it.

    Attributes:
        terms: The terms of its words and facts.
        clauses: The clauses of all its sentences.
    """

    def __init__(self, texts: Sequence[str], sentences: Sequence[list[Token]], asked: Asked):
        self.terms = frozenset[str]().union(*(terms_of(s, WordKind.FRAMING) for s in sentences))
        self.clauses = [clause for tokens in sentences for clause in split_clauses(tokens)]
        # A reply with no word longer than "cos" is all symbols, unless they are a unit or a date.
        facts = {sort_of((t,)) for t in sentences[0] if t.kind >= WordKind.NUMBER} - {"count"}
        symbolic = len(texts) == 1 and not facts and _SYMBOLIC.fullmatch(texts[0])
        self._symbols = texts[0].replace(" ", "").rstrip(".") if symbolic else ""
        self._versions: defaultdict[Hashable, set[Hashable]] = defaultdict(set)
        self._places: defaultdict[tuple[str, ...], dict[Clause, None]] = defaultdict(dict)
        written = (found.replace(" ", "") for found in _FORMULA.findall("\n".join(texts)))
        self._versions["formula"] = {f.rstrip(".") for f in written if _ALGEBRA.search(f)}
        for tokens in sentences:
            self._note_facts(parts := _parts(tokens), asked)
            self._note_order(parts, asked.wants_order)
        for clause in self.clauses:
            self._note_polarity(clause)

    def _note_facts(self, parts: list[Clause], asked: Asked) -> None:
        spelt = [" ".join(part[-1].terms) for part in parts]
        for at, fact in enumerate(parts):
            if fact[0].kind < WordKind.NAME:
                continue
            sort, start, end = sort_of(fact), max(at - _REACH, 0), at + 1 + _REACH
            places = [("frame", *spelt[start:at], "", *spelt[at + 1 : end])] * (len(parts) > 2)
            # The capital that opens a sentence may mark no name.
            if at or sort != "name" or len(fact) > 1:
                if any(map(asked.is_new, fact)):
                    places.append(("reply", sort))
                if sort not in ("name", "date", "count"):
                    places.append(("unit", sort))
                before = [i for i in range(start, at) if parts[i][0].kind >= WordKind.FRAMING][-1:]
                places += [("after", sort, *(w for w in spelt[i:at] if w != "the")) for i in before]
                if (
                    sort != "name"
                    and at + 1 < len(parts)
                    and parts[at + 1][0].kind >= WordKind.WORD
                ):
                    places.append(("before", sort, spelt[at + 1]))
            for place in places:
                self._places[place][fact] = None

    def _note_order(self, parts: list[Clause], ordered: bool) -> None:
        """Index the order of the words, which changes the meaning except in an unordered list."""
        said = [max(t.text for t in p).lower() for p in parts if p[0].kind >= WordKind.WORD]
        grammar = tuple("" if part[0].kind >= WordKind.WORD else part[0].terms[0] for part in parts)
        numbers = all(part[0].kind < WordKind.WORD or part[0].quantity for part in parts)
        listed = not JOINERS.isdisjoint(grammar) or ("," in grammar and not numbers)
        if ordered or (listed and "then" in grammar):
            self._versions["order", *sorted(said)].add(tuple(said))
        elif not listed:
            self._versions[grammar, *sorted(said)].add(tuple(said))

    def _note_polarity(self, clause: Clause) -> None:
        words, sides = set[Hashable](), set()
        for token in clause:
            if side := side_of(token.terms[0]):
                sides.add(side)
                words.add(side[0])
            elif token.kind >= WordKind.FRAMING:
                words.update(token.terms)
        if len(words) > 1:
            self._versions[frozenset(words)].add((negations(clause), frozenset(sides)))

    def contradict(self, other: Details, *, anywhere: bool = False) -> bool:
        """Whether the two differ by a "not", an opposite, an order, a formula or a rival fact.

        Facts are rivals if each reply lacks the other's, and they have one kind of unit or stand
        beside the same word. With `anywhere`, it is enough that they are of one sort.
        """
        written = {self._symbols, other._symbols}
        if all(written) and len(written) > 1 and re.search("[-+*/^²³°]", "".join(written)):
            return True
        for key in self._versions.keys() & other._versions.keys():
            ours, theirs = self._versions[key], other._versions[key]
            if ours and theirs and ours.isdisjoint(theirs):
                return True
        return any(
            self._has_own(place, other) and other._has_own(place, self)
            for place in self._places.keys() & other._places.keys()
            if anywhere or place[0] != "reply"
        )

    def _has_own(self, place: tuple[str, ...], other: Details) -> bool:
        theirs = other._places[place]
        own = [fact for fact in self._places[place] if fact not in theirs]
        if place[0] != "frame":
            own = [fact for fact in own if not terms_of(fact, WordKind.NAME) <= other.terms]
        rivals = list(theirs)[: _MOST_RIVALS**2]
        return any(not any(same_fact(a, b) for b in rivals) for a in own[:_MOST_RIVALS])


def _parts(tokens: Iterable[Token]) -> list[Clause]:
    """Each token as a part of its own, except that a run of names is one part."""
    parts: list[Clause] = []
    for token in tokens:
        if token.kind is WordKind.NAME and parts and parts[-1][0].kind is WordKind.NAME:
            parts[-1] = (*parts[-1][-9:], token)
        elif token.text not in ".!。":
            parts.append((token,))
    return parts
