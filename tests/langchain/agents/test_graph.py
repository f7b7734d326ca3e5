from types import SimpleNamespace

import pytest
from langchain_core.messages import AIMessage, HumanMessage, ToolMessage
from langgraph.graph import END, START, MessagesState, StateGraph

from semvol_guard import InputError, guard
from semvol_guard.langchain import last_verdict
from tests.langchain.agents.bank import asks
from tests.scripts import QUESTION, guessing, sure


@pytest.mark.parametrize(("model", "last"), [(sure, "Ada Okafor"), (guessing, "Under review.")])
def test_a_conditional_edge(run, model, last):
    guarded = guard(model())
    graph = StateGraph(MessagesState)
    graph.add_node("answer", lambda state: {"messages": guarded.invoke(state["messages"])})
    graph.add_node("review", lambda state: {"messages": AIMessage("Under review.")})
    graph.add_edge(START, "answer")
    graph.add_conditional_edges(
        "answer", lambda state: last_verdict(state).route, {"pass": END, "flag": "review"}
    )
    assert run(graph.compile(), asks(QUESTION))["messages"][-1].text == last


def test_every_shape_of_state():
    message = guard(sure()).invoke(QUESTION)
    history = [("user", QUESTION), message, ToolMessage("done", tool_call_id="1")]
    states = [message, history, {"messages": history}, SimpleNamespace(messages=history)]
    assert [last_verdict(state).route for state in states] == ["pass"] * 4
    assert last_verdict({"chat": [message.model_dump()]}, "chat").confident


def test_an_earlier_verdict_never_stands_in():
    message = guard(sure()).invoke(QUESTION)
    for messages in ([], [message, HumanMessage("And?")], [message, AIMessage("Unchecked")]):
        assert last_verdict(messages) is None


@pytest.mark.parametrize("state", [{"chat": []}, "text", None])
def test_a_state_without_messages(state):
    with pytest.raises(InputError, match="messages_key"):
        last_verdict(state)
