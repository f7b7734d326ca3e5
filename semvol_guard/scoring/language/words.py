"""The words and facts of a text, in a form that can be compared."""

from __future__ import annotations

import enum
import functools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from semvol_guard.scoring.language import lexicon
from semvol_guard.scoring.language.dates import NUMERIC_DATE, may_start_date, read_date
from semvol_guard.scoring.language.lexicon import fold, stem
from semvol_guard.scoring.language.numerals import DIGITS, TIME, may_start_quantity, read_quantity
from semvol_guard.scoring.language.units import Quantity, word_at


class WordKind(enum.IntEnum):
    """What a token does in its sentence. A higher value carries more meaning."""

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

    kind: WordKind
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
    r"[a-z]{2,40}(?=[ ,;])|"
    r"(?:https?://|www\.|\b[\w.+-]{1,64}@)[^\s<>()\"]{0,300}\w|"
    rf"(?:[A-Za-z]\.){{2,8}}|[A-Z]{{1,2}}[+-](?![\w+-])|{_LETTER}{{1,40}}(?:(?<=[A-Za-z])\d[A-Za-z\d]{{0,40}}|\+\+|#|'{_LETTER}{{1,20}})?"
    rf"|{NUMERIC_DATE}|{TIME}|{DIGITS}|\^\d|公里|千米|英里|厘米|公斤|千克|分钟|小时"
    rf"|[\u30a1-\u30fa\u30fc]{{1,40}}|ない|ません|なかった|[{_UNSPACED}]{{1,3}}"
    r"|(?<=\s)-(?=\s)|[^\s\"'“”‘„«»「」『』《》*_`#\\{}・-]"
)
_SIGNS = str.maketrans({"’": "'", "−": "-", "–": " - ", "—": " - ", "،": ",", "、": ",", "⁄": "/"})
_HAN_DIGITS = str.maketrans("〇零一二三四五六七八九", "00123456789")
_KANA_NOUN = re.compile("(?<![^はが。 ])[ぁ-かき-のば-ゖ]{2,8}(?=です)")
_KATAKANA = {code: code + 0x60 for code in range(ord("ぁ"), ord("ゖ") + 1)}
_RESPELLINGS = (
    (re.compile(r"-(?<![\w)].)([$€£¥₹])(?=\d)"), r"\1-"),
    (re.compile(r"(UTC|GMT)-"), r"\1 -"),
    (re.compile(r"(\d)[kK]\b"), r"\1 thousand"),
    (re.compile(r"(\d)M\b"), r"\1 million"),
    (re.compile(r"(\d)(?:st|nd|rd|th)\b"), r"\1"),
    (re.compile(r"[Cc]an't|[Ww]on't|no longer|n't\b"), " not"),
    (re.compile(r"'(?:s|re|ve|ll|d|m)\b|not only\b|most likely\b"), ""),
    (re.compile(r"U(?<!\w.)(?:nited States(?: of America)?\b|\.S\.(?:A\.)?|S\b(?!\$))"), "USA"),
)
_BREAKS = frozenset(",;:()[].!?-|。؟؛")
_ABBREVIATION = re.compile(r"[A-Z]|Dr|Mrs?|Ms|St|Mt|Jr|Sr|Prof|No|vs|approx|Inc|Co")
_ADVERB_ENDINGS = ("ally", "tly", "ely", "bly", "gly", "sly", "dly", "mply", "rily", "arly")
_CODE = re.compile(r"[\d@./]")
_TITLES = lexicon.listed("sir dr mr mrs ms prof professor president lord answer")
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
    return _with_units(tokenize(text), WordKind.NOT)


def key_facts(text: str) -> frozenset[str]:
    """The names, numbers and dates among the content words."""
    return _with_units(tokenize(text), WordKind.NAME)


def _with_units(tokens: list[Token], least: WordKind) -> frozenset[str]:
    units = (token.quantity.unit for token in tokens if token.quantity)
    return terms_of(tokens, least) | {f"{u.size:g} {u.dimension}" for u in units if u.measures()}


def terms_of(tokens: Sequence[Token], least: WordKind) -> frozenset[str]:
    """The terms of the tokens whose kind is `least` or higher."""
    return frozenset(term for token in tokens if token.kind >= least for term in token.terms)


def is_han(token: Token) -> bool:
    """Whether the token is one Chinese or Japanese character."""
    return token.kind in (WordKind.FRAMING, WordKind.WORD) and "\u3400" <= token.text <= "\u9fff"


def tokenize(text: str) -> list[Token]:
    """Split `text` into words, quantities, dates and the breaks between clauses."""
    return list(_read(_PIECES.findall(_respelt(text))))


def _respelt(text: str) -> str:
    if not text.isascii():
        text = re.sub("[¼-¾⅐-⅞]", r" \g<0>", re.sub("[⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text))
        text = re.sub(r"(?<!\S)–(?=[$€£\d])", "-", unicodedata.normalize("NFKC", text))
        text = re.sub("[〇零一-九]{4}(?=年)", lambda year: year[0].translate(_HAN_DIGITS), text)
        # Hiragana is grammar, except for a noun just before "is".
        text = _KANA_NOUN.sub(lambda noun: noun[0].translate(_KATAKANA), text)
        text = text.translate(_SIGNS)
    for found, replacement in _RESPELLINGS:
        text = found.sub(replacement, text)
    return text


@functools.lru_cache(maxsize=16384)
def _plain_token(piece: str) -> Token | None:
    """The token of a word that reads the same in any English sentence, as most do. Else `None`."""
    plain = piece == "," or (piece.isascii() and piece.isalpha() and piece.islower())
    if not plain or may_start_date(piece) or piece in _ROMAN:
        return None
    kind = _kind([piece], piece, 0, frozenset())
    return Token(kind, (_term(piece, kind),), piece)


def _read(pieces: list[str]) -> Iterator[Token]:
    words = [fold(piece) or "-" for piece in pieces]
    foreign = _foreign_stop_words(pieces)
    at = 0
    while at < len(words):
        word, end = words[at], at + 1
        if not foreign and (plain := _plain_token(pieces[at])):
            yield plain
        elif may_start_date(word) and (date := read_date(words, at, not foreign)):
            parts, end = date
            yield Token(WordKind.DATE, tuple(parts), " ".join(pieces[at:end]))
        elif may_start_quantity(word) and (number := _read_count(pieces, words, at, not foreign)):
            quantity, end = number
            yield _number(quantity, " ".join(pieces[at:end]))
        elif word in _ROMAN and _is_roman(pieces, at):
            yield _number(Quantity(_ROMAN[word]), pieces[at])
        elif not _is_initial(pieces, at):
            kind = _kind(pieces, word, at, foreign)
            yield Token(kind, (_term(word, kind),), pieces[at])
        at = end


def _term(word: str, kind: WordKind) -> str:
    if kind <= WordKind.NOT or not word[0].isalpha():
        return word
    return stem(word.replace(".", ""))


def _number(quantity: Quantity, text: str) -> Token:
    return Token(WordKind.NUMBER, (f"{quantity.value:.15g}",), text, quantity)


def _read_count(
    pieces: list[str], words: list[str], at: int, english: bool
) -> tuple[Quantity, int] | None:
    """`read_quantity`, but `None` for the "one" of "one of them" or the "first" of "first, add"."""
    found = read_quantity(words, at, english)
    if found and found[1] == at + 1 and words[at] in ("one", "first", "second", "half", "一"):
        before, after = word_at(words, at - 1), word_at(words, at + 1)
        if words[at] == "one":
            counts = after != "of" and before not in ("the", "this", "that", "no", "which")
        else:
            counts = after in ("", ".") or (at > 0 and before.isalpha() and pieces[at].istitle())
            counts |= (before, words[at]) == ("the", "second")
        return found if counts else None
    return found


def _is_initial(pieces: list[str], at: int) -> bool:
    """Whether this is an initial before a name, or the full stop of one or of a title."""
    if pieces[at] == ".":
        return bool(_ABBREVIATION.fullmatch(word_at(pieces, at - 1))) and at + 1 < len(pieces)
    initial = len(pieces[at]) == 1 and pieces[at].isupper() and word_at(pieces, at + 1) == "."
    # An opening "B. Nitrogen" is a choice among options.
    return initial and word_at(pieces, at + 2).istitle() and (at > 0 or pieces[at] > "E")


def _is_roman(pieces: list[str], at: int) -> bool:
    piece, before = pieces[at], word_at(pieces, at - 1)
    if len(piece) > 1:
        return piece.isupper() or piece.lower() not in ("xi", "vi")
    return piece in "IVX" and before.istitle() and fold(before) not in lexicon.STOP_WORDS


def _kind(pieces: list[str], word: str, at: int, foreign: frozenset[str]) -> WordKind:
    if word in _BREAKS:
        return WordKind.BREAK
    piece = pieces[at]
    # Compared as written: without its dots, the Arabic name Ali is the word for "on".
    stops = piece.lower() in foreign
    if word in lexicon.NEGATIONS and not stops:
        return WordKind.NOT
    if piece[0].isupper() and piece != "I" and _marks_a_name(pieces, at, stops):
        return WordKind.NAME
    if stops or word in lexicon.STOP_WORDS or "\u3040" <= word[0] <= "\u309f":
        return WordKind.STOP
    if not word[0].isalnum() and not word[-1].isdigit():
        says = unicodedata.category(word[0]) in ("So", "Mn", "Mc") or word in "<>≤≥≠√±"
        return WordKind.WORD if says else WordKind.STOP
    if stem(word) in lexicon.FRAMING_WORDS or word.endswith(_ADVERB_ENDINGS):
        return WordKind.FRAMING
    named = not (piece.islower() or piece.lower() == piece.upper()) or bool(_CODE.search(piece))
    return WordKind.NAME if named or "\u30a1" <= word[0] <= "\u30fc" else WordKind.WORD


def _marks_a_name(pieces: list[str], at: int, stops: bool) -> bool:
    """Whether capitals make a name of any word, as in "vitamin A", "the WHO" or "Li An"."""
    piece, last = pieces[at], not word_at(pieces, at + 1).isalnum()
    if word_at(pieces, at - 1) in ".!?:" and not _ABBREVIATION.fullmatch(word_at(pieces, at - 2)):
        return len(piece) == 1 and last
    if piece.lower() in lexicon.STOP_WORDS:
        return last or piece in ("May", "Will") or (piece.isupper() and len(piece) < 5)
    return piece.lower() not in _TITLES and not (stops and word_at(pieces, at - 1) in _BREAKS)


def _foreign_stop_words(pieces: list[str]) -> frozenset[str]:
    """The stop words of the text's language, or none for English: "war" and "die" are English."""
    present = set(map(str.lower, pieces))
    best = max(lexicon.FOREIGN_STOP_WORDS, key=lambda stops: len(stops & present))
    english = lexicon.STOP_WORDS & present
    hits = (best & present) - english
    clear = len((best & present) - {"a", "an", "as", "do", "in"}) > 1 or max(hits, default="") > "ɏ"
    return best if clear and len(hits) > len(english - best) else frozenset()
