"""Find the sentence of a reply that answers the question, and the clause of it that does."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import takewhile

from semvol_guard.scoring.answers.claims.clauses import Clause, affirmed, negations
from semvol_guard.scoring.answers.claims.question import Asked
from semvol_guard.scoring.language.lexicon import pattern
from semvol_guard.scoring.language.splitting import sentence_spans
from semvol_guard.scoring.language.words import Token, WordKind, terms_of, tokenize

FEW_WORDS = 4
"""A clause with up to this many new words is a short answer. One with more is prose."""

_LONG_OPENING = 200
_LAST_SENTENCES = 3
# Patterns that strip Markdown, tags, LaTeX and citations. A boxed answer gets an "Answer:" label.
_MARKUP = (
    (r"(?m)^[ \t]{0,8}(?:```.*|[-=_*|: ]{3,})$", ""),
    (r"\$(?=\S)([^$\n]{1,200})(?<=\S)\$(?!\d)", r"\1"),
    (r"(?m)<answer>|\\boxed\b|^####(?= [-$\d.,]+$)", "\nAnswer: "),
    (r"</?[a-z_]{1,20}>|\\(?:text|mathrm|mathbf)\b|\\[()\[\],]|\$\$", " "),
    (r"\\d?frac\{(\w+)\}\{(\w+)\}", r"\1/\2"),
    (r"\[([^\[\]\n]{1,200})\]\([^()\s]{1,500}\)", r"\1"),
    (r"\[(?<=[\w.\] ].)(?:\^?\d{1,2}|[^\[\]\s]{1,99}\.[a-z]{2,4}(?:#\S{1,20}?)?)\]|\*\*|__|`", ""),
    (r"(?m)^#{1,6} (.*)", r"\1:"),
)
_SHORT_ITEM = re.compile(
    r"(?m)^ {0,8}(?:[-*+•]|(?:1|(?<!\A)\d\d?)[.)]) +((?:\S+ ){0,3}[^\s:]+?)\.? *$\n?"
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
_COMMA = Token(WordKind.BREAK, (",",), ",")


def sentences_of(reply: str) -> list[str]:
    """The sentences of a reply, without markup. A list of short items is one."""
    text = reply.replace("’", "'")
    for found, replacement in _MARKUP:
        text = re.sub(found, replacement, text)
    text = _SHORT_ITEM.sub(lambda item: f"{item[1]}, ", text)
    return [text[start:end].rstrip(",") for start, end in sentence_spans(text)] or [reply]


def without_shared_opening(replies: list[list[str]]) -> list[list[str]]:
    """The replies without the opening sentences that all share, if those only lead to an answer."""
    columns = enumerate(zip(*replies, strict=False))
    start = next((at for at, column in columns if len(set(column)) > 1), 0)
    opening = " ".join(replies[0][:start])
    concluded = any(_INFERENCE.search(reply[-1]) for reply in replies)
    long = start > 1 or len(opening) >= _LONG_OPENING
    leads_up = (long or concluded) and not _LABEL.search(opening)
    return [reply[start:] for reply in replies] if leads_up else replies


def conclusion_of(sentences: list[str], asked: Asked) -> list[str]:
    """The stated conclusion, then the sentences whose details also count. Empty if there is none.

    A conclusion follows the last "Answer:" or a closing "so", or is the last line of some working.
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
        and max(new, default=WordKind.WORD) >= max(asked.wants, WordKind.NAME)
    )


def _result(sentence: str) -> str:
    """What follows the last "=" of a calculation. A sentence like "x = 4, y = 3" is kept whole."""
    if len(set(re.findall(r"\b([a-z]) ?=", sentence))) > 1:
        return sentence
    return re.split(r"(?:(?<![<>!=])=|\bequals\b)(?= ?[-$€£]?\d)", sentence)[-1].strip(" ,:")


def answering_sentence(sentences: Sequence[list[Token]], asked: Asked) -> int:
    """The index of the first sentence that best echoes the question and adds a new fact."""
    merits: dict[int, float] = {}
    for at, tokens in enumerate(sentences):
        new = [token.kind for token in tokens if asked.is_new(token)]
        if not new or tokens[-1].text in ":?":
            continue
        bare = not merits and len(tokens) <= FEW_WORDS
        fact = (max(new) >= max(asked.wants, WordKind.NAME)) * (
            1 if asked.wants is WordKind.NUMBER else 0.5
        )
        placed = at == len(sentences) - 1 if asked.computes else not merits
        merits[at] = max(_echo(tokens, asked), 0.8 * bare) + fact + 0.3 * placed
    return max(merits, key=merits.__getitem__, default=0)


def _echo(tokens: Sequence[Token], asked: Asked) -> float:
    return len(terms_of(tokens, WordKind.FRAMING) & asked.topic) / max(len(asked.topic), 1)


def main_clause(clauses: Sequence[Clause], asked: Asked) -> Clause:
    """The first clause that gives what was asked for, with any list items that follow it."""
    news = [{token.kind for token in affirmed(c) if asked.is_new(token)} for c in clauses]
    wanted = {
        WordKind.NAME: {WordKind.NAME},
        WordKind.NUMBER: {WordKind.NUMBER, WordKind.DATE},
    }.get(asked.wants, set())
    telling = [at for at, kinds in enumerate(news) if kinds & wanted]
    telling = telling or [at for at, kinds in enumerate(news) if kinds]
    if not telling:
        return _joined(clauses)
    # The later clause wins in "Many guess Sydney, but the capital is Canberra".
    rivals = [telling[0], *(at for at in telling if clauses[at][0].terms[0] == "but")]
    first, *later = clauses[max(rivals, key=lambda at: _echo(clauses[at], asked)) :]
    items = list(takewhile(_is_item, later))
    if len(items) > 1 or (items and items[0][-1].kind >= WordKind.NAME):
        # Each item of a list counts as a fact.
        return _joined([(*first[:-1], *_as_names(first[-1:])), *map(_as_names, items)])
    # "In 1969, Armstrong landed" needs its second clause.
    fronted = first[0].terms[0] in ("in", "on", "at") and len(first) <= FEW_WORDS
    return _joined([first, *(later[:1] if fronted else items)])


def _is_item(clause: Clause) -> bool:
    glue = {token.terms[0] for token in clause if token.kind <= WordKind.NOT}
    return glue <= {"and", "or", "the"} and len(clause) <= 3 + 2 * len(glue)


def _joined(clauses: Sequence[Clause]) -> Clause:
    return tuple(token for clause in clauses for token in (_COMMA, *clause))[1:]


def _as_names(item: Clause) -> Clause:
    return tuple(t._replace(kind=WordKind.NAME) if t.kind is WordKind.WORD else t for t in item)
