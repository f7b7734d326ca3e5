"""Tools and structured output, bound before and after the guard."""

import pytest
from pydantic import BaseModel

from semvol_guard import UncertainAnswer, guard, watch
from tests.loopback import clients
from tests.loopback.clients import anthropic, ollama, openai, responses
from tests.loopback.scripts import BIG, RIGHT, achecked, answering, checked, guesser
from tests.loopback.wire import Answer
from tests.scripts import FIRST, PASSAGE, QUESTION

ASKED = f"{QUESTION} Reply in JSON."
METHODS = [
    pytest.param(client, method, id=f"{client.__name__}-{method}")
    for client in clients.CHAT
    for method in ("function_calling", "json_schema", "json_mode")
    if (client, method) != (anthropic, "json_mode")
]


class Founder(BaseModel):
    """Who founded a company."""

    name: str


def named(name):
    return {"name": name}


def look_up(name: str) -> str:
    """Look a company up."""
    return name


@pytest.mark.parametrize(("client", "method"), METHODS)
@pytest.mark.parametrize("guard_first", [False, True])
def test_a_passed_structure_is_the_unguarded_one(server, client, method, guard_first):
    server.reply, model = named(RIGHT), client(server, temperature=0)
    plain = model.with_structured_output(Founder, method=method)
    first = guard(model).with_structured_output(Founder, method=method)
    guarded = first if guard_first else guard(plain)
    expected = plain.invoke(ASKED)
    output, verdict = checked(guarded, ASKED)
    assert output == expected == Founder(name=RIGHT)
    assert (verdict.route, verdict.errors) == ("pass", ())
    assert [each.body for each in server.requests if each.pinned] == [server.requests[0].body] * 2


@pytest.mark.parametrize(("client", "method"), METHODS)
@pytest.mark.parametrize("schema", [Founder, Founder.model_json_schema()], ids=["class", "dict"])
async def test_a_retrieved_structure_is_parsed_whole_raw_and_streamed(
    server, client, method, schema
):
    server.reply = guesser(named)
    model = guard(client(server, temperature=0), retriever=lambda _: [PASSAGE], clarify=False)
    expected = Founder(name=RIGHT) if schema is Founder else named(RIGHT)

    streamed = list(model.with_structured_output(schema, method=method).stream(ASKED))
    assert streamed[-1] == expected
    assert FIRST not in str(streamed)

    with_raw = model.with_structured_output(schema, method=method, include_raw=True)
    output, verdict = await achecked(with_raw, ASKED)
    assert (output["parsed"], output["parsing_error"]) == (expected, None)
    assert output["raw"].response_metadata["semvol"]["route"] == verdict.route == "retrieve"
    assert expected in [chunk.get("parsed") async for chunk in with_raw.astream(ASKED)]


@pytest.mark.parametrize(("client", "method"), METHODS)
def test_an_observed_stream_of_a_structure_is_scored(server, client, method):
    server.reply = named(RIGHT)
    model = guard(client(server, temperature=0), stream="observe")
    with watch() as verdicts:
        streamed = list(model.with_structured_output(Founder, method=method).stream(ASKED))
    assert streamed[-1] == Founder(name=RIGHT)
    assert [(each.confident, each.errors) for each in verdicts] == [(True, ())]


@pytest.mark.parametrize(("client", "method"), METHODS)
def test_an_abstention_never_reaches_the_parser(server, client, method):
    server.reply = guesser(named)
    model = guard(client(server, temperature=0), on_uncertain="abstain", clarify=False)
    with pytest.raises(UncertainAnswer):
        model.with_structured_output(Founder, method=method, include_raw=True).invoke(ASKED)


@pytest.mark.parametrize(("client", "method"), METHODS)
@pytest.mark.parametrize("stronger", [openai, responses, anthropic, ollama])
def test_any_providers_structure_reaches_the_first_ones_parser(server, client, method, stronger):
    server.reply = guesser(named)
    model = guard(client(server, temperature=0), escalate_to=stronger(server, BIG), clarify=False)
    output, verdict = checked(model.with_structured_output(Founder, method=method), ASKED)
    assert (output, verdict.route, verdict.errors) == (Founder(name=RIGHT), "escalate", ())


def test_a_thinking_model_is_not_forced_to_call_a_tool(server):
    server.reply = guesser(named)
    thinker = anthropic(server, BIG, thinking={"type": "enabled", "budget_tokens": 1024})
    model = guard(anthropic(server, temperature=0), escalate_to=thinker, clarify=False)
    output, verdict = checked(model.with_structured_output(Founder, method="function_calling"))
    assert (output, verdict.route) == (Founder(name=RIGHT), "escalate")


def test_a_stronger_reply_that_breaks_the_schema_is_not_served(server):
    small = guesser(named)
    server.reply = lambda request: {"founder": RIGHT} if request.model == BIG else small(request)
    model = guard(openai(server, temperature=0), escalate_to=ollama(server, BIG), clarify=False)
    output, verdict = checked(model.with_structured_output(Founder))
    assert (output, verdict.route) == (Founder(name=FIRST), "flag")
    assert "ValidationError" in verdict.reason


@pytest.mark.parametrize("client", clients.CHAT)
@pytest.mark.parametrize("guard_first", [False, True])
def test_a_tool_call_costs_nothing_and_the_answer_after_it_is_checked(server, client, guard_first):
    model = client(server, temperature=0)
    model = (
        guard(model).bind_tools([look_up]) if guard_first else guard(model.bind_tools([look_up]))
    )
    server.reply = Answer(tool=("look_up", named("Lumen")))
    call, verdict = checked(model)
    assert (call.tool_calls[0]["args"], verdict.route) == (named("Lumen"), "skip")
    assert len(server.requests) == 1

    server.reply = RIGHT
    result = {"role": "tool", "content": PASSAGE, "tool_call_id": call.tool_calls[0]["id"]}
    output, verdict = checked(model, [QUESTION, call, result])
    assert (output.text, verdict.confident) == (RIGHT, True)
    assert all(each.tools == ["look_up"] for each in answering(server))
