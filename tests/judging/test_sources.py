"""What a guard does with a source check, with an unusable one, and with none."""

import json
import logging

import pytest
from langchain_core.documents import Document
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_core.messages import AIMessage, HumanMessage, ToolMessage
from langchain_core.prompts import ChatPromptTemplate
from langchain_core.runnables import RunnablePassthrough
from langchain_core.vectorstores import InMemoryVectorStore

from semvol_guard import (
    ConfigurationError,
    InputError,
    ScoringError,
    Verdict,
    guard,
    score_sources,
    watch,
)
from semvol_guard.calibration.file import CheckCalibration
from semvol_guard.judging.material import MOST_CHARACTERS
from semvol_guard.scoring.scorer import Scorer
from semvol_guard.testing import ScriptedModel
from tests.calibration.made_up import made_for
from tests.judging.shop import (
    ASKED,
    CLEAR,
    MESSAGES,
    POLICY,
    RIGHT,
    THIRTY,
    WRONG,
    check,
    claim,
    prompt_of,
    run,
)
from tests.scripts import GUESSES, PASSAGE, QUESTION, READINGS, broken, guessing, purposes

SAMPLED = ["answer", "sample", "sample", "sample"]
INVENTED = check(claim("30 days", "unsupported"))


def test_a_backed_answer_passes_in_one_call():
    model = ScriptedModel(RIGHT, source_check=CLEAR)
    text, verdict = run(model, retriever=broken, escalate_to=broken)
    assert (text, verdict.route, verdict.confident) == (RIGHT, "pass", True)
    assert (verdict.internal.against, verdict.internal.samples) == ("sources", ())
    assert (purposes(model), verdict.usage.calls) == (["answer", "sources"], 1)
    assert verdict.reason == "The answer agrees with its sources."


def test_an_error_that_the_model_always_makes_is_named_beside_its_source():
    model = ScriptedModel(WRONG, source_check=THIRTY, readings=READINGS)
    text, verdict = run(model)
    [dispute] = verdict.internal.disputes
    assert (text, verdict.route, verdict.uncertainty) == (WRONG, "flag", "internal")
    assert (dispute.status, dispute.source) == ("contradicted", "within 14 days")
    assert WRONG[slice(*dispute.span)] == dispute.text == "30 days"
    assert purposes(model) == ["answer", "sources"]
    assert "contradicted: '30 days'; the source says 'within 14 days'" in str(verdict)
    assert Verdict.from_dict(json.loads(json.dumps(verdict.to_dict()))) == verdict


@pytest.mark.parametrize("sure", range(1, 10))
def test_the_default_threshold_falls_between_six_and_seven(sure):
    many = [claim(words, "unsupported", sure=sure) for words in ("30", "days", "return it")]
    verdict = run(ScriptedModel(WRONG, source_check=check(*many)), clarify=False)[1]
    assert verdict.internal.uncertain == (sure >= 7)
    assert ("disputed points" in verdict.reason) == (sure < 7)


def test_an_answer_after_an_empty_search_is_checked_against_that():
    model = ScriptedModel(WRONG, source_check=INVENTED)
    retriever = InMemoryVectorStore(DeterministicFakeEmbedding(size=4)).as_retriever()
    prompt = ChatPromptTemplate.from_template("{context}\n{question}")
    inputs = {"context": retriever, "question": RunnablePassthrough()}
    with watch() as seen:
        guard(inputs | prompt | model, clarify=False).invoke(ASKED)
    assert (seen[0].route, purposes(model)) == ("flag", ["answer", "sources"])


def test_an_unsupported_claim_gets_the_question_check():
    question = "Who played Spider-Man?"
    model = ScriptedModel(WRONG, source_check=INVENTED, readings=READINGS, samples=GUESSES)
    assert run(model, [("system", POLICY), ("user", question)])[1].route == "clarify"
    assert "sample" not in purposes(model)


@pytest.mark.parametrize("source", ["within 21 days", None, "I said 99 days"])
def test_a_contradiction_needs_its_source_and_earlier_replies_are_none(source):
    model = ScriptedModel(WRONG, source_check=check(claim("30 days", "contradicted", source)))
    history = [MESSAGES[0], ("user", "Hi"), ("assistant", "I said 99 days"), MESSAGES[1]]
    [dispute] = run(model, history)[1].internal.disputes
    assert (dispute.status, dispute.source) == ("unsupported", None)


def test_a_dropped_claim_is_owned_up_to():
    model = ScriptedModel(WRONG, source_check=check(claim("thirty days", "unsupported")))
    assert "was set aside" in run(model)[1].reason


def test_a_claim_that_the_answer_does_not_make_is_dropped_and_clears_nothing():
    stray = claim("OWN WORDS", "contradicted", "within 14 days")
    verdict = run(ScriptedModel(WRONG, source_check=check(stray, *THIRTY["claims"])))[1]
    assert [each.text for each in verdict.internal.disputes] == ["30 days"]
    assert "OWN" not in json.dumps(verdict.to_dict())
    verdict = run(ScriptedModel(WRONG, source_check=check(stray)))[1]
    assert (verdict.route, verdict.internal.against, verdict.internal.disputes) == (
        "pass",
        "both",
        (),
    )


@pytest.mark.parametrize("written", ["Looks fine.", ConnectionError("no route"), {"claims": 3}])
def test_an_unusable_or_failed_check_falls_back_on_samples_and_is_paused(written, caplog):
    model = ScriptedModel(RIGHT, source_check=written)
    guarded = guard(model)
    with watch() as verdicts:
        for _ in range(5):
            guarded.invoke(MESSAGES)
    assert {(v.route, v.internal.against) for v in verdicts} == {("pass", "samples")}
    assert all("the sources were not checked" in each.reason for each in verdicts)
    assert purposes(model).count("sources") == 3
    assert caplog.text.count("source checks in a row") == 1


@pytest.mark.parametrize("against", ["sources", "both"])
@pytest.mark.parametrize("written", ["Looks fine.", None])
def test_where_sources_were_demanded_no_check_means_no_score(against, written):
    text, verdict = run(ScriptedModel(RIGHT, source_check=written), against=against)
    assert (text, verdict.uncertainty, verdict.confident) == (RIGHT, "unknown", False)


def test_a_scripted_model_with_no_source_check_is_not_asked():
    model = ScriptedModel(RIGHT)
    assert run(model)[1].reason == "The answer agrees with its samples."
    assert purposes(model) == SAMPLED


def test_a_short_prompt_is_no_material():
    model = ScriptedModel(RIGHT, source_check=THIRTY)
    run(model, ASKED)
    assert purposes(model) == SAMPLED


def test_a_reply_from_memory_goes_on_to_samples_which_then_stop_waiting():
    model = guessing(source_check=check(from_memory=True), delay=0.05)
    guarded, orders = guard(model, clarify=False, reviewer=None), []
    with watch() as verdicts:
        for _ in range(2):
            before = len(model.calls)
            guarded.invoke([("system", POLICY), ("user", QUESTION)])
            order = [call.purpose for call in model.calls[before:]]
            orders.append(order.index("sample") < order.index("sources"))
    assert orders == [False, True]
    assert {(each.route, each.internal.against) for each in verdicts} == {("flag", "both")}


def test_samples_that_came_early_change_no_decision():
    model = guessing(RIGHT, source_check=[check(from_memory=True), CLEAR])
    guarded = guard(model, clarify=False)
    with watch() as verdicts:
        guarded.batch([MESSAGES] * 2, {"max_concurrency": 1})
    assert [each.route for each in verdicts] == ["flag", "pass"]


def test_against_sources_never_samples_and_counts_facts_from_memory():
    model = ScriptedModel(WRONG, source_check=check(from_memory=True))
    verdict = run(model, ASKED, against="sources", clarify=False)[1]
    assert (verdict.route, purposes(model)) == ("flag", ["answer", "sources"])


def test_against_both_flags_what_either_finds():
    assert (
        run(guessing(RIGHT, source_check=CLEAR), against="both", clarify=False)[1].route == "flag"
    )
    score = run(ScriptedModel(WRONG, source_check=THIRTY), against="both")[1].internal
    assert (score.uncertain, score.against, len(score.samples)) == (True, "both", 3)


def calibration(**parts):
    return made_for(Scorer(), **parts)


@pytest.mark.parametrize(
    "options",
    [
        {"sampler": ScriptedModel(WRONG)},
        {"scorer": "lexical", "threshold": 0.5},
        {"reviewer": False},
        {"calibration": calibration(answers=CheckCalibration(0.4))},
    ],
    ids=lambda options: next(iter(options)),
)
def test_settings_that_were_chosen_for_samples_keep_them(options, caplog):
    model = ScriptedModel(WRONG, source_check=THIRTY)
    with caplog.at_level(logging.INFO):
        assert run(model, **options)[1].route == "pass"
    assert "sources" not in purposes(model)
    assert caplog.text.count("and not their sources") == 1


def test_each_check_has_its_own_threshold():
    made = calibration(answers=CheckCalibration(0.1), sources=CheckCalibration(0.95))
    score = run(ScriptedModel(WRONG, source_check=THIRTY), calibration=made)[1].internal
    assert (score.against, score.threshold, score.uncertain) == ("sources", 0.95, False)


def test_sources_cannot_be_checked_with_no_reviewer():
    with pytest.raises(ConfigurationError, match="needs a reviewer"):
        guard(ScriptedModel(RIGHT), against="sources", reviewer=False)


def test_the_checker_sees_a_long_conversation_whole():
    messages = [HumanMessage(ASKED)]
    for step in range(20):
        call = {"name": "search", "args": {"page": step}, "id": str(step)}
        page = f"Page {step} begins. " + "Nothing of note. " * 700 + f"Page {step} ends."
        messages += AIMessage("", tool_calls=[call]), ToolMessage(page, tool_call_id=str(step))
    model = ScriptedModel(RIGHT, source_check=CLEAR)
    run(model, messages, guidance="Days may be rounded.")
    prompt = prompt_of(model)
    assert len(prompt) > 200_000
    assert all(each in prompt for each in (ASKED, "Days may be", *(m.text for m in messages)))


def test_past_the_limit_what_bears_on_the_answer_is_kept_and_nothing_is_unsupported():
    filler = "Nothing of note is said in this sentence. " * (MOST_CHARACTERS // 40)
    messages = [("system", f"{filler}Return a book within 14 days. {filler}"), ("user", ASKED)]
    model = ScriptedModel(WRONG, source_check=[INVENTED, THIRTY])
    verdict = run(model, messages)[1]
    assert (verdict.internal.disputes, verdict.internal.against) == ((), "both")
    assert "the material was cut" in verdict.reason
    assert len(prompt_of(model)) < 1.02 * MOST_CHARACTERS
    assert all(each in prompt_of(model) for each in (ASKED, "within 14 days"))
    assert run(model, messages)[1].internal.disputes[0].status == "contradicted"


def test_nothing_is_unsupported_for_want_of_an_image():
    image = {"type": "image", "url": "https://example.com/receipt.png"}
    messages = [MESSAGES[0], HumanMessage([{"type": "text", "text": ASKED}, image])]
    assert run(ScriptedModel(WRONG, source_check=INVENTED), messages)[1].route == "pass"
    strict = run(ScriptedModel(WRONG, source_check=INVENTED), messages, against="sources")[1]
    assert (strict.uncertainty, strict.confident) == ("unknown", False)


def test_only_the_named_fields_of_a_structure_count():
    answer = {"days": 30, "note": "Keep the gift wrap"}
    wrap = claim("gift wrap", "unsupported")
    model = ScriptedModel(
        answer,
        source_check=[check(wrap, claim('"days": 30', "contradicted", "14 days")), check(wrap)],
    )
    score = run(model, fields=["days"])[1].internal
    assert (score.uncertain, score.fields, len(score.disputes)) == (True, ("days",), 1)
    assert all(each in prompt_of(model) for each in ("gift wrap", 'these fields: ["days"]'))
    score = run(model, fields=["days"])[1].internal
    assert (score.uncertain, score.against, score.disputes) == (False, "sources", ())


def test_quotes_are_found_in_any_script():
    model = ScriptedModel(
        "返品は30日以内です。", source_check=check(claim("30日", "contradicted", "14日以内"))
    )
    score = run(model, "返品は14日以内です。返品の期限は？", against="sources")[1].internal
    assert [(each.text, each.source) for each in score.disputes] == [("30日", "14日以内")]


LAMPS = ["The K200 lamp weighs 2 kg.", "The K300 lamp weighs 5 kg."]
RIVALS = check(claim("2 kg", "ambiguous", LAMPS[0][:-1], others=[LAMPS[1][:-1], "made up"]))


def lamp_chain(model, **options):
    prompt = ChatPromptTemplate([("system", POLICY + "{found}"), ("user", "{question}")])
    given = {"found": [*map(Document, LAMPS)], "question": "How much does the lamp weigh?"}
    return run(prompt | model, given, **options)


def test_rival_answers_are_asked_about_in_one_call():
    model = ScriptedModel("It weighs 2 kg.", source_check=RIVALS)
    text, verdict = lamp_chain(model)
    assert text == f"Which of these do you mean?\n1. {LAMPS[0][:-1]}\n2. {LAMPS[1][:-1]}"
    assert (verdict.uncertainty, purposes(model)) == ("external", ["answer", "sources"])
    assert lamp_chain(model, clarify=False)[1].route == "pass"


def test_a_question_never_quotes_the_instructions():
    leaky = check(claim("2 kg", "ambiguous", LAMPS[0], others=["the staff code MOTH-7"]))
    text, verdict = lamp_chain(ScriptedModel("It weighs 2 kg.", source_check=leaky))
    assert (text, verdict.options) == ("Could you say more precisely what you mean?", ())


@pytest.mark.parametrize(("rival", "count"), [(LAMPS[1], 2), ("the staff code MOTH-7", 0)])
def test_of_a_template_only_the_variables_are_quoted(rival, count):
    written = check(claim("2 kg", "ambiguous", LAMPS[0], others=[rival]))
    prompt = ChatPromptTemplate.from_template(POLICY + "{found}\n{question}")
    with watch() as verdicts:
        given = {"found": " ".join(LAMPS), "question": "How much does the lamp weigh?"}
        guard(prompt | ScriptedModel("2 kg", source_check=written)).invoke(given)
    assert (verdicts[0].route, len(verdicts[0].options)) == ("clarify", count)


@pytest.mark.parametrize("second", ["Looks fine.", ConnectionError("no route")])
def test_agreeing_samples_do_not_clear_what_the_sources_faulted(second):
    model = ScriptedModel(WRONG, source_check=[THIRTY, second])
    verdict = run(model, revise=True, escalate_to=ScriptedModel(WRONG), on_uncertain="abstain")[1]
    assert (verdict.route, verdict.confident) == ("abstain", False)


def test_after_an_unusable_check_the_passages_are_still_compared():
    knows = {'Passage: "The K200': "2 kg", 'Passage: "The K300': "5 kg"}
    assert lamp_chain(ScriptedModel("2 kg", source_check="?", knows=knows))[1].route == "clarify"


def test_a_caveat_and_a_brief_verdict_never_quote_the_material():
    model = guard(ScriptedModel(WRONG, source_check=THIRTY), on_uncertain="caveat", attach="brief")
    reply = model.invoke(MESSAGES)
    assert reply.text.endswith("“30 days” does not match my sources, so please check that.")
    assert "14 days" not in reply.model_dump_json()
    assert reply.response_metadata["semvol"]["internal"]["against"] == "sources"


def test_a_revision_is_told_what_was_disputed_and_is_checked():
    model = ScriptedModel(WRONG, source_check=[THIRTY, CLEAR], revised=RIGHT)
    text, verdict = run(model, revise=True, escalate_to=broken)
    assert (text, verdict.route, verdict.confident) == (RIGHT, "revise", True)
    assert purposes(model) == ["answer", "revise", "sources", "sources"]
    assert all(each in prompt_of(model, "revise") for each in ('"30 days"', "within 14 days"))
    assert "held back" not in model.calls[-1].prompt


def test_a_revision_that_still_fails_goes_on_to_the_other_remedies():
    model = ScriptedModel(WRONG, source_check=[THIRTY, THIRTY, CLEAR])
    text, verdict = run(model, revise=True, escalate_to=ScriptedModel(RIGHT))
    assert (text, [each.route for each in verdict.attempts]) == (
        RIGHT,
        ["pass", "revise", "escalate"],
    )


def test_a_revision_that_owns_up_replaces_an_invention():
    honest = "The policy does not say."
    model = ScriptedModel(WRONG, source_check=[INVENTED, check(kind="uncovered")], revised=honest)
    text, verdict = run(model, revise=True, clarify=False, on_uncertain="abstain")
    assert (text, verdict.route, verdict.confident) == (honest, "revise", True)


def test_not_knowing_is_better_than_what_the_sources_contradict():
    model = ScriptedModel(WRONG, source_check=[THIRTY, check(kind="unknown")], revised="No idea.")
    text, verdict = run(model, revise=True)
    assert (text, verdict.route) == ("No idea.", "flag")


def test_a_revised_guess_is_held_against_the_first_samples():
    model = guessing(revised="Ada Okafor")
    assert run(model, QUESTION, revise=True, clarify=False, max_samples=3)[1].route == "flag"
    assert purposes(model).count("sample") == 3


def test_an_answer_from_retrieved_passages_is_checked_against_them():
    model = guessing(knows={PASSAGE: "Ada Okafor"}, source_check=CLEAR)
    verdict = run(model, QUESTION, retriever=lambda _: [PASSAGE], clarify=False)[1]
    assert [each.score.against for each in verdict.attempts] == ["samples", "sources"]
    assert PASSAGE in prompt_of(model)


@pytest.mark.parametrize("abstention", ["Das weiß ich nicht.", lambda _: "Das weiß ich nicht."])
def test_the_user_words_the_abstention(abstention):
    model = ScriptedModel(WRONG, source_check=THIRTY)
    assert run(model, on_uncertain="abstain", abstention=abstention)[0] == "Das weiß ich nicht."


@pytest.mark.parametrize(
    "context",
    [POLICY, POLICY.split("\n\n"), [{"role": "system", "content": POLICY}]],
    ids=["text", "texts", "messages"],
)
def test_score_sources(context):
    score = score_sources(WRONG, context, ASKED, reviewer=lambda _: json.dumps(THIRTY))
    assert (score.uncertain, score.against, score.samples) == (True, "sources", ())
    assert score.disputes[0].source == "within 14 days"


@pytest.mark.parametrize(
    ("answer", "context", "reviewer", "error", "words"),
    [
        (WRONG, POLICY, lambda _: "Fine.", ScoringError, "more capable"),
        (WRONG, POLICY, broken, ScoringError, "out of order"),
        (WRONG, POLICY, None, ConfigurationError, "reviewer must be"),
        (WRONG, " ", broken, InputError, "context is empty"),
        ("", POLICY, broken, InputError, "answer is empty"),
        (None, POLICY, broken, InputError, "answer must be a string"),
    ],
)
def test_score_sources_says_what_is_wrong(answer, context, reviewer, error, words):
    with pytest.raises(error, match=words):
        score_sources(answer, context, reviewer=reviewer)


def test_a_log_holds_every_quote_but_not_all_the_material(tmp_path):
    filler = "".join(f"Shelf {n} holds some book or other to return. " for n in range(2000))
    messages = [("system", f"{filler}Quite so: within 14 days. {filler}"), ("user", ASKED)]
    run(ScriptedModel(WRONG, source_check=THIRTY), messages, log_to=tmp_path / "log.jsonl")
    text = (tmp_path / "log.jsonl").read_text()
    row = json.loads(text)
    assert (row["samples"], row["source_check"]["claims"]) == ([], THIRTY["claims"])
    assert "within 14 days" in row["context"][0]["content"]
    assert len(text) < 12_000
