"""A call that was sent back, and then a handoff to another agent of an `AgentWorkflow`."""

import json

import pytest
from llama_index.core.agent.workflow import AgentWorkflow, FunctionAgent, ReActAgent

from semvol_guard import guard
from semvol_guard.llamaindex._calls.react import MARK
from semvol_guard.routing.feedback import HELD_BACK
from tests.conformance.shop import WRONG, Shop, says
from tests.conformance.test_tool_calls import checking, told
from tests.loopback import clients

HANDOFF = ("handoff", {"to_agent": "billing", "reason": "It is about money."})
AGENTS = [FunctionAgent, ReActAgent]


def two_agents(first, second, guards_second=True):
    def build(llm, tools, streams, options):
        guarded, shared = guard(llm, **options), {"tools": tools, "streaming": streams}
        desk = first(name="desk", description="Greets.", llm=guarded, **shared)
        own = guarded if guards_second else llm
        billing = second(name="billing", description="Refunds.", llm=own, **shared)
        return AgentWorkflow([desk, billing], root_agent="desk")

    return build


@pytest.mark.parametrize("streams", [False, True])
@pytest.mark.parametrize("second", AGENTS)
@pytest.mark.parametrize("first", AGENTS)
def test_the_next_agents_wrong_call_is_not_made_either(server, first, second, streams):
    def agent(request):
        hands_off = HELD_BACK in request.text and len(told(server)) == 1
        return says(request, call=HANDOFF if hands_off else WRONG)

    server.reply = checking(agent)
    with Shop(two_agents(first, second), clients.openai_like(server), streams) as shop:
        shown = shop.ask()
    assert (shop.ran, shown.text.endswith("not done.")) == ([], True)
    # A ReActAgent's steps, and so the mark, do not reach a FunctionAgent. It gets its own chance.
    assert len(told(server)) == (2 if (first, second) == (ReActAgent, FunctionAgent) else 1)


@pytest.mark.parametrize("client", [*clients.LLAMAINDEX, clients.llama_responses])
@pytest.mark.parametrize("kind", AGENTS)
def test_an_unguarded_agent_can_take_over(server, kind, client):
    def agent(request):
        if "is now handling" in request.text:
            return says(request, "Which order?")
        return says(request, call=HANDOFF if HELD_BACK in request.text else WRONG)

    server.reply = checking(agent)
    with Shop(two_agents(kind, kind, guards_second=False), client(server), False) as shop:
        assert (shop.ask().text, shop.ran) == ("Which order?", [])
    sent = json.dumps(server.requests[-1].body, ensure_ascii=False)
    assert ("semvol" in sent, MARK in sent) == (False, kind is ReActAgent)
