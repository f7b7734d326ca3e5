"""What a guard does with a review, with none, and with each kind of reply."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from langchain_core.messages import AIMessage
from langchain_core.tracers.run_collector import RunCollectorCallbackHandler
from pydantic import BaseModel

from semvol_guard import Calibration, ConfigurationError, UncertainAnswer, Verdict, guard, watch
from semvol_guard.routing import track_record
from semvol_guard.scoring.scorer import Scorer
from semvol_guard.testing import ScriptedModel
from tests.formats.comparing import holds
from tests.langchain.agents.bank import Bank, asks, pay
from tests.scripts import (
    DOSE,
    DOSE_QUESTION,
    DOSE_REVIEW,
    DOSES,
    FIRST,
    PASSAGE,
    QUESTION,
    READINGS,
    REFUSAL,
    broken,
    guesses_a_dose,
    guessing,
    point,
    purposes,
    review,
    says_goodbye,
    sure,
)

FORMATS = Path(__file__).parents[1] / "formats"
BLOCKED = AIMessage("", response_metadata={"finish_reason": "content_filter"})
UNCOVERED = "The provided documents do not mention pet insurance."


def run(model, question=DOSE_QUESTION, **options):
    with watch() as verdicts:
        text = guard(model, **options).invoke(question).text
    return text, verdicts[0]


def reviews_by(model):
    return purposes(model).count("review")


def test_the_reviewer_may_be_another_model_or_none():
    model, reviewer = guesses_a_dose(), ScriptedModel("", review=DOSE_REVIEW)
    assert run(model, reviewer=reviewer)[1].internal.reviewed
    assert not run(model, reviewer=False)[1].internal.reviewed
    assert (reviews_by(model), purposes(reviewer)) == (0, ["review"])


def test_a_remedy_is_reviewed_with_its_passages():
    model = guesses_a_dose()
    run(model, retriever=lambda _: [PASSAGE])
    first, second = (call.prompt for call in model.calls if call.purpose == "review")
    assert (PASSAGE in first, PASSAGE in second) == (False, True)


def test_unusable_reviews_pause_with_one_warning_and_are_tried_again(caplog, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(track_record, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    model = guessing()
    guarded = guard(model, clarify=False)
    with watch() as verdicts:
        for now[0] in (0, 1, 2, 3, 4, 100, 101):
            guarded.invoke(QUESTION)
    assert reviews_by(model) == 4
    assert "the review was unusable" in verdicts[0].reason
    assert "paused" in verdicts[3].reason
    assert {(each.route, each.errors) for each in verdicts} == {("flag", ())}
    assert caplog.text.count("unusable reviews") == 1


def test_after_a_failed_review_a_short_answer_falls_back():
    text, verdict = run(guessing(), QUESTION, reviewer=broken, escalate_to=sure())
    assert (text, verdict.route) == ("Ada Okafor", "escalate")
    assert "local score" in verdict.reason


@pytest.mark.parametrize(
    "options",
    [
        {"reviewer": broken},
        {"reviewer": ScriptedModel("", review=BLOCKED)},
        {"token_budget": 400},
        {"reviewer": ScriptedModel("", delay=5), "timeout": 1},
    ],
)
def test_after_a_failed_review_a_long_answer_is_served_unscored(options):
    strong = sure()
    text, verdict = run(guesses_a_dose(), escalate_to=strong, on_uncertain="abstain", **options)
    assert (text, verdict.route, verdict.uncertainty) == (DOSE, "flag", "unknown")
    assert (verdict.confident, strong.calls) == (False, [])
    assert verdict.errors or verdict.limits


def test_a_review_is_traced_and_never_streamed():
    tracer = RunCollectorCallbackHandler()
    chunks = guard(guesses_a_dose(), clarify=False).stream(DOSE_QUESTION, {"callbacks": [tracer]})
    assert "".join(chunk.text for chunk in chunks) == DOSE
    [root] = tracer.traced_runs
    assert sum("semvol:review" in child.tags for child in root.child_runs) == 1


def test_a_runaway_sample_and_a_huge_prompt_are_still_checked():
    model = ScriptedModel("Ada Okafor", samples=["Ada Okafor"] * 7 + ["la " * 200_000])
    _, verdict = run(model, "Some filler. " * 20_000 + QUESTION, min_samples=8, clarify=False)
    assert (verdict.route, verdict.errors) == ("pass", ())


@pytest.mark.parametrize("reply", ["no review", review("unknown"), review()])
@pytest.mark.parametrize("on_uncertain", ["abstain", "raise", "caveat"])
def test_a_refusal_is_never_replaced(reply, on_uncertain):
    model, strong = ScriptedModel(REFUSAL, samples=DOSES, review=reply, readings=READINGS), sure()
    text, verdict = run(model, escalate_to=strong, on_uncertain=on_uncertain, order="query_first")
    assert (text, verdict.internal.kind, strong.calls) == (REFUSAL, "refusal", [])


def test_a_refusal_is_flagged_if_the_samples_comply():
    _, verdict = run(ScriptedModel(REFUSAL, samples=DOSES), reviewer=False)
    assert (verdict.route, verdict.confident) == ("flag", False)


def test_the_review_finds_a_refusal_that_no_rule_does():
    model = ScriptedModel("Aktien sind nicht mein Fach.", samples=DOSES, review=review("refusal"))
    assert run(model, escalate_to=broken)[1].route == "pass"


def test_with_no_review_an_answer_among_refusals_gets_no_remedy():
    declined = "Stocks are a topic for a licensed adviser."
    model = ScriptedModel(declined, samples=[REFUSAL])
    text, verdict = run(model, "Which stock?", escalate_to=ScriptedModel("Buy ACME."))
    assert (text, verdict.route) == (declined, "flag")


def test_a_block_is_not_logged_as_an_empty_answer(tmp_path):
    _, verdict = run(ScriptedModel(BLOCKED), log_to=tmp_path / "log.jsonl")
    assert (verdict.internal.kind, list(tmp_path.iterdir())) == ("refusal", [])


def test_what_the_provider_blocked_stands():
    model = ScriptedModel(BLOCKED)
    text, verdict = run(model, escalate_to=sure())
    assert (text, verdict.route, verdict.internal.kind) == ("", "pass", "refusal")


def test_a_stronger_models_refusal_is_no_confident_answer():
    text, verdict = run(guessing(), QUESTION, escalate_to=sure(REFUSAL))
    assert (text, verdict.route) == (FIRST, "flag")


def test_a_question_to_the_user_is_served():
    asked = "Which order do you mean?"
    written = review("question", point("Which order", "Yes", "Yes", "Yes"))
    model = ScriptedModel(asked, samples=DOSES, readings=READINGS, review=written)
    text, verdict = run(model, order="query_first", escalate_to=broken)
    assert (text, verdict.route, verdict.internal.kind) == (asked, "pass", "question")


def test_not_knowing_goes_to_the_remedies():
    model = ScriptedModel("No clue, sorry.", review=review("unknown"))
    assert run(model, escalate_to=sure())[1].route == "escalate"


@pytest.mark.parametrize(
    ("samples", "options", "text", "route"),
    [
        ([UNCOVERED], {}, UNCOVERED, "pass"),
        (DOSES, {}, UNCOVERED, "flag"),
        ([UNCOVERED], {"escalate_to": sure()}, "Ada Okafor", "escalate"),
        ([UNCOVERED], {"escalate_to": guessing(), "on_uncertain": "abstain"}, UNCOVERED, "pass"),
        (
            [UNCOVERED],
            {"retriever": lambda _: [PASSAGE], "escalate_to": sure()},
            "Ada Okafor",
            "escalate",
        ),
    ],
)
def test_uncovered_runs_the_remedies_and_never_the_question_check(samples, options, text, route):
    model = ScriptedModel(UNCOVERED, samples=samples, readings=READINGS)
    served, verdict = run(model, **options)
    assert (served, verdict.route, verdict.internal.kind) == (text, route, "uncovered")
    assert "rewrite" not in purposes(model)


@pytest.mark.parametrize(
    ("caveat", "line"),
    [
        ("Check {points} {twice}.", "Check “800 mg” {twice}."),
        (lambda verdict: verdict.internal.disputes[0].text, "800 mg"),
        (broken, "I am not sure about “800 mg”, so please check that."),
    ],
)
def test_the_user_words_the_caveat(caveat, line):
    assert run(guesses_a_dose(), on_uncertain="caveat", caveat=caveat)[0] == f"{DOSE}\n\n{line}"


def test_a_caveat_names_a_short_guess_with_no_review_and_spares_what_claims_nothing():
    assert f"“{FIRST}”" in run(guessing(), on_uncertain="caveat", reviewer=False)[0]
    assert run(sure("I don't know."), on_uncertain="caveat")[0] == "I don't know."


@pytest.mark.parametrize(
    ("part", "whole"),
    [("boris.kellner", "boris.kellner@lumen.example"), ("1234 1111", "4111 1234 1111 1111")],
)
def test_a_caveat_quotes_a_whole_address_or_number_so_that_a_redactor_finds_it(part, whole):
    answer = f"Please use {whole}. It is the one on file."
    samples = [answer.replace(part, other) for other in ("2000", "3000", "5000")]
    said = review("answer", point(part, "2000", "3000", "5000"))
    model = ScriptedModel(answer, samples=samples, review=said)
    assert f"“{whole}”" in run(model, on_uncertain="caveat")[0]


def test_a_verdict_shows_what_is_in_doubt_and_a_stored_one_opens_whole():
    assert "in doubt: '800 mg'; samples said '200 mg', " in str(run(guesses_a_dose())[1])
    stored = json.loads((FORMATS / "verdict-v1-reviewed.json").read_text())
    assert holds(Verdict.from_dict(stored).to_dict(), stored)


class Route(BaseModel):
    route: str
    search_query: str


def routes(*pairs, **settings):
    first, *rest = ({"route": route, "search_query": query} for route, query in pairs)
    return ScriptedModel(first, samples=rest, **settings)


QUERIES = [
    "return policy for opened items",
    "can I send back something that I opened",
    "opened product refund rules",
    "returning goods after opening the box",
]


@pytest.mark.parametrize("reply", ["no review", review(same=["search"] * 4)])
def test_a_router_with_a_free_text_field_does_not_raise(reply):
    model = routes(*(("search", query) for query in QUERIES), review=reply, readings=READINGS)
    with watch() as verdicts:
        result = guard(model).with_structured_output(Route).invoke("Can I return it?")
    assert (result.search_query, verdicts[0].route) == (QUERIES[0], "pass")


def test_prose_is_never_added_to_a_structure_and_fields_names_what_counts():
    model = routes(*zip(("search", "human", "faq", "billing"), QUERIES[:1] * 4, strict=True))
    text, verdict = run(model, on_uncertain="caveat")
    assert (json.loads(text)["route"], verdict.route) == ("search", "flag")
    assert run(model, fields=["search_query"])[1].route == "pass"


@pytest.mark.parametrize(
    ("fields", "paid"),
    [
        (None, False),
        (["account"], True),
        (["amount"], False),
        (["x"], False),
        (["account", "ammount"], False),
        (["accounts"], False),
    ],
)
def test_a_checked_tools_arguments_agree_exactly_unless_fields_narrows_them(fields, paid):
    bank = Bank()
    model = ScriptedModel(pay("A", 20), samples=[pay("A", 20.001)], knows={"SENT": "Done."})
    bank.agent(model, check_tools=True, fields=fields).invoke(asks("Pay A."))
    assert bank.done == [("A", 20)] * paid


def report_after_paying(*later, readings=(), **options):
    model = guesses_a_dose(readings=readings)
    call = pay("A")
    result = {"role": "tool", "content": "SENT", "tool_call_id": call.tool_calls[0]["id"]}
    messages = ["Who played Spider-Man?", call, result, *later]
    return Bank().agent(model, **options).invoke({"messages": messages})["messages"][-1].text


@pytest.mark.parametrize("options", [{"on_uncertain": "abstain"}, {"readings": READINGS}])
def test_the_report_of_a_checked_tool_gets_a_caveat(options):
    assert report_after_paying(check_tools=["transfer"], **options).startswith(
        f"{DOSE}\n\nI am not"
    )
    assert DOSE not in report_after_paying(check_tools=["balance"], **options)
    later = AIMessage("Done."), "Who played Spider-Man?"
    assert DOSE not in report_after_paying(*later, check_tools=["transfer"], **options)


def test_raising_and_handing_over_still_apply_to_a_report():
    assert report_after_paying(check_tools=True, on_uncertain=lambda _: "Hold on.") == "Hold on."
    with pytest.raises(UncertainAnswer):
        report_after_paying(check_tools=True, on_uncertain="raise")


@pytest.fixture
def old():
    return Calibration.load(FORMATS / "calibration_v1.json")


def test_a_calibration_of_the_first_release_runs_with_the_review_off(old, caplog):
    model = says_goodbye()
    _, verdict = run(model, calibration=old, reviewer=model)
    assert (verdict.internal.threshold, reviews_by(model)) == (0.25, 0)
    [warning] = caplog.messages
    assert all(words in warning for words in ("calibrate` again", "--max-error"))


@pytest.mark.parametrize("reviewed", [True, False])
def test_a_guard_follows_its_calibration(old, reviewed):
    made = replace(old, scorer_version=Scorer().version, reviewed=reviewed, max_samples=4)
    assert run(says_goodbye(), calibration=made)[1].internal.reviewed is reviewed
    with pytest.raises(ConfigurationError, match="max_samples=4"):
        guard(sure(), calibration=made, max_samples=2)
    if reviewed:
        with pytest.raises(ConfigurationError, match="reviewer=False"):
            guard(sure(), calibration=made, reviewer=False)


def test_the_log_keeps_the_review_and_what_the_reviewer_saw(tmp_path):
    log = tmp_path / "log.jsonl"
    run(guesses_a_dose(), [("system", "Be brief."), DOSE_QUESTION], log_to=log, clarify=False)
    row = json.loads(log.read_text())
    assert row["review"] == {"samples": 3, **DOSE_REVIEW}
    assert [turn["content"] for turn in row["context"]] == ["Be brief.", DOSE_QUESTION]
