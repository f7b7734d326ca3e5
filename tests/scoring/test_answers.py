import json
import pickle
import re
from itertools import cycle, islice
from pathlib import Path

import pytest
from hypothesis import assume, given, seed
from hypothesis import strategies as st
from langchain_core.messages import AIMessage

from semvol_guard import ConfigurationError, InputError, ScoringError, score
from semvol_guard.scoring.answers.refusals import is_refusal, kind_of
from semvol_guard.scoring.limits import MAX_CHARACTERS, MAX_SAMPLES
from semvol_guard.scoring.scorer import Scorer
from semvol_guard.scoring.stopping import first_draw, next_draw
from tests.calibration.replaying import replay
from tests.scoring.cases import read_cases

CASES = read_cases("hard_cases.txt") + read_cases("guesses.txt")
REPLIES = Path(__file__).with_name("refusals.txt").read_text(encoding="utf-8").splitlines()[1:]
PIECES = [
    *["Paris", "not ", "1,000", "3/0", "1e999", "$", " km", "per ", "May ", "99/99/9999", "half"],
    *["<think>", "</think>", '{"a":', "[", "]", "}", "(", ")", "```", "\n- ", "Answer:", "So "],
    *[" and ", ", ", ". ", " ", "万", "は", "٣", "²", "\ud83d", "\x00", "I don't know", "Yes"],
]
texts = st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=8).map("".join)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.kind)
def test_hard_cases_whichever_text_is_served(case):
    for start in range(len(case.texts)):
        answer, *samples = islice(cycle(case.texts), start, start + 21)
        for count in (3, 20):
            assert score(answer, samples[:count], case.question).uncertain != case.agree
        assert replay(Scorer(), answer, samples, case.question).uncertain != case.agree


@pytest.mark.parametrize("case", read_cases("left_to_review.txt"), ids=lambda case: case.question)
def test_agreement_that_words_do_not_show_is_never_flagged_without_asking_for_a_review(case):
    flagged = 0
    for start in range(len(case.texts)):
        answer, *samples = islice(cycle(case.texts), start, start + 4)
        compared = Scorer().compare(answer, samples, case.question)
        if Scorer().unreviewed(compared).uncertain:
            flagged += 1
            assert compared.needs_review
    assert flagged, "The words now show it, so the case belongs in hard_cases.txt."


@pytest.mark.parametrize("line", REPLIES)
def test_refusals_are_told_from_hedged_answers(line):
    refusal, text = line[0] == "-", line[2:]
    assert is_refusal(text) == refusal
    assert score(text, [text] * 3).uncertain == (kind_of(text) == "unknown")


@pytest.mark.parametrize("text", ["", " \n", "<think>cut off", "{}", '{"answer": "I don\'t know"}'])
def test_nothing_said_is_uncertain(text):
    assert score(text, [text] * 3).value == 1


@pytest.mark.parametrize("count", [1, 3, 20, MAX_SAMPLES])
def test_samples_that_agree_only_with_each_other_are_uncertain(count):
    assert score("It is Lyon.", ["It is Paris."] * count).uncertain


def test_groups_count_the_answer_and_pool_refusals():
    result = score("Paris", ["Lyon", "It's Paris.", "No idea.", "I don't know", "paris"])
    assert result.groups == (("Paris", 3), ("No idea.", 2), ("Lyon", 1))


def test_the_json_fields_that_differ_are_named():
    def order(price, note):
        return json.dumps({"id": 7, "items": [{"price": price}], "note": note})

    same = ["Leave it with the neighbour at number 4.", "Please leave it with the neighbour at 4."]
    result = score(order(5, same[0]), [order(6, same[1]), order(7, same[0]), order(8, same[1])])
    assert result.uncertain
    assert result.fields == ("items[0].price",)


def test_a_prompt_that_holds_the_answer_serves_as_the_question():
    prompt = "Paris is the capital. Lyon lies on the Rhone. " * 20 + "What is the capital?"
    assert not score("Paris", ["It is Paris.", "The capital is Paris."], prompt).uncertain
    assert score("Paris", ["It is Lyon.", "The capital is Lyon."], prompt).uncertain


def test_one_changed_number_amid_a_very_long_text_counts():
    filler = " ".join(f"Crate {number} was checked at the gate." for number in range(1000))
    long = [f"{filler} The toll is {toll} euros. {filler}" for toll in (5, 6, 7, 8)]
    assert score(long[0], long[1:]).uncertain


@given(texts, st.lists(texts, min_size=1, max_size=4), st.none() | texts)
def test_any_text_scores_from_0_to_1(answer, samples, question):
    result = score(answer, samples, question)
    assert 0 <= result.value <= 1
    assert sum(group.count for group in result.groups) == len(samples) + 1


@seed(1)
@given(st.sampled_from(CASES), st.lists(texts, max_size=2), st.randoms())
def test_the_order_of_the_samples_changes_no_score(case, others, random):
    answer, *samples = random.sample([*case.texts, *others], len(case.texts) + len(others))
    shuffled = random.sample(samples, len(samples))
    before, after = (score(answer, each, case.question).value for each in (samples, shuffled))
    assert after == pytest.approx(before, abs=1e-8)


@seed(1)
@given(texts | st.sampled_from([t for case in CASES for t in case.texts]), st.none() | texts)
def test_identical_answers_agree(answer, question):
    # Only a reply that says that it does not know, or that says nothing, is exempt.
    assume(not re.search(r"know|<think>|{\s*}", answer) and re.search(r"\w\W*$", answer))
    assume(not answer.rstrip(" .,\n()`\x00").endswith(("</think>", "_")))
    assert score(answer, [answer] * 3, question).value == 0


@pytest.mark.parametrize(
    ("answer", "samples", "message"),
    [
        ("a", "abc", "not one string"),
        ("a", [], "samples is empty"),
        ("a", None, "list of strings, not NoneType"),
        (None, ["a"], "answer must be a string"),
        ("a", ["a", AIMessage("a")], r"samples\[1\] must be a string.*Pass its text"),
        ("a", cycle("a"), f"limit of {MAX_SAMPLES}"),
        pytest.param("a" * (MAX_CHARACTERS + 1), ["a"], "the limit is", id="too long"),
    ],
)
def test_bad_texts_are_named(answer, samples, message):
    with pytest.raises(InputError, match=message):
        score(answer, samples)


@pytest.mark.parametrize("option", [{"scorer": "papr"}, {"scorer": 3}, {"threshold": "0.3"}])
def test_bad_options_are_named(option):
    with pytest.raises(ConfigurationError, match=next(iter(option))):
        score("a", ["a"], **option)


class Mismatches:
    name, version, threshold = "mismatches", 2, 0.5

    def __call__(self, answer, samples, question):
        return sum(sample != answer for sample in samples) / len(samples)


def test_a_users_scorer_brings_its_threshold_and_survives_pickling():
    scorer = pickle.loads(pickle.dumps(Scorer(Mismatches())))
    result = scorer.answers("a", ["a", "b", "c", "d"])
    assert (scorer.name, scorer.version) == ("mismatches", 2)
    assert (result.value, result.uncertain) == (0.75, True)


@pytest.mark.parametrize("value", [float("nan"), None, "high"])
def test_a_scorer_that_gives_no_number_fails(value):
    with pytest.raises(ScoringError):
        score("a", ["a"], scorer=lambda *texts: value)


@pytest.mark.parametrize(
    ("samples", "drawn"),
    [
        (["It's Paris.", "The capital of France is Paris.", "paris"], 3),
        (["Lyon", "Nice", "Lille"], 3),
        (["Paris", "Paris", "Lyon"], 8),
    ],
)
def test_only_a_close_call_draws_more(samples, drawn):
    assert len(replay(Scorer(), "Paris", samples * 7, "Capital of France?").samples) == drawn


def test_the_second_look_is_the_last_and_keeps_within_the_limit():
    scorer, close = Scorer(), ["Paris", "Paris", "Lyon"]
    assert next_draw(scorer, scorer.answers("Paris", close), 3, 5) == 2
    assert next_draw(scorer, scorer.answers("Paris", close), 3, 3) == 0
    assert next_draw(scorer, scorer.answers("Paris", close * 2), 3, 20) == 0


def test_the_papers_scorer_takes_all_samples_and_has_no_threshold():
    assert first_draw(Scorer("paper"), 3, 20) == 20
    assert score("a", ["a", "b"], scorer="paper").uncertain is None


def test_the_papers_scorer_refuses_a_script_that_its_embedder_cannot_read():
    with pytest.raises(ScoringError, match="multilingual"):
        score("กรุงเทพ", ["เชียงใหม่", "ภูเก็ต", "ขอนแก่น"], scorer="paper")
