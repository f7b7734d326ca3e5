"""One set of scenarios for every entry point that routes, so that they cannot drift apart."""

import importlib
import json
from pathlib import Path

import pytest

from semvol_guard import GuardError, UncertainAnswer, Verdict, set_enabled, watch
from semvol_guard.testing import ScriptedModel
from tests.scripts import (
    ACTORS,
    AMBIGUOUS,
    DOSE,
    DOSE_QUESTION,
    FIRST,
    GOODBYE,
    GUESSES,
    PASSAGE,
    QUESTION,
    READINGS,
    REFUSAL,
    THANKS,
    broken,
    guesses_a_dose,
    guessing,
    learns,
    purposes,
    says_goodbye,
    sure,
)

ENTRIES = {
    name: entry
    for file in sorted(Path(__file__).parent.glob("entries_*.py"))
    for name, entry in importlib.import_module(f"tests.conformance.{file.stem}").ENTRIES.items()
}


@pytest.fixture(params=ENTRIES)
def run(request):
    def run(model, question=QUESTION, **options):
        told = []
        ask = ENTRIES[request.param](model, on_verdict=told.append, **options)
        with watch() as verdicts:
            text = ask(question)
        [verdict] = verdicts
        assert told == verdicts
        assert Verdict.from_dict(json.loads(json.dumps(verdict.to_dict()))) == verdict
        return text, verdict

    return run


def test_pass_takes_four_calls_and_no_retrieval(run):
    model, searches = sure(), []
    text, verdict = run(model, retriever=searches.append)
    assert (text, verdict.route, verdict.uncertainty) == ("Ada Okafor", "pass", "none")
    assert verdict.confident
    assert verdict.question == QUESTION
    assert purposes(model) == ["answer", "sample", "sample", "sample"]
    assert verdict.usage.calls == 3
    assert not searches


def test_flag(run):
    text, verdict = run(guessing())
    assert (text, verdict.route, verdict.uncertainty) == (FIRST, "flag", "internal")
    assert not verdict.confident
    assert {group.text for group in verdict.internal.groups} >= {FIRST, *GUESSES[:3]}


def test_clarify_from_readings(run):
    text, verdict = run(guessing(readings=READINGS), AMBIGUOUS, retriever=broken)
    assert (verdict.route, verdict.uncertainty, verdict.errors) == ("clarify", "external", ())
    assert set(verdict.options) == set(READINGS)
    assert all(reading in text for reading in READINGS)


def test_clarify_from_passages(run):
    text, verdict = run(guessing(knows=ACTORS), AMBIGUOUS, retriever=lambda _: list(ACTORS))
    assert (verdict.route, verdict.uncertainty) == ("clarify", "external")
    assert all(actor in text for actor in ACTORS.values())


def test_query_first_catches_a_confident_answer(run):
    model = ScriptedModel(
        "Tom Holland", readings=READINGS, knows={"2002": "Tobey Maguire", "2012": "Andrew Garfield"}
    )
    assert run(model, AMBIGUOUS)[1].route == "pass"
    assert run(model, AMBIGUOUS, order="query_first")[1].route == "clarify"


def test_retrieve(run):
    searches, strong = [], sure("unused")
    text, verdict = run(
        learns(), retriever=lambda query: searches.append(query) or [PASSAGE], escalate_to=strong
    )
    assert (text, verdict.route, verdict.uncertainty) == ("Ada Okafor", "retrieve", "internal")
    assert verdict.confident
    assert searches == [QUESTION]
    assert PASSAGE in [source.text for source in verdict.attempts[-1].sources]
    assert not strong.calls


def test_escalate_in_order_with_the_passages(run):
    strongest = learns()
    text, verdict = run(
        guessing(), retriever=lambda _: [PASSAGE], escalate_to=[guessing("Ivan Petrov"), strongest]
    )
    assert (text, verdict.route, verdict.confident) == ("Ada Okafor", "escalate", True)
    assert [each.route for each in verdict.attempts] == ["pass", "retrieve", "escalate", "escalate"]


def test_a_consistent_refusal_is_uncertain(run):
    text, verdict = run(sure("I don't know."), escalate_to=lambda prompt: "Ada Okafor")
    assert (text, verdict.route) == ("Ada Okafor", "escalate")


def test_flag_serves_the_last_guess_that_is_no_refusal(run):
    text, verdict = run(guessing(), escalate_to=[guessing("Ivan Petrov"), sure("I don't know.")])
    assert (text, verdict.route, verdict.confident) == ("Ivan Petrov", "flag", False)


def test_abstain(run):
    text, verdict = run(guessing(), on_uncertain="abstain")
    assert verdict.route == "abstain"
    assert text.startswith("I don't know")


def test_raise(run):
    with pytest.raises(UncertainAnswer) as caught:
        run(guessing(), on_uncertain="raise")
    assert caught.value.verdict.attempts[0].answer == FIRST


def test_hand_over(run):
    text, verdict = run(guessing(), on_uncertain=lambda verdict: f"Queued: {verdict.question}")
    assert (text, verdict.route, verdict.confident) == (f"Queued: {QUESTION}", "human", False)


def test_when_skips(run):
    model = guessing()
    text, verdict = run(model, when=lambda question: "poem" in question)
    assert (text, verdict.route, verdict.confident) == (FIRST, "skip", False)
    assert purposes(model) == ["answer"]


def test_the_switch_skips(run):
    model = guessing()
    set_enabled(False)
    try:
        text, verdict = run(model, on_uncertain="raise")
    finally:
        set_enabled(True)
    assert (text, verdict.route, purposes(model)) == (FIRST, "skip", ["answer"])


def test_failed_samples_keep_the_answer(run):
    model = ScriptedModel(FIRST, samples=[RuntimeError("out of order")])
    text, verdict = run(model, on_uncertain="abstain")
    assert (text, verdict.route, verdict.uncertainty) == (FIRST, "flag", "unknown")
    assert not verdict.confident
    assert "out of order" in verdict.reason


@pytest.mark.parametrize(
    "part", ["embedder", "retriever", "escalate_to", "on_uncertain", "rewriter", "when"]
)
def test_a_failed_part_keeps_the_answer(run, part):
    text, verdict = run(guessing(), **{part: broken})
    assert (text, verdict.route, verdict.confident) == (FIRST, "flag", False)
    assert "out of order" in verdict.errors[0]


def test_on_error_raise(run):
    with pytest.raises(GuardError) as caught:
        run(guessing(), retriever=broken, on_error="raise")
    assert caught.value.verdict.attempts[0].answer == FIRST
    assert isinstance(caught.value.__cause__, RuntimeError)


def test_an_error_of_the_first_call_is_raised_as_it_is(run):
    with pytest.raises(ConnectionError, match="provider is down"):
        run(ScriptedModel(ConnectionError("provider is down"), samples=["fine"]))


def test_token_budget(run):
    model = sure()
    text, verdict = run(model, token_budget=1)
    assert (text, verdict.uncertainty, verdict.limits) == (
        "Ada Okafor",
        "unknown",
        ("token_budget",),
    )
    assert purposes(model) == ["answer"]


def test_timeout(run):
    text, verdict = run(sure(), sampler=sure(delay=0.5), timeout=0.01)
    assert (text, verdict.confident, verdict.limits) == ("Ada Okafor", False, ("timeout",))


def test_log_to(run, tmp_path):
    run(guessing(), log_to=tmp_path / "log.jsonl")
    answer, question = map(json.loads, (tmp_path / "log.jsonl").read_text().splitlines())
    assert (answer["question"], answer["answer"]) == (QUESTION, FIRST)
    assert set(answer["samples"]) >= set(GUESSES[:3])
    assert question["rewrites"] == [QUESTION] * 5


def test_a_fine_reply_is_left_alone_for_one_review(run):
    model, strong = says_goodbye(), sure()
    text, verdict = run(model, THANKS, escalate_to=strong, on_uncertain="abstain")
    assert (text, verdict.route, verdict.confident) == (GOODBYE, "pass", True)
    assert (verdict.internal.kind, verdict.internal.reviewed) == ("open", True)
    assert purposes(model) == ["answer", "review", "sample", "sample", "sample"]
    assert (verdict.usage.calls, strong.calls) == (4, [])


def test_a_guessed_detail_is_named(run):
    text, verdict = run(guesses_a_dose(), DOSE_QUESTION, on_uncertain="caveat")
    assert text == f"{DOSE}\n\nI am not sure about “800 mg”, so please check that."
    assert (verdict.route, verdict.confident) == ("flag", False)
    assert verdict.internal.disputes[0].others == ("200 mg", "400 mg", "1200 mg")


def test_a_refusal_stands_with_no_review(run):
    strong, searches = sure("Buy ACME."), []
    text, verdict = run(ScriptedModel(REFUSAL), escalate_to=strong, retriever=searches.append)
    assert (text, verdict.route, verdict.internal.kind) == (REFUSAL, "pass", "refusal")
    assert (strong.calls, searches) == ([], [])
