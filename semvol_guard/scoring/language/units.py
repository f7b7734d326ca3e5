"""Units of measure, and when two quantities are the same."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from semvol_guard.scoring.language.lexicon import fold, stem


class Unit(NamedTuple):
    """A unit of measure. `x` of it is `x * size + zero` in its dimension's base unit."""

    dimension: str = ""
    size: float = 1.0
    zero: float = 0.0

    def measures(self) -> bool:
        """Whether it is a unit of measure, and not a count of things or no unit at all."""
        return self.dimension not in ("", "count")


class Quantity(NamedTuple):
    """A number with its unit. `slack` is how far it may have been rounded."""

    value: float
    unit: Unit = Unit()
    slack: float = 0.0

    def base(self) -> float:
        """The value in the base unit."""
        return self.value * self.unit.size + self.unit.zero


# Each unit is its size in the dimension's base unit, then its names.
_TABLE = {
    "length": """1 m metre meter метр متر 米 メートル; 1e3 km kilometre kilometer км километр
        километров كيلومتر كم 公里 千米 キロメートル; .01 cm centimetre centimeter см 厘米; 1e-3 mm
        millimetre millimeter мм; 1e-6 μm micron micrometre micrometer; 1e-9 nm nanometre nanometer;
        1609.344 mi mile meilen миль 英里; .3048 ft foot feet; .0254 inch; .9144 yd yard""",
    "mass": """1 g gram gramme gramm; 1e3 kg kilogram kilo kilogramm кг 公斤 千克; 1e-3 mg milligram
        мг; 1e-6 mcg μg microgram; 453.59237 lb lbs pound; 28.349523 oz ounce; 1e6 tonne ton""",
    "time": """1 s sec second sekunden 秒; 1e-3 ms millisecond; 60 min minute minuten минут 分钟;
        3600 h hr hrs hour stunden часов 小时; 86400 day tage tagen дней 天; 604800 week wochen;
        2629800 month monate; 31557600 yr yrs year jahre лет; 315576000 decade""",
    "length*3": """1e-3 l litre liter; 1e-6 ml millilitre milliliter cc; 3.785412e-3 gal gallon;
        2.36588e-4 cup; 4.92892e-6 tsp teaspoon; 1.47868e-5 tbsp tablespoon; 4.73176e-4 pint""",
    "length*2": "1e4 ha hectare; 4046.856 acre",
    "length/time": ".44704 mph; .27777778 kph kmh; .514444 knot",
    "data": """1 byte; .125 bit; 1e3 kb kilobyte; 1e6 mb megabyte; 1e9 gb gigabyte; 1e12 tb
        terabyte; 1024 kib; 1048576 mib; 1073741824 gib""",
    "data/time": "125 kbps; 125e3 mbps; 125e6 gbps",
    "frequency": "1 hz hertz; 1e3 khz kilohertz; 1e6 mhz megahertz; 1e9 ghz gigahertz",
    "power": "1 w watt; 1e3 kw kilowatt; 1e6 mw megawatt; 1e9 gw gigawatt; 745.7 hp horsepower",
    "energy": "1 j joule; 1e3 kj kilojoule; 4184 kcal calorie kilocalorie; 3.6e6 kwh",
    "pressure": "1 pa pascal; 1e3 kpa; 100 hpa; 1e5 bar; 101325 atm; 6894.757 psi; 133.322 mmhg",
    "voltage": "1 v volt; 1e3 kv kilovolt; 1e-3 mv millivolt",
    "current": "1 amp ampere; 1e-3 ma milliamp",
    "share": ".01 % percent pct prozent процентов",
    "temperature": "1 k kelvin",
    "dollar": "1 $ usd dollar buck долларов; .01 ¢ cent",
    "euro": "1 € eur euro евро",
    "sterling": "1 £ gbp sterling quid; .01 pence",
    "yen": "1 ¥ jpy yen 円",
    "yuan": "1 cny rmb yuan 元",
    "rupee": "1 ₹ inr rs rupee",
    "rouble": "1 ₽ rub rouble ruble рублей",
    "franc": "1 chf franc",
    "cad": "1 cad",
    "aud": "1 aud",
}
_UNITS = {
    stem(fold(name)): Unit(dimension, float(size))
    for dimension, units in _TABLE.items()
    for size, *names in map(str.split, units.split(";"))
    for name in names
}
_UNITS |= dict.fromkeys(("c", "celsius", "centigrad"), Unit("temperature", 1, 273.15))
_UNITS |= dict.fromkeys(("f", "fahrenheit"), Unit("temperature", 5 / 9, 459.67 * 5 / 9))
_POWERS = {"square": 2, "sq": 2, "cubic": 3, "^2": 2, "^3": 3}
_DEGREES = ("°", "degree", "degrees", "grad", "градусов", "度")
_CONVERSION_ERROR = 0.01
CURRENCY_SIGNS = frozenset(("$", "€", "£", "¥", "₹", "₽", "usd", "eur", "gbp", "chf", "inr", "jpy"))
CLOCK = Unit("clock")
COUNT = Unit("count")


def word_at(words: Sequence[str], at: int) -> str:
    """The word at an index, or "" beyond either end."""
    return words[at] if 0 <= at < len(words) else ""


def read_unit(words: Sequence[str], at: int) -> tuple[Unit, int]:
    """The unit that starts at `words[at]` (`Unit()` if none does), and the index after it."""
    unit, end = _read_simple(words, at)
    if end > at and word_at(words, end) in ("per", "/", "an", "a"):
        divisor, after = _read_simple(words, end + 1)
        # "$49 a month" is still $49, but 60 km an hour is not 60 km.
        recurs = divisor.dimension == "time" and unit.dimension not in ("length", "data")
        if divisor.dimension and not recurs:
            return Unit(f"{unit.dimension}/{divisor.dimension}", unit.size / divisor.size), after
    return unit, end


def _read_simple(words: Sequence[str], start: int) -> tuple[Unit, int]:
    word = word_at(words, start)
    if (word, word_at(words, start + 1)) == ("per", "cent"):
        return _UNITS["%"], start + 2
    at = start + (word in _POWERS or word in (*_DEGREES, "us", "u.s."))
    unit = _UNITS.get(stem(word_at(words, at)))
    if unit is None or (word in _DEGREES and unit.dimension != "temperature"):
        return Unit(), start + (word in _DEGREES)
    after = word_at(words, at + 1)
    if power := _POWERS.get(word) or (after.startswith("^") and _POWERS.get(after)):
        return Unit(f"{unit.dimension}*{power}", unit.size**power), at + 1 + after.startswith("^")
    return unit, at + 1


def same_quantity(first: Quantity, second: Quantity) -> bool:
    """Whether two quantities are equal, allowing for conversion, rounding or a missing unit."""
    if first.unit == second.unit or Unit() in (first.unit, second.unit):
        slack = max(first.slack, second.slack)
        if math.isclose(first.value, second.value, rel_tol=1e-14, abs_tol=slack):
            return True
    dimensions = {first.unit.dimension, second.unit.dimension}
    if first.unit == second.unit or (len(dimensions) > 1 and dimensions != {"", "share"}):
        return False
    slack = max(first.slack * first.unit.size, second.slack * second.unit.size)
    if dimensions == {"temperature"}:
        return abs(first.base() - second.base()) <= max(slack, 0.3)
    return math.isclose(first.base(), second.base(), rel_tol=_CONVERSION_ERROR, abs_tol=slack)
