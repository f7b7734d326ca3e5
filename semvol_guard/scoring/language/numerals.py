"""Read a quantity, however it is spelt: "1,000 m", "one thousand metres" or "1 km"."""

from __future__ import annotations

import re
from collections.abc import Sequence

from semvol_guard.scoring.language.lexicon import STOP_WORDS, fold, listed
from semvol_guard.scoring.language.units import (
    CLOCK,
    COUNT,
    CURRENCY_SIGNS,
    Quantity,
    Unit,
    read_unit,
    word_at,
)

DIGITS = (
    r"(?:(?<![\w)%.-])-)?(?:\d{1,3}(?:[ '’]\d{3}){1,6}(?!\d)|\d+|(?<![\w.])\.\d+)"
    r"(?:[.,]\d+)*(?:/\d+(?![\d/]))?(?:e[+-]?\d+|\s?[x×*]\s?10\^-?\d+)?"
)
TIME = r"\d{1,2}:\d\d(?::\d\d)?(?!\d)"

_COUNTING = (
    """zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen
    fifteen sixteen seventeen eighteen nineteen twenty thirty forty fifty sixty seventy eighty
    ninety""",
    """zeroth first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth
    thirteenth fourteenth fifteenth sixteenth seventeenth eighteenth nineteenth twentieth
    thirtieth""",
    "_ eins zwei drei vier fünf sechs sieben acht neun zehn _ zwölf",
    "_ _ deux trois quatre cinq _ _ huit neuf dix onze douze",
    "cero uno _ tres cuatro cinco seis siete ocho nueve diez _ doce",
    "ноль один два три четыре пять шесть семь восемь девять десять одиннадцать двенадцать",
    "صفر واحد اثنان ثلاثة أربعة خمسة ستة سبعة ثمانية تسعة عشرة",
    "零 一 二 三 四 五 六 七 八 九",
    "_ _ twice",
    "_ _ 两",
)
_SMALL = {
    word: value
    for words in _COUNTING
    for word, value in zip(fold(words).split(), [*range(20), *range(20, 100, 10)], strict=False)
    if word != "_"
}
_SCALE_WORDS = """10 十; 12 dozen; 100 hundred hundert einhundert сто مائة مئة 百;
    1e3 thousand tausend eintausend mille тысяча тысячи тысяч ألف آلاف 千; 1e4 万; 1e5 lakh;
    1e6 million mn mio millionen millions millones млн миллион миллиона миллионов مليون;
    1e7 crore; 1e8 亿 億; 1e9 billion bn milliarden млрд مليار; 1e12 trillion"""
_SCALES = {
    word: float(scale)
    for scale, *words in map(str.split, fold(_SCALE_WORDS).split(";"))
    for word in words
}
_MONEY_SCALES = _SCALES | {"k": 1e3, "m": 1e6, "b": 1e9}
_PARTS = {"half": 2, "third": 3, "thirds": 3, "quarter": 4, "quarters": 4, "fourths": 4}
_ROUGHLY = listed(
    "about around approximately approx roughly nearly almost over ~ ≈ etwa ungefähr около"
)
_STARTS = {*_SMALL, *_SCALES, *CURRENCY_SIGNS, "half", "minus", "negative", "noon", "midnight", "a"}
_GROUPED = re.compile(r"-?[1-9]\d{0,2}(?:(?:,\d\d)*(?:,\d{3})+|(?:[ ']\d{3})+)(?:\.\d+)?")
_GROUPED_BY_DOTS = re.compile(r"-?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d+)?")
_MOST_EXACT_DIGITS = 15


def may_start_quantity(word: str) -> bool:
    """Whether a quantity could start at this word. A quick test, to skip `read_quantity`."""
    return word in _STARTS or (word[-1].isdigit() and not word[0].isalpha())


def read_quantity(words: Sequence[str], start: int, english: bool) -> tuple[Quantity, int] | None:
    """The quantity starting at `start` in folded `words` and the next index, or `None`."""
    if clock := _read_clock(words, start):
        return clock
    sign = -1 if words[start] in ("minus", "negative") else 1
    first = start + (sign < 0)
    money = word_at(words, first) in CURRENCY_SIGNS
    number = _read_number(words, first + money, english, money)
    if number is None:
        return None
    value, at = number
    unit, at = read_unit(words, at)
    if money and not unit.dimension:
        unit = read_unit(words, first)[0]
    elif unit == Unit() and not is_year(Quantity(value)):
        noun = word_at(words, at)
        unit = COUNT if len(noun) > 3 and noun.endswith("s") and noun not in STOP_WORDS else unit
    # "$2.48 million" and "3.4%" are rounded too, but version 3.1 is not.
    decimal = re.search(r"\.\d*[1-9]$", words[first + money]) and (unit.measures() or value >= 1e6)
    slack = _rounding(value) if decimal or word_at(words, start - 1) in _ROUGHLY else 0.0
    return Quantity(sign * value, unit, slack), at


def _read_clock(words: Sequence[str], at: int) -> tuple[Quantity, int] | None:
    word, after = words[at], word_at(words, at + 1).replace(".", "")
    if word in ("noon", "midnight"):
        return Quantity(12 * (word == "noon"), CLOCK), at + 1
    halved = after in ("am", "pm")
    if not (re.fullmatch(TIME, word) or (halved and word.isdecimal() and len(word) < 3)):
        return None
    hours = sum(int(part) / 60**place for place, part in enumerate(word.split(":")))
    return Quantity(hours % 12 + 12 * (after == "pm") if halved else hours, CLOCK), at + 1 + halved


def _read_number(
    words: Sequence[str], start: int, english: bool, money: bool
) -> tuple[float, int] | None:
    scales = _MONEY_SCALES if money else _SCALES
    word, after = word_at(words, start), word_at(words, start + 1)
    if word == "half":
        return 0.5, start + 1 + (after in ("a", "an"))
    current = 1 if word == "a" and (after in scales or after in _PARTS) else _SMALL.get(word)
    if current is None and (current := _parse_digits(word, english)) is None:
        if word not in scales or word in ("k", "m", "b"):
            return None
        current, start = 1, start - 1
    if after in _PARTS and not word[0].isdigit():
        return current / _PARTS[after], start + 2
    return _accumulate(words, start + 1, current, scales)


def _accumulate(
    words: Sequence[str], at: int, current: float, scales: dict[str, float]
) -> tuple[float, int]:
    """Carry on through the words that continue a number, as in "two hundred and six"."""
    total, last = 0.0, min(len(words), at + 24)
    while at < last:
        word, before, after = words[at], words[at - 1], word_at(words, at + 1)
        if word in scales:
            scale = scales[word]
            if scale >= 1e4 or (scale == 1e3 and word != "千"):
                total, current = total + (current or 1) * scale, 0
            else:
                current += (current % 100 or 1) * scale - current % 100
        elif word in _SMALL and before in _SMALL and 13 <= current <= 20 and _SMALL[word] >= 10:
            current = current * 100 + _SMALL[word]  # a year: "nineteen sixty-nine"
        elif word in _SMALL and _continues(before, _SMALL[word]):
            current += _SMALL[word]
        elif tuple(words[at : at + 3]) == ("and", "a", "half"):
            current, at = current + 0.5, at + 2
        elif re.fullmatch("[1-7]/[2-8]", word) and before.isdigit():
            current += int(word[0]) / int(word[2])
        elif not (word in ("and", ",") and before in scales and after in _SMALL):
            break
        at += 1
    return total + current, at


def _continues(before: str, value: int) -> bool:
    tens = _SMALL.get(before, 0) >= 20 and 0 < value < 10
    return tens or before in _SCALES or before in ("and", ",", "零")


def _parse_digits(word: str, english: bool) -> float | None:
    """The value of a numeral. None for a version or an identifier, which is compared as text."""
    if not word[-1:].isdigit() or word[0].isalpha() or len(word) > 30:
        return None
    if word.isdigit() and (len(word) > _MOST_EXACT_DIGITS or (word[0] == "0" and len(word) > 2)):
        return None
    dotted = not english or word.endswith(".000") or word.count(".") > 1 or "," in word
    if dotted and _GROUPED_BY_DOTS.fullmatch(word):
        word = word.replace(".", "")
    elif _GROUPED.fullmatch(word):
        word = re.sub("[, ']", "", word)
    top, _, bottom = re.sub(r"\s?[x×*]\s?10\^", "e", word).replace(",", ".").partition("/")
    try:
        value = float(top.replace(" ", "")) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        return None
    return value if abs(value) < 1e200 else None


def _rounding(value: float) -> float:
    """How far a rounded value may be off: under half a step of its last non-zero digit."""
    digits, exponent = f"{abs(value):.11e}".split("e")
    step = 10.0 ** (int(exponent) - len(digits.rstrip("0")) + 2)
    return 0.0 if is_year(Quantity(value)) else min(0.499 * step, 0.05 * abs(value))


def is_year(quantity: Quantity) -> bool:
    """Whether a number could be a year."""
    return quantity.unit == Unit() and quantity.value % 1 == 0 and 1000 <= quantity.value <= 2100
