"""Read a date, however it is spelt, as its parts: "july", "day 20" and "1969"."""

from __future__ import annotations

import re
from collections.abc import Sequence

from semvol_guard.scoring.language.lexicon import fold
from semvol_guard.scoring.language.numerals import is_year, may_start_quantity, read_quantity
from semvol_guard.scoring.language.units import word_at

NUMERIC_DATE = (
    r"(?:\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.]\d{4}|\d{1,2}/\d{1,2}/\d\d)(?!\d)"
    r"|(?:\d{4}年)?\d{1,2}月(?:\d{1,2}[日号])?"
)

_MONTHS = [
    fold(names).split()
    for names in (
        "january jan januar janvier enero января январь يناير",
        "february feb februar février febrero февраля февраль فبراير",
        "march mar märz marzo марта март مارس",
        "april apr avril abril апреля апрель أبريل",
        "may mai mayo мая май مايو",
        "june jun juni juin junio июня июнь يونيو",
        "july jul juli juillet julio июля июль يوليو",
        "august aug août agosto августа август أغسطس",
        "september sep sept septembre septiembre сентября сентябрь سبتمبر",
        "october oct oktober octobre octubre октября октябрь أكتوبر",
        "november nov novembre noviembre ноября ноябрь نوفمبر",
        "december dec dezember décembre diciembre декабря декабрь ديسمبر",
    )
]
_MONTH_NAMES = {name: names[0] for names in _MONTHS for name in names}
_FILLERS = frozenset(("of", "the", "de", ".", ",", "er"))
_NUMERIC_DATE = re.compile(NUMERIC_DATE)


def may_start_date(word: str) -> bool:
    """Whether a date could start at this word. A quick test, so most words skip `read_date`."""
    return word in _MONTH_NAMES or word[0].isdigit() or may_start_quantity(word)


def read_date(words: Sequence[str], start: int, english: bool) -> tuple[list[str], int] | None:
    """The parts of a date starting at `start` in folded `words` and the next index, or `None`."""
    if _NUMERIC_DATE.fullmatch(word_at(words, start)):
        return _numeric_parts(words[start], english), start + 1
    if _MONTH_NAMES.keys().isdisjoint(words[start : start + 5]):
        return None
    day, at = _read_part(words, start, year=False)
    at = _skip(words, at) if day else at
    month = _MONTH_NAMES.get(word_at(words, at))
    if month is None:
        return None
    day, end = (day, at + 1) if day else _read_part(words, at + 1, year=False)
    year, end = _read_part(words, end, year=True)
    if not day and not year and (words[at] != month or month in ("may", "march")):
        return None
    return [part for part in (month, day, year) if part], end


def _skip(words: Sequence[str], at: int) -> int:
    return next((to for to in range(at, at + 3) if word_at(words, to) not in _FILLERS), at)


def _read_part(words: Sequence[str], start: int, *, year: bool) -> tuple[str, int]:
    at = _skip(words, start)
    found = read_quantity(words, at, english=True) if at < len(words) else None
    if found and not found[0].unit.measures():
        value, end = found[0].value, found[1]
        if year and is_year(found[0]):
            return f"{value:.0f}", end
        if not year and value % 1 == 0 and 1 <= value <= 31:
            return f"day {value:.0f}", end
    return "", start


def _numeric_parts(word: str, english: bool) -> list[str]:
    fields = re.findall(r"\d+", word)
    year = ""
    if len(fields[0]) == 4:
        year = fields.pop(0)
    elif len(fields) == 3:
        year = fields.pop()
        year = year if len(year) == 4 else ("19" if int(year) > 50 else "20") + year
        if int(fields[1]) <= 12 and (int(fields[0]) > 12 or "." in word or not english):
            fields.reverse()
    month, *day = map(int, fields)
    name = _MONTHS[month - 1][0] if 1 <= month <= 12 else f"month {month}"
    return [name, *(f"day {number}" for number in day), *filter(None, [year])]
