"""Find the sentence of a reply that answers the question, and the clause of it that does."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from semvol_guard.scoring.answers.claims.question import Asked
from semvol_guard.scoring.language.clauses import Clause, affirmed, negations, split_clauses
from semvol_guard.scoring.language.lexicon import fold, listed, stem
from semvol_guard.scoring.language.replies import gives_answer, stated_conclusion
from semvol_guard.scoring.language.words import Kind, Token, is_han, terms_of, tokenize

FEW_WORDS = 4
"""Up to this many new words are a short answer. More are prose."""

_LONG_OPENING = 200
_ASIDE_OPENERS = listed(
    "( as according based while although though if despite contrary unlike given located known with"
)
_HEARSAY = listed("people many often commonly might assume expect")
_PREPOSITIONS = listed("in on at during after")
_COPULAS = listed("is are was were")
_ADJECTIVE_ENDINGS = ("ish", "ian", "ican", "ese", "French", "German", "Dutch", "Greek", "Roman")
_COMMA = Token(Kind.BREAK, (",",), ",")


def without_shared_opening(replies: list[list[str]], asked: Asked) -> list[list[str]]:
    """The replies after the sentences that all open with, if those only lead up to the answer."""
    columns = enumerate(zip(*replies, strict=False))
    start = next((at for at, column in columns if len(set(column)) > 1), 0)
    opening, endings = replies[0][:start], [reply[start:] for reply in replies]
    if not opening or any(map(gives_answer, opening[-2:])):
        return replies
    leads_up = (
        sum(map(len, opening)) >= _LONG_OPENING
        or (start > 1 and _echo(tokenize(opening[0]), asked) < 0.5)
        or any(
            stated_conclusion(reply[start:]) and conclusion_of(reply, asked) for reply in replies
        )
    )
    return endings if leads_up else replies


def conclusion_of(sentences: list[str], asked: Asked) -> str | None:
    """The stated conclusion, unless it is a closing remark after an answer that came first."""
    conclusion = stated_conclusion(sentences)
    if not conclusion or asked.computes or any(map(gives_answer, sentences)):
        return conclusion
    if asked.wants_reason:
        # In "it rained, so we left" the reason is what comes before the "so".
        return None
    first, last = tokenize(sentences[0]), tokenize(conclusion)
    if len(sentences) < 2 or not terms_of(last, Kind.WORD):
        return conclusion
    new = [token for token in first if asked.is_new(token)]
    direct = len(first) < FEW_WORDS or (_echo(first, asked) >= 0.5 and len(new) <= FEW_WORDS)
    named = any(token.kind >= max(asked.wants, Kind.NAME) for token in new)
    answered = direct and named and not negations(tuple(first)) and _echo(last, asked) < 0.5
    return None if answered else conclusion


def without_false_news(tokens: list[Token], asked: Asked) -> list[Token]:
    """Demote what only looks like news.

    That is the capital that opens prose, the "English" of "English novelist", and a word of the
    question in two pieces: "Super Bowl" after "superbowl", or two Chinese characters.
    """
    opening = next(iter(split_clauses(tokens)), ())
    prose = sum(asked.is_new(token) and token.kind is Kind.WORD for token in opening) >= FEW_WORDS
    result = list(tokens)
    for at, (token, after) in enumerate(pairwise(tokens)):
        if _given_as_one(token, after, asked):
            result[at : at + 2] = (each._replace(kind=Kind.FRAMING) for each in (token, after))
        if token.kind is not Kind.NAME or after.kind >= Kind.NAME or not token.text.istitle():
            continue
        opens = at == 0 and asked.wants is not Kind.NAME
        alone = at == 0 or tokens[at - 1].kind is not Kind.NAME
        leads_on = bool(asked.text) and after.kind is Kind.WORD and asked.is_new(after)
        if (opens and (prose or leads_on or token.text.endswith(("ing", "ly", "ed")))) or (
            alone and after.kind is Kind.WORD and token.text.endswith(_ADJECTIVE_ENDINGS)
        ):
            result[at] = token._replace(kind=Kind.WORD)
    return result


def _given_as_one(first: Token, second: Token, asked: Asked) -> bool:
    joined = first.text + second.text
    if is_han(first) and is_han(second):
        return joined in asked.text
    return first.kind is second.kind is Kind.NAME and stem(fold(joined)) in asked.given


def answering_sentence(sentences: Sequence[list[Token]], asked: Asked) -> int:
    """The index of the sentence that takes up the question with a new fact, the first if equal."""
    merits: dict[int, float] = {}
    for at, tokens in enumerate(sentences):
        new = [token for token in tokens if asked.is_new(token)]
        if not new or tokens[-1].text in ":?":
            continue
        bare = not merits and len(tokens) <= FEW_WORDS
        has_fact = any(token.kind >= max(asked.wants, Kind.NAME) for token in new)
        fact_weight = 1.0 if asked.wants is Kind.NUMBER else 0.5
        placed = at == len(sentences) - 1 if asked.computes else not merits
        merits[at] = max(_echo(tokens, asked), 0.8 * bare) + fact_weight * has_fact + 0.3 * placed
    return max(merits, key=merits.__getitem__, default=0)


def _echo(tokens: Sequence[Token], asked: Asked) -> float:
    return len(terms_of(tokens, Kind.FRAMING) & asked.topic) / max(len(asked.topic), 1)


def main_clause(clauses: Sequence[Clause], asked: Asked) -> Clause:
    """The first clause with news, and what belongs to it: a list's items or a delayed verb."""
    telling = _with_news(clauses, asked, asked.wants) or _with_news(clauses, asked, Kind.WORD)
    if not telling:
        return _joined(clauses)
    start = next((at for at in telling if not _is_aside(clauses[at])), telling[0])
    for at in telling:
        if at > start and clauses[at][0].terms[0] == "but":
            start = at if _corrects(clauses[at], clauses[start], asked) else start
            break
    first, *later = clauses[start:]
    if items := _count_items(later):
        head = (*first[:-1], *_as_names(first[-1:]))
        return _joined([head, *map(_as_names, later[:items])])
    # "In 1969, Armstrong landed" needs its second clause, as "The capital, of course, is" does.
    fronted = first[0].terms[0] in _PREPOSITIONS and len(first) <= FEW_WORDS
    belonging = [
        clause
        for at, clause in enumerate(later)
        if clause[0].terms[0] in _COPULAS or (fronted and at == 0 and not _is_aside(clause))
    ]
    return _joined([first, *belonging])


def _with_news(clauses: Sequence[Clause], asked: Asked, least: Kind) -> list[int]:
    return [
        at
        for at, clause in enumerate(clauses)
        if any(token.kind >= least and asked.is_new(token) for token in affirmed(clause))
    ]


def _corrects(later: Clause, earlier: Clause, asked: Asked) -> bool:
    """As in "Many guess Sydney, but the capital is Canberra"."""
    believed = any(token.text.lower() in _HEARSAY for token in earlier)
    return believed or negations(earlier) > 0 or _echo(later, asked) > _echo(earlier, asked)


def _is_aside(clause: Clause) -> bool:
    return clause[0].text.lower() in _ASIDE_OPENERS


def _joined(clauses: Sequence[Clause]) -> Clause:
    return tuple(token for clause in clauses for token in (_COMMA, *clause))[1:]


def _as_names(item: Clause) -> Clause:
    """Each item of a list counts as a fact."""
    return tuple(t._replace(kind=Kind.NAME) if t.kind is Kind.WORD else t for t in item)


def _count_items(clauses: Sequence[Clause]) -> int:
    """How many of the clauses continue a list, as in "..., green, and blue"."""
    count, closed = 0, False
    for clause in clauses:
        glue = {token.terms[0] for token in clause if token.kind <= Kind.NOT}
        content = sum(token.kind >= Kind.WORD for token in clause)
        joined = not glue.isdisjoint(("and", "or"))
        named_subject = [token.kind for token in clause[-2:]] == [Kind.NAME, Kind.WORD]
        if (
            closed
            or named_subject
            or glue - {"and", "or", "the"}
            or not 0 < content <= 3 + 2 * joined
        ):
            break
        count, closed = count + 1, joined
    named = count > 0 and all(token.kind >= Kind.NAME for token in clauses[0])
    return count if count > 1 or closed or named else 0
