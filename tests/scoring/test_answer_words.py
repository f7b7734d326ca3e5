import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from semvol_guard.scoring.language.units import same_quantity
from semvol_guard.scoring.language.words import content_words, key_facts, tokenize


def same(first, second):
    [a], [b] = ([t.quantity for t in tokenize(text) if t.quantity] for text in (first, second))
    return same_quantity(a, b)


@given(st.integers(-(10**13), 10**13))
def test_separators_do_not_change_a_number(number):
    for spelling in (f"{number:,}", f"{number:,}".replace(",", " "), f"{number:,}.00"):
        assert key_facts(spelling) == {str(number)}
    assert not same(str(number), str(number + 1))


@given(st.dates(datetime.date(1100, 1, 1), datetime.date(2100, 1, 1)))
def test_formats_do_not_change_a_date(date):
    formats = ["%B %d, %Y", "%d %b %Y", "%m/%d/%Y", "%d.%m.%Y", "%Y年%m月%d日"]
    assert {key_facts(date.strftime(form)) for form in formats} == {key_facts(date.isoformat())}
    assert key_facts(str(date)) != key_facts(str(date + datetime.timedelta(1)))


@pytest.mark.parametrize(
    "pair",
    [
        "one thousand, nine hundred and fifty-one=1951",
        "twenty-first=21st",
        "two thirds=2/3",
        "1½=1.5",
        "3×10⁸ m/s=300,000 km per second",
        "about 300,000 km=299,792 km",
        "三万五千=35k",
        "$2.48 million=$2,481,937",
        "-$50=minus 50 dollars",
        "10 km²=1,000 hectares",
        "noon=12:00",
    ],
)
def test_the_same_quantity(pair):
    assert same(*pair.split("="))


@pytest.mark.parametrize("pair", ["5 kg=5 lb", "60 km=60 km/h", "-3=3", "8,848 m=8,849 m", "$5=€5"])
def test_different_quantities(pair):
    assert not same(*pair.split("="))


def test_a_weekday_is_a_fact_of_its_own():
    assert key_facts("on 3 March") < key_facts("on Monday, 3 March")
    assert key_facts("on Monday, 3 March") != key_facts("on Friday, 3 March")


def test_words_are_normalised_and_facts_are_among_them():
    text = "She visited the cafés of São Paulo in 1999."
    assert content_words(text) == content_words("visiting a cafe, sao paulo, 1999")
    assert key_facts(text) == content_words("São Paulo 1999")


def test_another_languages_stop_words_stay_words_in_english():
    assert content_words("war") <= content_words("They die in the war.")
    assert content_words("Die Stadt war das Ziel.") == content_words("Stadt Ziel")
