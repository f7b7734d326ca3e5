"""`attach` says how much of the verdict goes on the message."""

import json

import pytest
from langchain.agents import create_agent
from langchain.agents.middleware import PIIMiddleware
from langchain_core.messages import HumanMessage
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command
from llama_index.core.chat_engine import ContextChatEngine
from pydantic import BaseModel

from semvol_guard import Verdict, guard, watch
from semvol_guard.langchain import (
    SemanticVolumeCallbackHandler,
    SemanticVolumeMiddleware,
    last_verdict,
)
from semvol_guard.testing import ScriptedModel
from tests.conformance.entries_langchain import ScriptedLLM
from tests.conformance.entries_llamaindex import chat_engine, query_engine
from tests.llamaindex.parts import ChatLLM
from tests.scripts import AMBIGUOUS, QUESTION, READINGS, guessing, sure

THREAD = {"configurable": {"thread_id": "1"}}
PLACES = {
    "chat": (lambda model: model, lambda app, q: app.invoke(q).response_metadata),
    "stream": (lambda model: model, lambda app, q: [*app.stream(q)][-1].response_metadata),
    "llm": (
        lambda model: ScriptedLLM(script=model),
        lambda app, q: app.generate([q]).generations[0][0].generation_info,
    ),
    "llamaindex": (
        lambda model: ChatLLM(script=model),
        lambda app, q: app.complete(q).additional_kwargs,
    ),
    "query": (
        lambda model: query_engine(ChatLLM(script=model)),
        lambda app, q: app.query(q).metadata,
    ),
    "chat-engine": (
        lambda model: chat_engine(ContextChatEngine, ChatLLM(script=model)),
        lambda app, q: app.chat(q).metadata,
    ),
}


class Actor(BaseModel):
    name: str


@pytest.mark.parametrize("form", ["secret {}", '{{"secret": "{}"}}'])
@pytest.mark.parametrize("place", PLACES)
def test_a_brief_verdict_has_the_figures_and_no_text(place, form):
    def failing(prompt):
        raise RuntimeError("The secret was refused")

    make, ask = PLACES[place]
    answer, *samples = [form.format(number) for number in (11, 22, 33, 44)]
    options = {"retriever": lambda _: ["A secret passage"], "escalate_to": failing}
    own, told = make(ScriptedModel(answer, samples=samples)), []
    with watch() as verdicts:
        stored = ask(guard(own, attach="brief", on_verdict=told.append, **options), "Which secret?")

    brief, [whole] = Verdict.from_dict(json.loads(json.dumps(stored["semvol"]))), verdicts
    assert "secret" not in json.dumps(stored["semvol"])
    assert told == verdicts
    assert all("secret" in part for part in (whole.reason, whole.errors[0], whole.question))
    assert (brief.route, brief.usage, len(brief.errors)) == ("flag", whole.usage, len(whole.errors))
    assert [a.score.value for a in brief.attempts] == [a.score.value for a in whole.attempts]


@pytest.mark.parametrize("stream", ["gate", "amend"])
@pytest.mark.parametrize("place", PLACES)
def test_none_attaches_nothing(place, stream):
    make, ask = PLACES[place]
    with watch() as verdicts:
        stored = ask(guard(make(sure()), attach="none", stream=stream), QUESTION)
    assert "semvol" not in (stored or {})
    assert verdicts[0].confident


async def test_a_handler_does_not_check_an_unmarked_answer_again():
    model, seen = sure(), []
    config = {
        "callbacks": [handler := SemanticVolumeCallbackHandler(model, on_verdict=seen.append)]
    }
    guard(model, attach="none").invoke(QUESTION, config)
    await guard(model, attach="none").ainvoke(QUESTION, config)
    assert handler.flush()
    assert (seen, len(model.calls)) == ([], 8)


def test_a_brief_verdict_marks_a_clarification():
    model = guard(guessing(readings=READINGS), attach="brief", clarify=lambda *_: "Say more.")
    asked = model.invoke(AMBIGUOUS)
    after = model.invoke([HumanMessage(AMBIGUOUS), asked, HumanMessage("In the film")])
    assert [last_verdict(each).route for each in (asked, after)] == ["clarify", "flag"]


@pytest.mark.parametrize("attach", ["full", "brief", "none"])
def test_what_is_redacted_does_not_survive_in_the_verdict(attach):
    redacting = PIIMiddleware("email", apply_to_output=True)
    middleware = [redacting, SemanticVolumeMiddleware(attach=attach)]
    model = sure("Write to ada@example.com")
    agent = create_agent(model, middleware=middleware, checkpointer=InMemorySaver())
    asks = {"messages": QUESTION}
    streamed = list(agent.stream(asks, THREAD, stream_mode=["messages", "updates", "values"]))
    state = agent.get_state(THREAD).values

    assert "REDACTED" in state["messages"][-1].text
    assert ("ada@" in repr(state)) == ("ada@" in repr(streamed)) == (attach == "full")


@pytest.mark.parametrize("stream", ["gate", "amend"])
@pytest.mark.parametrize("remedy", [None, sure("Write to eve@example.com")])
def test_nor_in_a_caveat_or_a_correction(remedy, stream):
    samples = [f"Write to {name}@{name}.org" for name in ("bob", "cy", "di")]
    options = {"stream": stream, "on_uncertain": "caveat", "escalate_to": remedy}
    middleware = [
        PIIMiddleware("email", apply_to_output=True),
        SemanticVolumeMiddleware(attach="brief", **options),
    ]
    model = ScriptedModel("Write to ada@example.com", samples=samples)
    agent = create_agent(model, middleware=middleware, checkpointer=InMemorySaver())
    modes = ["messages", "updates", "values", "debug"]
    streamed = list(agent.stream({"messages": QUESTION}, THREAD, stream_mode=modes))
    states = [each.values for each in agent.get_state_history(THREAD)]

    assert last_verdict(states[0]).route == ("escalate" if remedy else "flag")
    assert "@" not in repr([streamed, states])


@pytest.mark.parametrize("structure", [None, Actor])
@pytest.mark.parametrize("attach", ["brief", "none"])
def test_an_interrupt_has_the_options_and_a_brief_verdict(attach, structure):
    answer, *samples = [{"name": n} if structure else n for n in ("Tobey", "Andrew", "Tom", "Nick")]
    model = ScriptedModel(answer, samples=samples, readings=READINGS)
    middleware = [SemanticVolumeMiddleware(attach=attach, interrupt=True)]
    agent = create_agent(
        model, middleware=middleware, response_format=structure, checkpointer=InMemorySaver()
    )
    [pause] = agent.invoke({"messages": AMBIGUOUS}, THREAD)["__interrupt__"]
    assert set(pause.value["options"]) == set(READINGS)
    assert "Spider" not in json.dumps(pause.value["verdict"])
    assert (last_verdict(agent.invoke(Command(resume=1), THREAD)) is None) == (attach == "none")
