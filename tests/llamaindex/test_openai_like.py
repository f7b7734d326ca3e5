"""The real OpenAILike client against a loopback server."""

import asyncio
import pickle

import pytest
from llama_index.core import PromptTemplate
from llama_index.core.agent.workflow import FunctionAgent
from llama_index.core.base.llms.types import CachePoint, TextBlock, ThinkingBlock
from llama_index.core.callbacks import CallbackManager, TokenCountingHandler
from llama_index.core.chat_engine import ContextChatEngine
from llama_index.core.llms import ChatMessage
from llama_index.llms.openai import OpenAIResponses
from llama_index.llms.openai_like import OpenAILike
from pydantic import BaseModel

from semvol_guard import guard, watch
from semvol_guard.llamaindex import SemanticVolumeCallbackHandler
from tests.conformance.entries_llamaindex import (
    CHAT_MODES,
    LLM_MODES,
    QUERY_MODES,
    chat_engine,
    query_engine,
)
from tests.llamaindex.parts import NOTE, ChatLLM, Shelf, checked
from tests.loopback import server as faults
from tests.loopback.scripts import BIG, RIGHT, answering, guesser, on_samples, samples, wait_until
from tests.loopback.wire import Answer
from tests.scripts import FIRST, PASSAGE, QUESTION, guessing


class Person(BaseModel):
    name: str


@pytest.fixture
def server():
    with faults.ProviderServer(guesser()) as running:
        yield running
    assert running.rejections == []


def client(server, **settings):
    defaults = {
        "model": "small-model",
        "temperature": 0,
        "is_chat_model": True,
        "is_function_calling_model": True,
    }
    return OpenAILike(api_base=server.openai_url, api_key="none", **defaults | settings)


APPS = {
    **{mode: (lambda llm: llm, ask) for mode, ask in LLM_MODES.items()},
    "engine-query": (query_engine, QUERY_MODES["query"]),
    "engine-astream": (lambda llm: query_engine(llm, streaming=True), QUERY_MODES["astream"]),
    "engine-chat": (lambda llm: chat_engine(ContextChatEngine, llm), CHAT_MODES["stream"]),
}


@pytest.mark.parametrize("app", APPS)
def test_the_samples_are_one_request_and_every_request_is_counted_once(server, app):
    server.reply, counter = RIGHT, TokenCountingHandler()
    make, ask = APPS[app]
    llm = client(server, is_chat_model="complete" not in app)
    own = make(llm)
    manager = CallbackManager([counter])
    llm.callback_manager = own.callback_manager = manager
    text, verdict = checked(ask, guard(own, against="samples"), QUESTION)
    [drawn] = samples(server)
    assert (text, verdict.route, drawn.n, len(server.requests)) == (RIGHT, "pass", 3, 2)
    assert (verdict.usage.input_tokens, verdict.usage.output_tokens) == drawn.usage
    assert len(counter.llm_token_counts) == len(server.requests)


@pytest.mark.parametrize(
    ("settings", "arguments"),
    [
        ({"additional_kwargs": {"seed": 1, "temperature": 0, "top_p": 0.1}}, {}),
        ({"additional_kwargs": {"extra_body": {"seed": 1, "temperature": 0}}}, {}),
        ({"temperature": 0.7}, {"seed": 1, "temperature": 0}),
    ],
)
def test_samples_vary_however_the_model_is_pinned(server, settings, arguments):
    llm = client(server, **settings)
    before = llm.model_dump()
    response, verdict = checked(guard(llm).complete, QUESTION, **arguments)
    assert (response.text, verdict.uncertainty, verdict.errors) == (FIRST, "internal", ())
    assert sum(request.pinned for request in answering(server)) == 1
    assert llm.model_dump() == before


@pytest.mark.parametrize("make", [lambda llm: llm, query_engine])
@pytest.mark.parametrize("fault", [faults.rejects_n, faults.ignores_n])
def test_it_remembers_that_n_does_not_work(server, make, fault):
    server.reply, server.fault = RIGHT, fault
    app = guard(make(client(server)), against="samples")
    ask = getattr(app, "query", None) or app.complete
    assert checked(ask, QUESTION)[1].confident
    server.requests.clear()
    assert checked(ask, QUESTION)[1].confident
    assert [request.n for request in server.requests] == [1] * 4


def test_refine_does_not_ask_for_choices_that_it_cannot_use(server):
    server.reply = RIGHT
    own = query_engine(client(server), Shelf(NOTE, PASSAGE), response_mode="refine")
    assert checked(guard(own, against="samples").query, QUESTION)[1].usage.calls == 6
    assert {request.n for request in server.requests} == {1}


@pytest.mark.parametrize(("own", "route"), [(0.5, "pass"), (0, "flag")])
def test_a_model_that_takes_only_its_own_temperature(server, own, route):
    server.reply = RIGHT
    server.fault = lambda r: None if r.temperature == own else faults.rejects_temperature(r)
    response, verdict = checked(guard(client(server, temperature=own)).complete, QUESTION)
    assert (response.text, verdict.route) == (RIGHT, route)
    assert ("cannot vary" in verdict.reason) == (own == 0)


@pytest.mark.parametrize("mode", ["chat", "astream_chat"])
@pytest.mark.parametrize("fault", ["RATE_LIMIT", "SERVER_ERROR", "CUT", "TRUNCATED"])
def test_failed_samples_keep_the_answer_and_are_not_retried(server, fault, mode):
    server.reply, server.fault = RIGHT, on_samples(getattr(faults, fault))
    text, verdict = checked(LLM_MODES[mode], guard(client(server)), QUESTION)
    assert (text, verdict.route, verdict.uncertainty) == (RIGHT, "flag", "unknown")
    assert len(samples(server)) == verdict.usage.calls == 2


async def test_a_hung_sample_is_dropped_at_the_timeout(server):
    server.fault = on_samples(faults.HANG)
    response = await guard(client(server), timeout=0.5).acomplete(QUESTION)
    assert (response.text, response.additional_kwargs["semvol"]["limits"]) == (FIRST, ["timeout"])
    await asyncio.to_thread(wait_until, lambda: not server.in_flight)


@pytest.mark.parametrize("settings", [{}, {"additional_kwargs": {"max_completion_tokens": 900}}])
def test_the_budget_caps_the_length_of_samples(server, settings):
    server.reply = lambda request: "word " * 500 if request.temperature else RIGHT
    _, verdict = checked(guard(client(server, **settings), token_budget=200).complete, QUESTION)
    assert samples(server)
    assert sum(sum(request.usage) for request in server.requests[1:]) <= 200
    assert "token_budget" in verdict.limits


async def test_max_concurrency_holds_when_a_sample_is_a_tree(server):
    server.reply, server.delay = RIGHT, 0.05
    long = Shelf(*["Nothing was decided. " * 150] * 4)
    own = query_engine(
        ChatLLM(script=guessing(), window=1200), long, response_mode="tree_summarize"
    )
    await guard(own, sampler=client(server), max_concurrency=2, clarify=False).aquery(QUESTION)
    assert len(server.requests) > 3 * 2
    assert server.peak <= 2


@pytest.mark.parametrize("native", [False, True])
def test_structured_output_escalates(server, native):
    server.reply = guesser(lambda name: {"name": name})
    llm = client(server, should_use_structured_outputs=native)
    guarded = guard(llm, escalate_to=client(server, model=BIG))
    person, verdict = checked(guarded.structured_predict, Person, PromptTemplate(QUESTION))
    assert (person, verdict.route, verdict.errors) == (Person(name=RIGHT), "escalate", ())
    assert verdict.usage.calls == len(server.requests) - 1


async def test_an_agent_escalates_with_its_tool_results(server):
    def reply(request):
        if "No record" not in request.text and request.tools:
            return Answer(tool=("look_up", {}))
        return guess(request)

    def look_up() -> str:
        """Look up the company."""
        runs.append(1)
        return "No record"

    guess, runs, server.reply = guesser(), [], reply
    llm = guard(client(server), escalate_to=client(server, model=BIG))
    with watch() as verdicts:
        result = await FunctionAgent(llm=llm, tools=[look_up]).run(QUESTION)
    assert (str(result), runs) == (RIGHT, [1])
    assert [verdict.route for verdict in verdicts] == ["skip", "escalate"]
    assert not any("semvol" in str(request.body) for request in server.requests)


def test_one_providers_blocks_and_arguments_do_not_go_to_another(server):
    cached = [TextBlock(text="Be brief."), CachePoint(cache_control={"type": "ephemeral"})]
    thought = [ThinkingBlock(content="Hmm."), TextBlock(text="Hello.")]
    messages = [
        ChatMessage(role="system", blocks=cached),
        ChatMessage("Hello."),
        ChatMessage(role="assistant", blocks=thought),
        ChatMessage(QUESTION),
    ]
    llm = guard(ChatLLM(script=guessing()), escalate_to=client(server, model=BIG))
    assert llm.chat(messages, thinking={"budget": 1}).message.content == RIGHT
    assert [text for _, text in server.requests[0].turns] == [m.content for m in messages]
    assert "thinking" not in server.requests[0].body


def test_the_guards_own_prompts_do_not_ask_for_json(server):
    server.reply = guesser(lambda name: f'{{"name": "{name}"}}')
    llm = client(server, additional_kwargs={"response_format": {"type": "json_object"}})
    guard(llm).complete(f"{QUESTION} Reply in JSON.")
    wanted = ["response_format" in request.body for request in server.requests]
    assert wanted == [request in answering(server) for request in server.requests]
    assert not all(wanted)


def test_a_conversation_that_the_provider_keeps_is_not_sampled(server):
    llm = OpenAIResponses(
        "gpt-5.4", api_base=server.openai_url, api_key="none", track_previous_responses=True
    )
    _, verdict = checked(guard(llm).chat, [ChatMessage(QUESTION)])
    assert (verdict.route, len(server.requests)) == ("skip", 1)
    assert llm._previous_response_id


def test_a_guard_that_has_been_used_can_be_pickled(server):
    llm = guard(client(server), escalate_to=client(server, model=BIG))
    assert llm.complete(QUESTION).text == RIGHT
    assert pickle.loads(pickle.dumps(llm)).complete(QUESTION).text == RIGHT
    assert llm.complete(QUESTION).text == RIGHT


def test_a_langchain_guard_samples_it_in_one_request(server):
    assert guard(guessing(), escalate_to=client(server, model=BIG)).invoke(QUESTION).text == RIGHT
    assert sorted(request.n for request in server.requests) == [1, 3]


@pytest.mark.parametrize("chat", [False, True])
def test_the_handler(server, chat):
    llm, verdicts = client(server, is_chat_model=chat, completion_to_prompt="<{}>".format), []
    handler = SemanticVolumeCallbackHandler(llm, on_verdict=verdicts.append, clarify=False)
    llm.callback_manager = CallbackManager([handler])
    assert LLM_MODES["stream_complete"](llm, QUESTION) == FIRST
    handler.flush()
    assert [verdict.uncertainty for verdict in verdicts] == ["internal"]
    assert {request.text for request in answering(server)} == {f"<{QUESTION}>"}
