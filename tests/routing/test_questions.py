"""The question check inside an application."""

import json

import pytest
from langchain_core.messages import AIMessage, HumanMessage, SystemMessage, ToolMessage
from llama_index.core.schema import NodeWithScore, TextNode
from pydantic import Field

from semvol_guard import guard, score_query, watch
from semvol_guard.routing.prompts import quoted_question
from semvol_guard.testing import ScriptedModel
from tests.scripts import AMBIGUOUS, GUESSES, PASSAGE, QUESTION, READINGS, guessing, learns, sure

ORDERS = SystemMessage("Open orders: HF-2041 (desk lamp), HF-2077 (wool rug).")
CANCELS = ["cancel my order HF-2041", "cancel my order HF-2077"]
EARLIER = [HumanMessage("What does Lumen Labs make?"), AIMessage("Optical sensors.")]
FOLLOW_UP = [*EARLIER, HumanMessage("Who founded it?")]
IMAGE = {"type": "image_url", "image_url": {"url": "data:image/png;base64,AAAA"}}


def run(model, given, **options):
    with watch() as verdicts:
        text = guard(model, **options).invoke(given).text
    return text, verdicts[0]


def prompts(model, *purposes):
    return [call.prompt for call in model.calls if call.purpose in purposes]


def searches(model, given, **options):
    asked = []
    _, verdict = run(model, given, retriever=lambda q: asked.append(q) or [PASSAGE], **options)
    assert verdict.route == "retrieve"
    return asked


class Looking(ScriptedModel):
    seen: list = Field(default_factory=list)

    def _line(self, messages):
        self.seen.append(messages[-1].content)
        return super()._line(messages)


def test_the_rewriter_and_the_readings_see_what_the_model_saw():
    model = guessing(readings=READINGS)
    call = {"name": "films", "args": {"hero": "spider"}, "id": "1"}
    given = [
        SystemMessage("You work at the Rialto."),
        HumanMessage(AMBIGUOUS),
        AIMessage("", tool_calls=[call]),
        ToolMessage("Three are showing.", tool_call_id="1"),
    ]
    run(model, given)
    sent = prompts(model, "rewrite", "reading")
    assert len(sent) == 8
    assert all(part in each for each in sent for part in ("Rialto", "films(", "Three are showing"))


def test_a_long_context_is_cut_around_the_question():
    model, filler = guessing(), "The canteen closes at three. " * 10_000
    run(model, [SystemMessage(filler[:50_000] + PASSAGE + filler), HumanMessage(QUESTION)])
    prompt = prompts(model, "rewrite")[0]
    assert PASSAGE in prompt
    assert len(prompt) < 10_000


def test_the_rewriter_sees_images():
    model = Looking("A", samples=GUESSES, readings=READINGS)
    _, verdict = run(model, [HumanMessage([{"type": "text", "text": AMBIGUOUS}, IMAGE])])
    own = [content for content in model.seen if "Question: " in str(content)]
    assert verdict.route == "clarify"
    assert len(own) == 8
    assert all("AAAA" in str(content) for content in own)


@pytest.mark.parametrize(
    ("media", "options"),
    [
        (IMAGE, {"rewriter": lambda prompt: READINGS[0]}),
        ({"type": "audio", "base64": "AAAA", "mime_type": "audio/wav"}, {}),
    ],
)
def test_media_that_the_rewriter_cannot_see_leaves_the_question_unscored(media, options):
    given = [HumanMessage([{"type": "text", "text": AMBIGUOUS}, media])]
    _, verdict = run(guessing(readings=READINGS), given, **options)
    assert (verdict.route, verdict.external) == ("flag", None)
    assert "the question went unscored" in verdict.reason


@pytest.mark.parametrize("reply", ["Are you looking for who played Spider-Man?", "", "[]", "[1]"])
def test_unusable_rewrites_leave_the_question_unscored(reply):
    _, verdict = run(guessing(readings=[reply]), AMBIGUOUS)
    assert (verdict.route, verdict.external) == ("flag", None)
    assert "the question went unscored" in verdict.reason


@pytest.mark.parametrize(
    "reply",
    [
        json.dumps(CANCELS),
        f"```json\n{json.dumps(CANCELS)}\n```",
        f"<think>[a]</think>They are:\n{json.dumps(CANCELS)}",
        json.dumps([{"id": "a", "question": each} for each in CANCELS]),
        "\n".join(f"{at}. {each}" for at, each in enumerate(CANCELS, 1)),
        "They are:\n\n" + "\n".join(f"- {each}" for each in CANCELS),
    ],
)
def test_every_listed_candidate_is_offered(reply):
    model = sure(readings=[reply])
    model.knows = {f'Question: "{each}"': f"Cancel {each[-7:]}" for each in CANCELS}
    _, verdict = run(model, [ORDERS, HumanMessage("cancel my order")], order="query_first")
    assert (verdict.route, verdict.options) == ("clarify", tuple(CANCELS))


def test_resolving_a_pronoun_is_no_ambiguity_even_in_a_replay(tmp_path):
    log = tmp_path / "log.jsonl"
    _, verdict = run(guessing(readings=[QUESTION]), FOLLOW_UP, log_to=log)
    assert (verdict.route, verdict.external.uncertain) == ("flag", False)
    row = json.loads(log.read_text().splitlines()[-1])
    assert score_query(row["question"], row["rewrites"]).value == verdict.external.value


def test_a_detail_from_outside_the_conversation_is_still_asked_about():
    reading = "Who founded Lumen Labs in Toronto?"
    text, _ = run(guessing(readings=[reading]), FOLLOW_UP)
    assert text == f'Did you mean "{reading}"'


@pytest.mark.parametrize(
    ("reply", "joined"), [("Yes!", "cafes in Seattle"), ("no, Oslo", "no, Oslo")]
)
def test_one_reading_is_confirmed_once(reply, joined):
    model = guessing(readings=["cafes in Seattle"])
    text, verdict = run(model, "cafes")
    assert (text, verdict.options) == ('Did you mean "cafes in Seattle"?', ("cafes in Seattle",))
    _, verdict = run(model, [HumanMessage("cafes"), AIMessage(text), HumanMessage(reply)])
    assert (verdict.route, verdict.question) == ("flag", f"cafes {joined}")


@pytest.mark.parametrize(("clarify", "calls"), [(True, 5), (False, 1)])
def test_a_follow_up_is_searched_for_with_its_subject(clarify, calls):
    model = learns(readings=[QUESTION])
    assert searches(model, FOLLOW_UP, clarify=clarify) == [QUESTION]
    assert len(prompts(model, "rewrite")) == calls


@pytest.mark.parametrize("reply", ["Who founded it?", "Who founded Google?", RuntimeError("down")])
def test_a_follow_up_has_its_subject_whatever_the_rewriter_does(reply):
    [query] = searches(learns(readings=[reply]), FOLLOW_UP, clarify=False)
    assert query == "What does Lumen Labs make? Optical sensors. Who founded it?"


def test_a_question_that_stands_alone_is_searched_for_as_it_is():
    model = learns()
    assert searches(model, QUESTION, clarify=False) == [QUESTION]
    assert not prompts(model, "rewrite")
    changed = "Who founded the company?"
    assert searches(learns(), [*EARLIER, HumanMessage(changed)]) == [changed]


def test_retrieved_nodes_keep_the_metadata_that_is_meant_for_the_model():
    metadata = {"year": "1998", "owner": "joss"}
    node = TextNode(text=PASSAGE, metadata=metadata, excluded_llm_metadata_keys=["owner"])
    model = learns()
    _, verdict = run(model, QUESTION, retriever=lambda query: [NodeWithScore(node=node)])
    [prompt] = prompts(model, "retrieve")
    assert "year: 1998" in prompt
    assert "joss" not in prompt
    assert verdict.attempts[-1].sources[0].text == PASSAGE


def test_a_huge_question_is_still_checked():
    model = guessing()
    _, verdict = run(model, "The canteen closes at three.\n" * 10_000 + QUESTION)
    assert (verdict.errors, verdict.external.uncertain) == ((), False)
    asked = quoted_question(prompts(model, "rewrite")[0])
    assert asked.endswith(QUESTION)
    assert len(asked) <= 2000


def test_runaway_rewrites_and_answers_are_cut():
    endless = " and so on" * 50_000
    model = guessing(readings=[each + endless for each in READINGS])
    model.knows = {each: name + endless for each, name in zip(READINGS, GUESSES, strict=False)}
    _, verdict = run(model, AMBIGUOUS)
    assert (verdict.route, verdict.errors) == ("clarify", ())
    assert set(verdict.options) == set(READINGS)
