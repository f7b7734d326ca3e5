"""Amended streams and the prompt cache, through real clients against a loopback server."""

import asyncio
import functools
import operator

import pytest
from langchain.agents import create_agent
from langchain_anthropic.middleware import AnthropicPromptCachingMiddleware
from langchain_core.messages import HumanMessage, SystemMessage
from llama_index.core.chat_engine import SimpleChatEngine
from pydantic import BaseModel

from semvol_guard import guard, watch
from semvol_guard.langchain import SemanticVolumeMiddleware
from tests.conformance.entries_llamaindex import CHAT_MODES, chat_engine
from tests.conformance.test_amend import CORRECTED
from tests.conformance.test_first_call import LONG, MARKED
from tests.loopback import clients
from tests.loopback.scripts import BIG, RIGHT, guesser
from tests.loopback.server import Fault, ProviderServer
from tests.scripts import FIRST, QUESTION

STREAMING = [*clients.CHAT, clients.gemini, clients.converse]


class Person(BaseModel):
    """A person."""

    name: str


@pytest.fixture
def server():
    with ProviderServer(guesser()) as running:
        yield running
    assert running.rejections == []


def amending(server, client):
    return guard(client(server, temperature=0), stream="amend", escalate_to=client(server, BIG))


def chunks_of(model, prompt, asynchronous):
    async def read():
        return [chunk async for chunk in model.astream(prompt)]

    return asyncio.run(read()) if asynchronous else list(model.stream(prompt))


def said_before(server):
    return [text for role, text in server.requests[-1].turns if role in ("assistant", "model")]


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("client", STREAMING)
def test_the_provider_gets_back_what_was_shown(server, client, asynchronous):
    chunks = chunks_of(amending(server, client), QUESTION, asynchronous)
    assert "".join(chunk.text for chunk in chunks) == CORRECTED
    reply = functools.reduce(operator.add, chunks)
    client(server).invoke([HumanMessage(QUESTION), reply, HumanMessage("Thanks")])
    assert " ".join(said_before(server)).split() == CORRECTED.split()


@pytest.mark.parametrize("mode", ["stream", "astream"])
@pytest.mark.parametrize("client", [clients.openai_like, clients.llama_gemini])
def test_so_does_a_chat_engines(server, client, mode):
    own = chat_engine(SimpleChatEngine, client(server, temperature=0))
    engine = guard(own, stream="amend", escalate_to=client(server, BIG))
    assert CHAT_MODES[mode](engine, QUESTION) == CORRECTED
    chat_engine(SimpleChatEngine, client(server)).chat("Thanks", engine.chat_history)
    assert said_before(server) == [CORRECTED]


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("client", STREAMING)
def test_structured_output_is_held(server, client, asynchronous):
    server.reply = guesser(lambda name: {"name": name})
    model = amending(server, client).with_structured_output(Person)
    assert chunks_of(model, QUESTION, asynchronous) == [Person(name=RIGHT)]


def test_a_correction_repeats_the_prefill_that_it_continues(server):
    server.reply = guesser(" {}.".format)
    chunks = amending(server, clients.anthropic).stream([("user", QUESTION), ("ai", "It was")])
    assert "".join(chunk.text for chunk in chunks) == f" {FIRST}.\n\nCorrection: It was {RIGHT}."


@pytest.mark.parametrize("stream", ["gate", "amend", "observe"])
@pytest.mark.parametrize("asynchronous", [False, True])
def test_an_endpoint_that_only_streams(server, stream, asynchronous):
    server.reply = RIGHT
    server.fault = lambda request: None if request.stream else Fault(400, "stream must be true")
    with watch() as verdicts:
        chunks = chunks_of(guard(clients.openai(server), stream=stream), QUESTION, asynchronous)
    assert ("".join(chunk.text for chunk in chunks), verdicts[0].route) == (RIGHT, "pass")


def marked(client, provider):
    def build(server):
        model = guard(client(server, temperature=0), against="samples")
        return lambda question: model.invoke([SystemMessage(MARKED[provider]), question])

    return build


def caching_agent(server):
    middleware = [SemanticVolumeMiddleware(against="samples"), AnthropicPromptCachingMiddleware()]
    model = clients.anthropic(server, temperature=0)
    agent = create_agent(model, system_prompt=LONG, middleware=middleware)
    return lambda question: agent.invoke({"messages": question})


@pytest.mark.parametrize(
    "build",
    [marked(clients.anthropic, "anthropic"), marked(clients.converse, "bedrock"), caching_agent],
    ids=["anthropic", "bedrock", "middleware"],
)
def test_only_the_answer_writes_a_cold_cache(server, build):
    beside = []

    def slow_answer(request):
        if not request.temperature:
            return Fault(delay=1)
        beside.append(any(not each.temperature for each in server.in_flight))
        return None

    server.reply, server.fault, ask = RIGHT, slow_answer, build(server)
    ask(QUESTION)
    assert beside == [False] * 3
    ask("Who runs Lumen Labs?")
    assert any(beside)


@pytest.mark.parametrize(
    ("stronger", "waits"), [(clients.anthropic, True), (clients.openai, False)]
)
def test_a_stronger_models_samples_wait_only_for_its_own_cold_cache(server, stronger, waits):
    after = []

    def remedies(requests):
        return [each for each in requests if each.model == BIG and each.pinned]

    def slow_remedy(request):
        if request.model == BIG and request.temperature:
            after.append(bool(remedies(server.requests)) and not remedies(server.in_flight))
        return Fault(delay=1) if request.model == BIG and request.pinned else None

    server.reply, server.fault = guesser(), slow_remedy
    own, strong = clients.anthropic(server, temperature=0), stronger(server, BIG, temperature=0)
    model = guard(own, escalate_to=strong, clarify=False, reviewer=False)
    for expected in (waits, False):
        after.clear()
        server.requests.clear()
        assert model.invoke([SystemMessage(MARKED["anthropic"]), QUESTION]).text == RIGHT
        assert set(after) == {expected}
