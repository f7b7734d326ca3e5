"""Find the sentence of a reply that answers the question, and the clause of it that does."""

from __future__ import annotations

import re
from collections.abc import Sequence

from semvol_guard.scoring.answers.claims.question import Asked
from semvol_guard.scoring.language.clauses import Clause, affirmed, negations
from semvol_guard.scoring.language.lexicon import listed, pattern
from semvol_guard.scoring.language.replies import without_markup
from semvol_guard.scoring.language.splitting import sentence_spans
from semvol_guard.scoring.language.words import Kind, Token, terms_of, tokenize

FEW_WORDS = 4
"""Up to this many new words are a short answer. More are prose."""

_LONG_OPENING = 200
_LAST_SENTENCES = 3
_SHORT_ITEM = re.compile(
    r"(?m)^ {0,8}(?:[-*+•]|(?:1|(?<!\A)\d\d?)[.)]) +((?:\S+ ){0,3}[^\s:]+?)\.? *$\n?"
)
_PLEASANTRY = pattern(
    r"""\W*(?:[\w' ]{0,20}(?:great|good|excellent|interesting) question|(?:i )?hope|let me|let's
    |feel free|thank|(?:i'm |i'd be )?(?:happy|glad) to|would you like|(?:is there )?anything else
    |if you (?:have|need|want)|here(?:'s| is| are))(?:(?!(?-i: [A-Z][a-z]))[^:\d—–])*:?$"""
)
_LABEL = pattern(
    r"""\b(?:answer|conclusion|verdict|antwort|réponse|respuesta|ответ)(?: ?:|\((?=")
    | (?:is|would be|ist|lautet)\b:?)|^(?:result|total):|答案[是为：:]|答えは|الجواب|الإجابة"""
)
_INFERENCE = pattern(
    r"""(?:^|[,;] (?:and )?)(?:so|thus|hence|therefore|in (?:conclusion|total)|on balance
    |(?:that|this|which) (?:means|makes|gives|leaves)|daher|donc|итак|поэтому)\b
    (?! (?:if|far|many|much)\b)|所以|因此|したがって
    |\b(?:(?:i|we)(?:'d| would| should)(?: \w+)? (?:pick|choose|go with)
    |(?:my|the best) (?:recommendation|choice) is)\b"""
)
_WORKING = pattern(
    r"""\d ?(?:[=+×*÷]| [-x/] |times|plus|minus|divided by|% of) ?[$\d ]|(?<![<>!=])= ?\$?\d
    |step(?: \d|.by.step)"""
)
_DIGIT = re.compile(r"\d")
_ASIDE_OPENERS = listed("( as according based while although though if despite unlike with")
_COMMA = Token(Kind.BREAK, (",",), ",")


def sentences_of(reply: str) -> list[str]:
    """The sentences of a reply, without markup or pleasantries. A list of short items is one."""
    text = _SHORT_ITEM.sub(lambda item: f"{item[1]}, ", without_markup(reply))
    sentences = [text[start:end].rstrip(",") for start, end in sentence_spans(text)]
    return [s for s in sentences if not _PLEASANTRY.match(s)] or sentences or [reply]


def without_shared_opening(replies: list[list[str]]) -> list[list[str]]:
    """The replies after the sentences that all open with, if those only lead up to the answer."""
    columns = enumerate(zip(*replies, strict=False))
    start = next((at for at, column in columns if len(set(column)) > 1), 0)
    opening = " ".join(replies[0][:start])
    concluded = any(_INFERENCE.search(reply[-1]) for reply in replies)
    long = start > 1 or len(opening) >= _LONG_OPENING
    leads_up = (long or concluded) and not _LABEL.search(opening)
    return [reply[start:] for reply in replies] if leads_up else replies


def conclusion_of(sentences: list[str], asked: Asked) -> list[str]:
    """The stated conclusion if there is one, and then the sentences whose details count too.

    It follows the last "Answer:" or a closing "so", or is the last line of some working.
    """
    if len(sentences) > 1 and sentences[-1].startswith("A:"):
        return [sentences[-1][2:]]
    # In "it rained, so we left" the reason is what comes before the "so".
    infers = asked.computes or not (asked.wants_reason or _answers_at_once(sentences, asked))
    worked = infers and _DIGIT.search(sentences[-1]) and any(map(_WORKING.search, sentences))
    for at in reversed(range(len(sentences))):
        *before, rest = _LABEL.split(sentences[at])
        if before and re.search(r"\w", rest) and not rest.endswith(":"):
            return [_result(rest), *sentences[at + 1 :]]
        if before and sentences[at + 1 :]:
            return [_result(sentences[at + 1]), *sentences[at + 2 :]]
        if infers and at >= len(sentences) - _LAST_SENTENCES:
            *before, rest = _INFERENCE.split(rest)
            # A "so" amid the working is not its end.
            later = list(filter(_DIGIT.search, sentences[at + 1 :])) if _DIGIT.search(rest) else []
            if before and rest:
                return [_result((later or [rest])[-1]), *([] if worked else sentences)]
    return [_result(sentences[-1])] if worked else []


def _answers_at_once(sentences: list[str], asked: Asked) -> bool:
    """Whether the first of several sentences is a short answer, so that a "so" adds a remark."""
    first = tokenize(sentences[0]) if len(sentences) > 1 else []
    new = [token.kind for token in first if asked.is_new(token)]
    direct = len(first) < FEW_WORDS or (_echo(first, asked) >= 0.5 and len(new) <= FEW_WORDS)
    return (
        direct
        and not negations(tuple(first))
        and max(new, default=Kind.WORD) >= max(asked.wants, Kind.NAME)
    )


def _result(sentence: str) -> str:
    """The right-hand side, if the sentence is a sum and not "x = 4, y = 3"."""
    if len(set(re.findall(r"\b([a-z]) ?=", sentence))) > 1:
        return sentence
    return re.split(r"(?:(?<![<>!=])=|\bequals\b)(?= ?[-$€£]?\d)", sentence)[-1].strip(" ,:")


def answering_sentence(sentences: Sequence[list[Token]], asked: Asked) -> int:
    """The index of the sentence that takes up the question with a new fact, the first if equal."""
    merits: dict[int, float] = {}
    for at, tokens in enumerate(sentences):
        new = [token.kind for token in tokens if asked.is_new(token)]
        if not new or tokens[-1].text in ":?":
            continue
        bare = not merits and len(tokens) <= FEW_WORDS
        fact = (max(new) >= max(asked.wants, Kind.NAME)) * (
            1 if asked.wants is Kind.NUMBER else 0.5
        )
        placed = at == len(sentences) - 1 if asked.computes else not merits
        merits[at] = max(_echo(tokens, asked), 0.8 * bare) + fact + 0.3 * placed
    return max(merits, key=merits.__getitem__, default=0)


def _echo(tokens: Sequence[Token], asked: Asked) -> float:
    return len(terms_of(tokens, Kind.FRAMING) & asked.topic) / max(len(asked.topic), 1)


def main_clause(clauses: Sequence[Clause], asked: Asked) -> Clause:
    """The first clause with news, and the items of a list that carry it on."""
    telling = _with_news(clauses, asked, asked.wants) or _with_news(clauses, asked, Kind.WORD)
    if not telling:
        return _joined(clauses)
    direct = [at for at in telling if clauses[at][0].text.lower() not in _ASIDE_OPENERS] or telling
    # The later clause wins in "Many guess Sydney, but the capital is Canberra".
    corrections = [at for at in direct if clauses[at][0].terms[0] == "but"][:1]
    start = max(
        direct[0],
        *corrections,
        direct[0],
        key=lambda at: _echo(clauses[at], asked) - negations(clauses[at]),
    )
    first, *later = clauses[start:]
    if items := _count_items(later):
        head = (*first[:-1], *_as_names(first[-1:]))
        return _joined([head, *map(_as_names, later[:items])])
    # "In 1969, Armstrong landed" needs its second clause.
    fronted = first[0].terms[0] in ("in", "on", "at") and len(first) <= FEW_WORDS
    return _joined([first, *later[:fronted]])


def _with_news(clauses: Sequence[Clause], asked: Asked, least: Kind) -> list[int]:
    return [
        at
        for at, clause in enumerate(clauses)
        if any(token.kind >= least and asked.is_new(token) for token in affirmed(clause))
    ]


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
        if closed or glue - {"and", "or", "the"} or not 0 < content <= 3 + 2 * joined:
            break
        count, closed = count + 1, joined
    named = count > 0 and all(token.kind >= Kind.NAME for token in clauses[0])
    return count if count > 1 or closed or named else 0
