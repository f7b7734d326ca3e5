"""Each entry point on flan-t5, which scatters alone and agrees with itself given a passage."""

import pytest
import torch
from langchain.agents import create_agent
from langgraph.graph import END, START, MessagesState, StateGraph

from semvol_guard import guard, watch
from semvol_guard.langchain import SemanticVolumeMiddleware, last_verdict
from semvol_guard.local.chat_model import LocalChatModel
from tests.conformance.entries_agents import MODES
from tests.langchain.agents.bank import asks
from tests.langchain.agents.library import pipeline, retriever
from tests.langchain.agents.test_handler import watching
from tests.scripts import PASSAGE, QUESTION

pytestmark = pytest.mark.live
FEW = {"min_samples": 5, "max_samples": 5, "clarify": False}


@pytest.fixture
def model():
    torch.manual_seed(0)
    return LocalChatModel(model="google/flan-t5-base", max_tokens=10)


@pytest.mark.parametrize("mode", ["invoke", "amessages"])
def test_an_agent_retrieves_what_it_does_not_know(model, mode):
    middleware = SemanticVolumeMiddleware(retriever=retriever(k=1), **FEW)
    with watch() as verdicts:
        text = MODES[mode](create_agent(model, middleware=[middleware]), asks(QUESTION))
    [verdict] = verdicts
    assert (text, verdict.route, verdict.uncertainty) == ("Ada Okafor", "retrieve", "internal")


def test_the_handler_tells_a_guess_from_a_reading(model):
    handler, flushed = watching(model, **FEW)
    for prompt in (QUESTION, f"{PASSAGE}\n\nQuestion: {QUESTION}"):
        answer = model.invoke(prompt, {"callbacks": [handler]})
        assert flushed()[-1].attempts[0].answer == answer.text
    assert [each.route for each in flushed()] == ["flag", "pass"]


def test_an_edge_sends_a_guess_to_the_pipeline(model):
    guarded, rag = guard(model, **FEW), guard(pipeline(model, k=1), **FEW)
    graph = StateGraph(MessagesState)
    graph.add_node("answer", lambda state: {"messages": guarded.invoke(state["messages"])})
    graph.add_node("look_up", lambda state: {"messages": [("ai", rag.invoke(QUESTION))]})
    graph.add_edge(START, "answer")
    graph.add_conditional_edges("answer", lambda s: END if last_verdict(s).confident else "look_up")
    with watch() as verdicts:
        messages = graph.compile().invoke(asks(QUESTION))["messages"]
    assert (messages[-1].text, [each.route for each in verdicts]) == (
        "Ada Okafor",
        ["flag", "pass"],
    )
