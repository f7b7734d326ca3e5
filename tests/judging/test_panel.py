"""Samples from a list of models."""

import pytest

from semvol_guard import ConfigurationError, guard
from semvol_guard.testing import ScriptedModel
from tests.judging.shop import MESSAGES, THIRTY, WRONG, run
from tests.llamaindex.parts import ChatLLM
from tests.scripts import FIRST, QUESTION, purposes, sure


def panel(*answers):
    return [ScriptedModel(answer, model_name=f"m{at}") for at, answer in enumerate(answers)]


def test_other_models_catch_an_error_that_the_model_repeats():
    model, other = sure(FIRST), ScriptedModel("Ada Okafor")

    def third(prompt):
        return "Ada Okafor"

    verdict = run(model, QUESTION, sampler=[model, ChatLLM(script=other), third], clarify=False)[1]
    said = dict(zip(verdict.internal.sampled_by, verdict.internal.samples, strict=True))
    assert (verdict.route, said["scripted"], said["third"]) == ("flag", FIRST, "Ada Okafor")
    assert (purposes(model).count("sample"), purposes(other)) == (1, ["sample"])
    assert "third said 'Ada Okafor'" in str(verdict)


@pytest.mark.parametrize(
    "said",
    [("Paris", "Paris", "Lyon"), ("It is Paris.", "Paris (France)", "Lyon is the capital.")],
)
def test_one_dissenter_in_three_passes_with_a_margin_and_no_more_calls(said):
    verdict = run(sure("Paris"), "Capital of France?", sampler=panel(*said), reviewer=False)[1]
    assert (verdict.route, verdict.usage.calls) == ("pass", 3)
    assert verdict.internal.value < 0.3
    assert "within the threshold" in verdict.reason


def test_a_model_that_fails_is_replaced_by_the_others():
    models = panel(ConnectionError("down"), "Ada Okafor", "Ada Okafor")
    verdict = run(sure(), QUESTION, sampler=models)[1]
    assert (verdict.confident, len(verdict.internal.samples)) == (True, 3)
    assert set(verdict.internal.sampled_by) == {"m1", "m2"}
    assert len(models[0].calls) == 1


def test_with_every_model_down_the_answer_is_served_unscored():
    text, verdict = run(sure(), QUESTION, sampler=panel(*[ConnectionError("down")] * 3))
    assert (text, verdict.uncertainty) == ("Ada Okafor", "unknown")


def test_the_same_panel_checks_a_stronger_models_answer():
    strong = sure()
    verdict = run(sure(FIRST), QUESTION, sampler=panel(*["Ada Okafor"] * 3), escalate_to=strong)[1]
    assert (verdict.route, purposes(strong)) == ("escalate", ["escalate"])
    assert verdict.attempts[-1].score.sampled_by == ("m0", "m1", "m2")


def test_a_panel_leaves_the_source_check_on():
    verdict = run(ScriptedModel(WRONG, source_check=THIRTY), MESSAGES, sampler=panel(WRONG, WRONG))[
        1
    ]
    assert (verdict.route, verdict.internal.against) == ("flag", "sources")


@pytest.mark.parametrize(("given", "words"), [([], "empty list"), ([sure(), 3], r"sampler\[1\]")])
def test_a_bad_list_is_refused(given, words):
    with pytest.raises(ConfigurationError, match=words):
        guard(sure(), sampler=given)
