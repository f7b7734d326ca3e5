"""The middleware and the handler with real provider clients, against a loopback server."""

from itertools import product

import pytest
from langchain.agents import create_agent
from langchain.agents.structured_output import ProviderStrategy, ToolStrategy
from langchain.chat_models import init_chat_model
from langchain_anthropic.middleware import AnthropicPromptCachingMiddleware
from pydantic import BaseModel

from semvol_guard.langchain import last_verdict
from tests.conformance.entries_agents import MODES, clock
from tests.langchain.agents.bank import asks
from tests.langchain.agents.test_handler import watching
from tests.loopback import clients
from tests.loopback.wire import Answer
from tests.scripts import QUESTION


class Person(BaseModel):
    """A person."""

    name: str


def shape(request):
    names = ("tools", "tool_choice", "response_format", "text", "format", "output_config")
    stops = [request.settings.get(name) for name in ("stop", "stop_sequences")]
    return request.turns, stops, {name: request.body.get(name) for name in names}


@pytest.mark.parametrize("mode", ["invoke", "amessages"])
@pytest.mark.parametrize("client", clients.CHAT)
def test_an_agent_checks_a_call_makes_it_and_answers(bank, server, client, mode):
    transfer = Answer(tool=("transfer", {"account": "Sam Lee", "amount": 20}))
    server.reply = lambda request: "Paid." if "SENT" in request.text else transfer
    agent = bank.agent(client(server, temperature=0), check_tools=["transfer"], against="samples")
    assert MODES[mode](agent, asks("Pay Sam Lee 20")) == "Paid."
    assert bank.done == [("Sam Lee", 20)]
    assert sum(each.n for each in server.requests if not each.pinned) == 6
    assert {tuple(each.tools) for each in server.requests} == {("balance", "transfer")}


@pytest.mark.parametrize("strategy", [ToolStrategy, ProviderStrategy])
@pytest.mark.parametrize("client", [clients.openai, clients.responses, clients.anthropic])
def test_the_provider_gets_what_it_would_without_the_guard(bank, server, client, strategy):
    server.reply = {"name": "Ada Okafor"}
    model, settings = client(server), {"response_format": strategy(Person), "tools": []}
    create_agent(model, **settings).invoke(asks(QUESTION))
    result = bank.agent(model, settings=settings).invoke(asks(QUESTION))
    assert (result["structured_response"].name, last_verdict(result).route) == (
        "Ada Okafor",
        "pass",
    )
    plain, *guarded = server.requests
    assert plain.body in [each.body for each in guarded]
    assert all(shape(each) == shape(plain) for each in guarded)


@pytest.mark.parametrize("strategy", [ToolStrategy, ProviderStrategy])
def test_another_provider_gives_the_structure(bank, server, strategy):
    server.reply = lambda request: (
        {"name": "Ada Okafor"}
        if request.protocol == "anthropic"
        else {"name": "Boris Kellner" if request.pinned else "Priya Raman"}
    )
    agent = bank.agent(
        clients.openai(server, temperature=0),
        escalate_to=clients.anthropic(server),
        settings={"response_format": strategy(Person), "tools": []},
    )
    assert agent.invoke(asks(QUESTION))["structured_response"] == Person(name="Ada Okafor")


def test_middleware_below_the_guard_still_knows_the_provider(bank, server):
    caching = AnthropicPromptCachingMiddleware(unsupported_model_behavior="raise")
    result = bank.agent(clients.anthropic(server), after=[caching]).invoke(asks(QUESTION))
    assert last_verdict(result).confident
    assert ["cache_control" in str(each.body) for each in server.requests] == [True] * 4


USES = {
    "stop": lambda model: model.bind(stop=["END"]),
    "tools": lambda model: model.bind_tools([clock]),
    "schema": lambda model: model.with_structured_output(Person, method="json_schema"),
    "tool schema": lambda model: model.with_structured_output(Person, method="function_calling"),
}


@pytest.mark.parametrize(
    ("client", "use"),
    [
        # The Responses API has no stop words.
        *(each for each in product(clients.CHAT, USES) if each != (clients.responses, "stop")),
        (clients.completions, "stop"),
        (clients.ollama_completions, "stop"),
    ],
)
def test_the_handler_samples_the_call_as_it_was_made(server, client, use):
    server.reply = {"name": "Ada Okafor"} if "schema" in use else "Ada Okafor"
    model = client(server, temperature=0)
    handler, flushed = watching(model)
    USES[use](model).invoke(QUESTION, {"callbacks": [handler]})
    [verdict] = flushed()
    assert (verdict.route, verdict.errors) == ("pass", ())
    first, *samples = server.requests
    assert sum(each.n for each in samples) == 3
    assert all(shape(each) == shape(first) and not each.pinned for each in samples)


@pytest.mark.parametrize("use", USES)
def test_the_handler_translates_a_call_for_another_provider(server, use):
    def reply(request):
        runs_on = use == "stop" and request.protocol == "anthropic"
        return {"name": "Ada Okafor"} if "schema" in use else "Ada Okafor" + "END more" * runs_on

    server.reply = reply
    handler, flushed = watching(clients.anthropic(server))
    USES[use](clients.openai(server)).invoke(QUESTION, {"callbacks": [handler]})
    [verdict] = flushed()
    assert verdict.internal.samples == (verdict.attempts[0].answer,) * 3
    sample = server.requests[-1]
    assert sample.tools == ["clock"] * (use == "tools")
    assert ("schema" in sample.question) == ("schema" in use)


def test_a_configurable_model_is_guarded_as_each_call_configures_it(bank, server):
    model = init_chat_model(
        "openai:gpt-5.4-mini",
        configurable_fields=["model"],
        base_url=server.openai_url,
        api_key="x",
    )
    result = bank.agent(model).invoke(asks(QUESTION), {"configurable": {"model": "gpt-5.4"}})
    assert last_verdict(result).confident
    assert {each.model for each in server.requests} == {"gpt-5.4"}
