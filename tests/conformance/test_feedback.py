"""Every kind of call can be put again, with the model's reply and what was wrong with it."""

import json
from dataclasses import replace

import pytest
from langchain.agents import create_agent
from langchain.agents.structured_output import ProviderStrategy, ToolStrategy
from llama_index.core import PromptTemplate
from llama_index.core.llms import ChatMessage
from pydantic import BaseModel

from semvol_guard import guard
from semvol_guard.core.adapters import as_model
from semvol_guard.core.messages import ToolCall
from semvol_guard.core.model import Sampling
from semvol_guard.core.request import Outcome
from semvol_guard.langchain import SemanticVolumeMiddleware
from tests.conformance.entries_llamaindex import query_engine
from tests.conformance.shop import ASKED, RIGHT, WRONG, Shop, function_agent, middleware
from tests.conformance.steering import TOLD, again, with_feedback
from tests.loopback import clients
from tests.loopback.clients import thinking
from tests.loopback.rich import Rich
from tests.loopback.scripts import text

QUESTION = "How long do I have?"
# So that no sample is drawn beside the answer.
QUIET = {"sample_rate": 0}


class Period(BaseModel):
    """A period."""

    days: str


def completing(server):
    return clients.openai_like(server, is_chat_model=False, is_function_calling_model=False)


def invoked(client):
    return lambda server: text(guard(client(server), **QUIET).invoke(QUESTION))


def chatted(client):
    return lambda server: (
        guard(client(server), **QUIET).chat([ChatMessage(QUESTION)]).message.content
    )


def queried(mode):
    def ask(server):
        engine = query_engine(clients.openai_like(server), response_mode=mode)
        return str(guard(engine, **QUIET).query(QUESTION))

    return ask


def function(server):
    model = clients.openai(server)
    return guard(lambda prompt: model.invoke(prompt).text, **QUIET)(QUESTION)


def structured(client, **how):
    def ask(server):
        model = guard(client(server), **QUIET).with_structured_output(Period, **how)
        return model.invoke(QUESTION).days

    return ask


def agent(strategy):
    def ask(server):
        guarding = [SemanticVolumeMiddleware(**QUIET)]
        app = create_agent(
            clients.openai(server), middleware=guarding, response_format=strategy(Period)
        )
        return app.invoke({"messages": QUESTION})["structured_response"].days

    return ask


def predicted(server):
    llm = guard(clients.openai_like(server), **QUIET)
    return llm.structured_predict(Period, PromptTemplate("{asked}"), asked=QUESTION).days


PROSE = {
    **{
        c.__name__: invoked(c)
        for c in (*clients.LANGCHAIN, thinking, clients.gemini, clients.converse)
    },
    **{c.__name__: chatted(c) for c in (*clients.LLAMAINDEX, clients.llama_responses)},
    **{mode: queried(mode) for mode in ("compact", "refine", "tree_summarize", "generation")},
    "complete": lambda server: guard(completing(server), **QUIET).complete(QUESTION).text,
    "function": function,
}
STRUCTURES = {
    "json_schema": structured(clients.openai),
    "openai-tool": structured(clients.openai, method="function_calling"),
    "anthropic-tool": structured(clients.anthropic, method="function_calling"),
    "tool-strategy": agent(ToolStrategy),
    "provider-strategy": agent(ProviderStrategy),
    "structured_predict": predicted,
}


@pytest.mark.parametrize("name", [*PROSE, *STRUCTURES])
def test_the_model_hears_its_answer_and_what_was_wrong(server, steer, name):
    shape = str if name in PROSE else lambda days: {"days": days}
    server.reply = lambda request: shape("fourteen" if TOLD in request.text else "thirty")
    steer(lambda request, first, shown: Outcome(again(request, first), None))
    assert {**PROSE, **STRUCTURES}[name](server) == "fourteen"
    [_, second] = server.requests
    sent = json.dumps(second.body)
    assert sent.index(QUESTION) < sent.index("thirty") < sent.index(TOLD)


@pytest.mark.parametrize("client", [clients.anthropic, clients.llama_converse])
def test_the_new_reply_goes_on_from_the_prefill_too(server, steer, client):
    server.reply = lambda request: " fourteen" if TOLD in request.text else " thirty"
    steer(lambda request, first, shown: Outcome(again(request, first), None))
    model, turns = guard(client(server), **QUIET), [("user", QUESTION), ("assistant", "Days:")]
    if hasattr(model, "invoke"):
        model.invoke(turns)
    else:
        model.chat([ChatMessage(words, role=role) for role, words in turns])
    assert server.requests[1].turns == [
        turns[0],
        ("assistant", "Days: thirty"),
        ("user", TOLD),
        turns[1],
    ]


@pytest.mark.parametrize(
    "other", [clients.anthropic, thinking, clients.completions, clients.llama_gemini]
)
@pytest.mark.parametrize(
    ("kind", "own"), [(middleware, clients.responses), (function_agent, clients.openai_like)]
)
def test_another_provider_hears_of_a_call_and_its_own_is_not_served(
    server, steer, kind, own, other
):
    def decide(request, first, shown):
        [reply] = as_model(other(server), "sampler").ask(with_feedback(request, first), None)
        sent = json.dumps(server.requests[-1].body)
        assert sent.index(ASKED) < sent.index("Z-99") < sent.index(TOLD)
        with pytest.raises(ValueError, match="tool call"):
            request.adopt(first, replace(reply, tool_calls=first.tool_calls))
        return Outcome(request.adopt(first, reply), None)

    server.reply = lambda request: "Which?" if TOLD in request.text else Rich("", WRONG, "Hm.")
    steer(decide)
    with Shop(kind, own(server), False) as shop:
        assert shop.ask().text == "Which?"


@pytest.mark.parametrize("strategy", [ToolStrategy, ProviderStrategy])
@pytest.mark.parametrize("fits", [True, False])
def test_only_a_structure_follows_a_call_where_one_is_expected(server, steer, strategy, fits):
    def reply(request):
        if TOLD not in request.text:
            return Rich(tool=WRONG)
        answer = {"days": "fourteen"} if fits else {}
        return Rich(tool=("Period", answer)) if strategy is ToolStrategy else json.dumps(answer)

    def refund(order: str) -> str:
        """Refund an order."""
        raise AssertionError

    server.reply = reply
    steer(lambda request, first, shown: Outcome(again(request, first), None))
    guarding = [SemanticVolumeMiddleware(**QUIET)]
    app = create_agent(
        clients.anthropic(server), [refund], middleware=guarding, response_format=strategy(Period)
    )
    if fits:
        assert app.invoke({"messages": ASKED})["structured_response"] == Period(days="fourteen")
    else:
        with pytest.raises(ValueError, match="response_format"):
            app.invoke({"messages": ASKED})


@pytest.mark.parametrize(
    ("kind", "client"), [(middleware, clients.openai), (function_agent, clients.openai_like)]
)
def test_every_choices_arguments_are_data(server, steer, kind, client):
    drawn = []

    def decide(request, first, shown):
        if first.tool_calls:
            drawn.extend([first, *request.model.ask(request.prompt, Sampling(1.0, 3))])
        return Outcome(first, None)

    server.reply = lambda request: "Done." if "REFUNDED" in request.text else Rich(tool=RIGHT)
    steer(decide)
    with Shop(kind, client(server), False) as shop:
        shop.ask()
    assert [reply.tool_calls for reply in drawn] == [(ToolCall(*RIGHT),)] * 4
