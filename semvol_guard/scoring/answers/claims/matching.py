"""Whether two claims conflict, and how far they support each other."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from statistics import fmean

from semvol_guard.scoring.answers.claims.claim import Claim
from semvol_guard.scoring.answers.claims.clauses import Clause, negations, same_fact
from semvol_guard.scoring.answers.claims.details import sort_of
from semvol_guard.scoring.language.lexicon import opposed
from semvol_guard.scoring.language.numerals import is_year
from semvol_guard.scoring.language.words import Token, WordKind, terms_of

_MOST_WORD_PAIRS = 900
_MOST_CLAUSES = 8


def same_side(a: Claim, b: Claim) -> bool | None:
    """Whether both say yes, both say no, or both take one option. `None` if one does neither."""
    sides = [x == y for x, y in ((a.stance, b.stance), (a.choice, b.choice)) if None not in (x, y)]
    return all(sides) if sides else None


def conflict(a: Claim, b: Claim) -> bool:
    """Whether the clauses that answer cannot both be right."""
    if (same := same_side(a, b)) is not None:
        return not same
    return _reversed(a, b) or rivals(a, b)


def support(a: Claim, b: Claim) -> float:
    """How much of one claim the other holds, from 0 to 1. A short one inside a long one gives 1."""
    if not (a.facts and b.facts):
        return max(len(x.key & y.terms) / max(len(x.key), 1) for x, y in ((a, b), (b, a)))
    if same_principal(a, b) or any(
        x.key <= terms_of(y.main, WordKind.FRAMING) - y.key for x, y in ((a, b), (b, a))
    ):
        return 1.0
    found = [fmean(_found(fact, y) for fact in x.facts) for x, y in ((a, b), (b, a))]
    shared = any(same_fact(x, y) for x, y in product(a.facts, b.facts))
    return (1 + max(found)) / 2 if shared else fmean(found)


def backing(a: Claim, b: Claim) -> float:
    """The mean share of each one's words, of its facts and of its numbers that the other has."""
    levels = product(((a, b), (b, a)), (WordKind.WORD, WordKind.NAME, WordKind.NUMBER))
    said = ((terms_of(x.news, least), y.details.terms) for (x, y), least in levels)
    return fmean((len(ours & theirs) + 1) / (len(ours) + 1) for ours, theirs in said)


def same_principal(a: Claim, b: Claim) -> bool:
    """Whether both give the same fact for what was asked."""
    return bool(a.principal and b.principal and same_fact(a.principal, b.principal))


def _reversed(a: Claim, b: Claim) -> bool:
    """Whether the main clauses say much the same, but for a "not" or an opposite."""
    ours, theirs = terms_of(a.main, WordKind.FRAMING), terms_of(b.main, WordKind.FRAMING)
    if not 0 < len(ours) * len(theirs) <= _MOST_WORD_PAIRS:
        return False
    opposite = any(opposed(x, y) for x, y in product(ours - b.terms, theirs - a.terms))
    alike = 3 * (len(ours & theirs) + opposite) >= 2 * min(len(ours), len(theirs))
    return alike and opposite != (negations(a.main) != negations(b.main))


def rivals(a: Claim, b: Claim) -> bool:
    """Whether each claim has a fact that the other lacks, and the two share a sort or a value."""
    if same_principal(a, b):
        return False
    ours = [fact for fact in a.facts if not _found(fact, b)]
    theirs = [fact for fact in b.facts if not _found(fact, a)]
    sorts = set(map(sort_of, ours)) & set(map(sort_of, theirs))
    values = [{fact[0].terms for fact in facts if fact[0].quantity} for facts in (ours, theirs)]
    return bool(sorts or values[0] & values[1])


def _found(fact: Clause, claim: Claim) -> bool:
    if any(same_fact(fact, other) for other in claim.facts):
        return True
    if (quantity := fact[0].quantity) and not is_year(quantity):
        return any(same_fact(fact, other) for other in claim.numbers)
    terms = terms_of(fact, WordKind.BREAK)
    return terms <= claim.terms and terms.isdisjoint(claim.key)


def swaps(a: Claim, b: Claim) -> Iterator[tuple[Clause, Clause]]:
    """Yield the words that differ in otherwise equal clauses, except verbs and adverbs."""
    longest = 4 if a.caseless and b.caseless else 2
    for x, y in product(a.details.clauses[:_MOST_CLAUSES], b.details.clauses[:_MOST_CLAUSES]):
        start = _common_start(x, y)
        end = _common_start(x[start:][::-1], y[start:][::-1])
        ours, theirs = x[start : len(x) - end], y[start : len(y) - end]
        # With no capitals to mark a name, a stop word in the place of another word may be one.
        written = "".join(token.text for token in ours + theirs)
        if uncased := len(ours) == len(theirs) and written.lower() == written.upper():
            ours, theirs = (tuple(map(_as_word, words)) for words in (ours, theirs))
        if (
            start + end + uncased > 1
            and not (end and x == a.main and same_principal(a, b))
            and all(
                0 < len(words) <= longest
                and all(WordKind.WORD <= token.kind <= WordKind.NAME for token in words)
                and not terms_of(words, WordKind.WORD) <= other.terms
                and not (end and words[-1].text.endswith(("ed", "ly")))
                for words, other in ((ours, b), (theirs, a))
            )
        ):
            yield ours, theirs


def _as_word(token: Token) -> Token:
    return token._replace(kind=WordKind.WORD) if token.kind is WordKind.STOP else token


def _common_start(first: Clause, second: Clause) -> int:
    pairs = enumerate(zip(first, second, strict=False))
    return next((at for at, (x, y) in pairs if x.terms != y.terms), min(len(first), len(second)))
