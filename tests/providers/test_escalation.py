"""One provider's blocks and settings never reach another, on escalation or in the turn after."""

import json

import pytest
from langchain_core.messages import HumanMessage, SystemMessage, ToolMessage

from semvol_guard import guard
from tests.loopback import clients
from tests.loopback.anthropic_api import SIGNATURE
from tests.loopback.clients import anthropic, blocks_v1, ollama, openai, responses, thinking
from tests.loopback.scripts import BIG, RIGHT, answering, checked, guesser, text
from tests.loopback.wire import Answer
from tests.scripts import QUESTION

THOUGHT = "A private thought."
PIXELS = "aGVsbG8gcGl4ZWxz"
CACHE = {"cache_control": {"type": "ephemeral"}}


def thinking_ollama(server, model="qwen3"):
    return ollama(server, model, reasoning=True)


MODELS = [openai, responses, blocks_v1, thinking, thinking_ollama]
PAIRS = [(own, other) for own in [*MODELS, anthropic] for other in MODELS if own is not other]


def look_up(name: str) -> str:
    """Look a company up."""
    return name


def sent_to_big(server):
    return json.dumps([each.body for each in server.requests if each.model == BIG])


@pytest.mark.parametrize(("own", "other"), PAIRS)
def test_a_conversation_with_tools_and_reasoning_crosses_and_comes_back(server, own, other):
    model = own(server).bind_tools([look_up])
    thought = None if own is anthropic else THOUGHT
    server.reply = Answer("Let me see.", ("look_up", {"name": "Lumen"}), thought)
    call = model.invoke(QUESTION)
    result = ToolMessage("It makes lamps.", tool_call_id=call.tool_calls[0]["id"])
    history = [SystemMessage("Be brief."), HumanMessage(QUESTION), call, result]

    server.reply = guesser(lambda name: Answer(name, reasoning=f"Surely {name}."))
    output, verdict = checked(guard(model, escalate_to=other(server, BIG), clarify=False), history)
    assert (output.text, verdict.route, verdict.errors) == (RIGHT, "escalate", ())
    sent, related = sent_to_big(server), {own, other} == {responses, blocks_v1}
    assert all(words in sent for words in ("Be brief.", QUESTION, "It makes lamps."))
    assert related or (THOUGHT not in sent and SIGNATURE not in sent)

    model.invoke([*history, output, HumanMessage("And when?")])
    assert ("assistant", RIGHT) in server.requests[-1].turns
    related |= {own, other} == {anthropic, thinking}
    assert related or "Surely" not in json.dumps(server.requests[-1].body)


@pytest.mark.parametrize("other", [openai, responses, ollama, clients.completions])
def test_cache_markers_and_built_in_tools_stay_with_anthropic(server, other):
    server.reply = guesser()
    schema = {"type": "object", "properties": {"name": {"type": "string"}}}
    tools = [
        {"name": "look_up", "description": "Look up.", "input_schema": schema, **CACHE},
        {"type": "web_search_20250305", "name": "web_search"},
    ]
    own = anthropic(server, temperature=0, betas=["some-beta"]).bind_tools(tools).bind(**CACHE)
    messages = [
        SystemMessage([{"type": "text", "text": "Be brief.", **CACHE}]),
        HumanMessage([{"type": "text", "text": QUESTION, **CACHE}]),
    ]
    output, verdict = checked(guard(own, escalate_to=other(server, BIG), clarify=False), messages)
    assert (output.text, verdict.route, verdict.errors) == (RIGHT, "escalate", ())
    for each in answering(server):
        body = json.dumps(each.body)
        assert ("cache_control" in body) == ("web_search" in body) == (each.model != BIG)
        assert ("anthropic-beta" in each.headers) == (each.model != BIG)
        assert each.tools == ["look_up"] or each.protocol == "completions"


IMAGES = [
    (openai, {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{PIXELS}"}}),
    (responses, {"type": "input_image", "image_url": f"data:image/png;base64,{PIXELS}"}),
    (ollama, {"type": "image_url", "image_url": f"data:image/png;base64,{PIXELS}"}),
    (openai, {"type": "image", "base64": PIXELS, "mime_type": "image/png"}),
    (
        anthropic,
        {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": PIXELS}},
    ),
]


@pytest.mark.parametrize(("own", "image"), IMAGES)
@pytest.mark.parametrize("other", clients.CHAT)
def test_every_sample_and_the_stronger_model_see_the_image(server, own, image, other):
    server.reply = guesser()
    model = guard(own(server, temperature=0), escalate_to=other(server, BIG), clarify=False)
    output, verdict = checked(model, [HumanMessage([{"type": "text", "text": QUESTION}, image])])
    assert (output.text, verdict.route, verdict.errors) == (RIGHT, "escalate", ())
    assert all(PIXELS in json.dumps(each.body) for each in answering(server))


@pytest.mark.parametrize("own", [openai, clients.completions])
@pytest.mark.parametrize("other", clients.LANGCHAIN)
def test_the_applications_stop_words_hold_for_the_stronger_model(server, own, other):
    server.reply = guesser(lambda name: name + "\nObservation: made up" * (name == RIGHT))
    model = own(server, temperature=0).bind(stop=["\nObservation:"])
    output, verdict = checked(guard(model, escalate_to=other(server, BIG), clarify=False))
    assert (text(output), verdict.route) == (RIGHT, "escalate")
