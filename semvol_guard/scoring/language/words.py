"""The words and facts of a text, in a form that can be compared."""

from __future__ import annotations

import enum
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from semvol_guard.scoring.language import lexicon
from semvol_guard.scoring.language.dates import NUMERIC_DATE, may_start_date, read_date
from semvol_guard.scoring.language.lexicon import fold, stem
from semvol_guard.scoring.language.numerals import DIGITS, TIME, may_start_quantity, read_quantity
from semvol_guard.scoring.language.spelling import respelt
from semvol_guard.scoring.language.units import Quantity, word_at


class Kind(enum.IntEnum):
    """What a token does in its sentence. The later, the more it says."""

    BREAK = 0
    STOP = 1
    NOT = 2
    FRAMING = 3
    WORD = 4
    NAME = 5
    NUMBER = 6
    DATE = 7


class Token(NamedTuple):
    """A word, number or date. `terms` is its normal form: one term, or a date's parts."""

    kind: Kind
    terms: tuple[str, ...]
    text: str
    quantity: Quantity | None = None


# Chinese and Japanese have no spaces, so each character counts as a word, and a run of katakana
# as a name. Hiragana, which mostly spells grammar, is dropped unless it negates.
_HAN = "\u3400-\u9fff"
_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff"  # Thai, Lao, Burmese and Khmer
_MARKS = "\u0300-\u036f\u0591-\u05c7\u064b-\u065f\u0900-\u0963\u0966-\u0dff"
_LETTER = rf"(?:[^\W\d_{_HAN}\u3040-\u30ff{_UNSPACED}]|[{_MARKS}])"
_PIECES = re.compile(
    r"(?:https?://|www\.|\b[\w.+-]{1,64}@)[^\s<>()\"]{0,300}\w|"
    rf"(?:[A-Za-z]\.){{2,}}|{_LETTER}{{1,40}}(?:(?<=[A-Za-z])\d[A-Za-z\d]{{0,40}}|\+\+|#|'{_LETTER}{{1,20}})?"
    rf"|{NUMERIC_DATE}|{TIME}|{DIGITS}|\^\d|公里|千米|英里|厘米|公斤|千克|分钟|小时"
    rf"|[\u30a1-\u30fa\u30fc]{{1,40}}|ない|ません|なかった|[{_UNSPACED}]{{1,3}}"
    r"|(?<=\s)-(?=\s)|[^\s\"'“”‘„«»「」『』《》*_`#\\{}・-]"
)
_BREAKS = frozenset(",;:()[].!?-|。؟؛")
ABBREVIATION = re.compile(r"[A-Z]|Dr|Mrs?|Ms|St|Mt|Jr|Sr|Prof|No|vs|approx|Inc|Co")
_ADVERB_ENDINGS = ("ally", "tly", "ely", "bly", "gly", "sly", "dly", "mply", "rily", "arly")
_CODE = re.compile(r"[\d@./]")
_PARTICLES = lexicon.listed("von van de da di del der la le bin al")
_ROMAN = {
    numeral: value
    for value, numeral in enumerate(
        tens + ones
        for tens in ("", "x", "xx", "xxx")
        for ones in ("", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix")
    )
}


def content_words(text: str) -> frozenset[str]:
    """The words of `text` that carry meaning, normalised."""
    return _with_units(tokenize(text), Kind.NOT)


def key_facts(text: str) -> frozenset[str]:
    """The names, numbers and dates among the content words."""
    return _with_units(tokenize(text), Kind.NAME)


def _with_units(tokens: list[Token], least: Kind) -> frozenset[str]:
    units = (token.quantity.unit for token in tokens if token.quantity)
    return terms_of(tokens, least) | {f"{u.size:g} {u.dimension}" for u in units if u.measures()}


def terms_of(tokens: Sequence[Token], least: Kind) -> frozenset[str]:
    """The terms of the tokens that say at least as much as the kind `least`."""
    return frozenset(term for token in tokens if token.kind >= least for term in token.terms)


def is_han(token: Token) -> bool:
    """Whether the token is one Chinese or Japanese character."""
    return token.kind in (Kind.FRAMING, Kind.WORD) and "\u3400" <= token.text <= "\u9fff"


def tokenize(text: str) -> list[Token]:
    """Split `text` into words, quantities, dates and the breaks between clauses."""
    return list(_read(_PIECES.findall(respelt(text))))


def _read(pieces: list[str]) -> Iterator[Token]:
    words = [fold(piece) or "-" for piece in pieces]
    foreign = _foreign_stop_words(words)
    at = 0
    while at < len(words):
        word, end = words[at], at + 1
        if may_start_date(word) and (date := read_date(words, at, not foreign)):
            parts, end = date
            yield Token(Kind.DATE, tuple(parts), " ".join(pieces[at:end]))
        elif may_start_quantity(word) and (number := _read_count(words, at, not foreign)):
            quantity, end = number
            yield _number(quantity, " ".join(pieces[at:end]))
        elif word in _ROMAN and _is_roman(pieces, at):
            yield _number(Quantity(_ROMAN[word]), pieces[at])
        elif not _is_initial(pieces, at):
            kind = _kind(pieces, words, at, foreign)
            yield Token(kind, (_term(word, kind),), pieces[at])
        at = end


def _term(word: str, kind: Kind) -> str:
    if kind <= Kind.NOT or not word[0].isalpha():
        return word
    return stem(word.replace(".", ""))


def _number(quantity: Quantity, text: str) -> Token:
    return Token(Kind.NUMBER, (f"{quantity.value:.15g}",), text, quantity)


def _read_count(words: list[str], at: int, english: bool) -> tuple[Quantity, int] | None:
    """A quantity, unless it is the "one" of "one of them" or the "first" of "first, add"."""
    found = read_quantity(words, at, english)
    if found and found[1] == at + 1 and words[at] in ("one", "first", "second", "half", "一"):
        before, after = word_at(words, at - 1), word_at(words, at + 1)
        if words[at] == "one":
            pronoun = before in ("the", "this", "that", "no", "which") or before.endswith(
                ("ous", "od")
            )
            counts = after != "of" and not pronoun
        else:
            counts = after in ("", ".") or (words[at] == "second" and before == "the")
        return found if counts else None
    return found


def _is_initial(pieces: list[str], at: int) -> bool:
    """Whether this is an initial before a name, or the full stop of one or of a title."""
    if pieces[at] == ".":
        return bool(ABBREVIATION.fullmatch(word_at(pieces, at - 1))) and at + 1 < len(pieces)
    initial = len(pieces[at]) == 1 and pieces[at].isupper() and word_at(pieces, at + 1) == "."
    # An opening "B. Nitrogen" is a choice among options.
    return initial and word_at(pieces, at + 2).istitle() and (at > 0 or pieces[at] > "E")


def _is_roman(pieces: list[str], at: int) -> bool:
    piece, before = pieces[at], word_at(pieces, at - 1)
    if len(piece) > 1:
        return piece.isupper() or piece.lower() not in ("xi", "vi")
    return piece in "IV" and before.istitle() and fold(before) not in lexicon.STOP_WORDS


def _kind(pieces: list[str], words: list[str], at: int, foreign: frozenset[str]) -> Kind:
    piece, word, before = pieces[at], words[at], word_at(pieces, at - 1)
    opens = before in ".!?:" and not ABBREVIATION.fullmatch(word_at(pieces, at - 2))
    if word in _BREAKS:
        return Kind.BREAK
    if (
        word in _PARTICLES
        and before.istitle()
        and word_at(pieces, at + 1).istitle()
        and not foreign
    ):
        return Kind.NAME
    if word in lexicon.NEGATIONS and word not in foreign:
        return Kind.NOT
    # Capitals make a name even of a stop word, as in "vitamin A" or "the WHO".
    alone = len(piece) == 1 and not word_at(pieces, at + 1).isalnum()
    if piece.isupper() and len(piece) < 5 and piece != "I" and (alone or not opens):
        return Kind.NAME
    if piece in ("May", "Will") and not opens:
        return Kind.NAME
    if word in lexicon.STOP_WORDS or word in foreign or "\u3040" <= word[0] <= "\u309f":
        return Kind.STOP
    if not word[0].isalnum():
        return Kind.WORD if unicodedata.category(word[0]) in ("So", "Mn", "Mc") else Kind.STOP
    if stem(word) in lexicon.FRAMING_WORDS or word.endswith(_ADVERB_ENDINGS):
        return Kind.NAME if piece[0].isupper() and _within_name(pieces, at, opens) else Kind.FRAMING
    named = not (piece.islower() or piece.lower() == piece.upper()) or bool(_CODE.search(piece))
    return Kind.NAME if named or "\u30a1" <= word[0] <= "\u30fc" else Kind.WORD


def _within_name(pieces: list[str], at: int, opens: bool) -> bool:
    titles = ("sir", "dr", "mr", "mrs", "ms", "prof", "professor", "president", "lord", "answer")
    return not opens and pieces[at].lower() not in titles


def _foreign_stop_words(words: list[str]) -> frozenset[str]:
    """The stop words of the text's language, unless that is English: "war" and "die" are both."""
    present = set(words)
    best = max(lexicon.FOREIGN_STOP_WORDS, key=lambda stops: len(stops & present))
    english = lexicon.STOP_WORDS & present
    hits = (best & present) - english
    clear = len((best & present) - {"a", "an", "as", "do", "in"}) > 1 or not str(hits).isascii()
    return best if clear and len(hits) > len(english - best) else frozenset()
