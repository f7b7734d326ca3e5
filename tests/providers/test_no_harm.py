"""On every provider and in both frameworks: side effects, blocks, rejections, waits and usage."""

import asyncio
import time
from email.utils import formatdate

import httpx2
import pytest
from llama_index.core import PromptTemplate
from llama_index.core.llms import ChatMessage
from pydantic import BaseModel

from semvol_guard import guard, watch
from semvol_guard.engine import drivers
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.langchain._calls.request import build_request
from semvol_guard.providers import health
from semvol_guard.providers.retries import Patience
from tests.conformance.entries_llamaindex import QUERY_MODES, query_engine
from tests.loopback import clients
from tests.loopback.clients import (
    anthropic,
    azure,
    bedrock,
    converse,
    gemini,
    gemini_config,
    litellm,
    llama_converse,
    llama_gemini,
    ollama,
    openai,
    openai_like,
    responses,
)
from tests.loopback.scripts import (
    BIG,
    RIGHT,
    aasked,
    achecked,
    answering,
    asked,
    guesser,
    is_review,
    on_samples,
    samples,
    wait_until,
)
from tests.loopback.server import BLOCKED, HANG, RATE_LIMIT, SERVER_ERROR, TRUNCATED, Fault
from tests.scripts import FIRST, QUESTION

NEWER = [*clients.CLOUDS, llama_gemini, llama_converse]
MCP = {"type": "mcp", "server_label": "shop", "server_url": "http://127.0.0.1:1"}
THINKING = {"type": "enabled", "budget_tokens": 1024}


class Founder(BaseModel):
    """Who founded a company."""

    name: str


def assert_escalated_and_counted(server, verdict):
    assert (verdict.route, verdict.errors) == ("escalate", ())
    first = next(each for each in answering(server) if each.pinned)
    billed = [each.usage for each in server.requests if each is not first]
    usage = verdict.usage
    assert (usage.input_tokens, usage.output_tokens) == tuple(map(sum, zip(*billed, strict=True)))


def send_email(to: str) -> str:
    """Send an email."""
    return to


@pytest.mark.parametrize("client", NEWER)
@pytest.mark.parametrize("stream", [False, True])
def test_a_guess_is_escalated_and_every_billed_token_counts(server, client, stream):
    server.reply, server.hidden_tokens = guesser(), 2000
    model = guard(client(server, temperature=0), escalate_to=client(server, BIG))
    output, verdict = asked(model, stream=stream)
    assert output == RIGHT
    assert_escalated_and_counted(server, verdict)


@pytest.mark.parametrize("client", [*clients.CHAT, *NEWER, openai_like, clients.llama_responses])
@pytest.mark.parametrize("stream", [False, True])
async def test_so_it_is_in_async_code(server, client, stream):
    server.reply, server.hidden_tokens = guesser(), 2000
    model = guard(client(server, temperature=0), escalate_to=client(server, BIG))
    output, verdict = await aasked(model, stream=stream)
    assert output == RIGHT
    assert_escalated_and_counted(server, verdict)


@pytest.mark.parametrize("client", [*clients.LLAMAINDEX, clients.llama_responses])
@pytest.mark.parametrize("form", ["", "a"])
def test_every_billed_token_of_a_structure_counts(server, client, form):
    server.reply, server.hidden_tokens = guesser(lambda name: {"name": name}), 2000
    llm = guard(client(server, temperature=0), escalate_to=client(server, BIG))
    predict = getattr(llm, f"{form}structured_predict")
    with watch() as verdicts:
        # The Responses client leaves its own temperature out of a structured call.
        output = predict(Founder, PromptTemplate(QUESTION), {"temperature": 0})
        assert (asyncio.run(output) if form else output) == Founder(name=RIGHT)
    assert_escalated_and_counted(server, verdicts[0])


@pytest.mark.parametrize(
    "build",
    [
        lambda s: llama_gemini(s, generation_config=gemini_config(seed=7, top_k=1, temperature=0)),
        lambda s: llama_converse(
            s, additional_kwargs={"additionalModelRequestFields": {"top_k": 1}}, temperature=0.5
        ),
    ],
)
def test_llamaindex_samples_vary_however_the_model_is_pinned(server, build):
    server.reply, llm = guesser(), build(server)
    assert asked(guard(llm, clarify=False))[1].uncertainty == "internal"
    llm.complete(QUESTION)
    assert [each.temperature for each in answering(server) if not each.pinned][:3] == [1.0] * 3
    assert server.requests[-1].pinned


def test_a_schema_that_names_a_setting_is_left_alone(server):
    schema = {"type": "object", "properties": {"seed": {"type": "integer"}, "temperature": {}}}
    server.reply = '{"seed": 1}'
    form = {"response_mime_type": "application/json", "response_json_schema": schema}
    asked(guard(gemini(server, temperature=0)), **form)
    assert [each.settings["response_json_schema"] for each in server.requests] == [schema] * 2


ON = {"X-OpenRouter-Cache": "true"}


@pytest.mark.parametrize(
    "build",
    [
        lambda s: openai(s, temperature=0, default_headers=ON),
        lambda s: openai(s, temperature=0).bind(extra_headers=ON),
        lambda s: openai(s, temperature=0, http_client=httpx2.Client(headers=ON)),
        lambda s: anthropic(s, temperature=0, default_headers=ON),
        lambda s: gemini(s, temperature=0, additional_headers=ON),
        lambda s: litellm(s, temperature=0, extra_headers=ON),
        lambda s: openai_like(s, temperature=0, default_headers=ON),
        lambda s: llama_gemini(s, temperature=0, http_options={"headers": ON}),
        lambda s: azure(s, temperature=0, default_headers=ON),
        lambda s: ollama(s, temperature=0, client_kwargs={"headers": ON}),
        lambda s: converse(s, temperature=0, default_headers=ON),
        lambda s: clients.litellm_router(s, temperature=0, deployment={"extra_headers": ON}),
    ],
)
def test_a_gateways_cache_is_off_for_samples_alone(server, build):
    asked(guard(build(server)))
    sent = {(each.temperature, each.headers["x-openrouter-cache"]) for each in server.requests}
    assert sent == {(0, "true"), (1, "false")}


def test_litellms_cache_serves_no_sample(server, monkeypatch):
    import litellm as library

    monkeypatch.setattr(library, "cache", library.Cache())
    server.reply = RIGHT
    model = guard(litellm(server, temperature=0))
    for _ in range(2):
        asked(model)
    assert (len(samples(server)), len(server.requests)) == (2, 3)

    asked(guard(openai(server, temperature=0, extra_body={"cache": {"use-cache": True}})))
    assert samples(server)[-1].body["cache"] == {"no-cache": True, "no-store": True}


@pytest.mark.parametrize(
    "build",
    [
        lambda s: responses(s).bind_tools([{"type": "code_interpreter", "container": "cntr_1"}]),
        lambda s: responses(s).bind_tools([{"type": "image_generation"}]),
        lambda s: responses(s).bind(
            tools=[{"type": "shell", "environment": {"type": "container_reference"}}]
        ),
        lambda s: responses(s, extra_body={"tools": [MCP]}),
        lambda s: responses(s, model_kwargs={"tools": [MCP]}),
        lambda s: responses(s).bind(extra_body={"conversation": "conv_1"}),
        lambda s: responses(s).bind(background=True),
        lambda s: gemini(s, response_modalities=["TEXT", "IMAGE"]),
        lambda s: gemini(s, "gemini-2.5-flash-image"),
        lambda s: llama_gemini(s, "gemini-3-pro-image-preview"),
        lambda s: clients.llama_responses(s, built_in_tools=[MCP]),
        lambda s: clients.litellm_router(s, deployment={"extra_body": {"mcp_servers": [MCP]}}),
        lambda s: llama_gemini(s, generation_config=gemini_config(tools=[send_email])),
    ],
)
def test_a_call_with_side_effects_is_made_once(server, build):
    _, verdict = asked(guard(build(server)))
    assert (verdict.route, len(server.requests)) == ("skip", 1)


WITH_MCP = [
    lambda s: responses(s, BIG).bind_tools([MCP]),
    lambda s: clients.llama_responses(s, BIG, built_in_tools=[MCP]),
]


@pytest.mark.parametrize("build", WITH_MCP)
def test_a_stronger_model_with_side_effects_is_asked_once(server, build):
    server.reply = guesser()
    options = {"escalate_to": [build(server), openai(server, BIG)], "on_uncertain": "caveat"}
    output, verdict = asked(guard(openai(server, temperature=0), **options))
    assert output == f"{RIGHT}\n\nI am not sure about this answer, so please check that."
    assert (verdict.route, verdict.confident, verdict.errors) == ("flag", False, ())
    assert "not checked, because the provider runs MCP tools" in verdict.reason
    assert sum(each.model == BIG for each in server.requests) == 1


@pytest.mark.parametrize("build", WITH_MCP)
def test_a_call_with_side_effects_is_never_tried_again(server, build):
    server.reply, server.fault = guesser(), lambda r: SERVER_ERROR if r.model == BIG else None
    assert asked(guard(openai(server, temperature=0), escalate_to=build(server)))[0] == FIRST
    assert sum(each.model == BIG for each in server.requests) == 1


@pytest.mark.parametrize("build", WITH_MCP)
def test_a_sampler_with_side_effects_is_not_used(server, build):
    _, verdict = asked(guard(openai(server), sampler=build(server)))
    assert (verdict.route, len(server.requests)) == ("skip", 1)


@pytest.mark.parametrize(
    "settings", [{"agent": "my-agent"}, {"model": "deep-research-pro"}, {"background": True}]
)
def test_geminis_agents_are_not_sampled(server, settings):
    assert "agent" in build_request(Leaf(gemini(server, **settings), {}), []).unrepeatable


def test_a_search_tool_is_no_side_effect(server):
    assert asked(guard(responses(server).bind_tools([{"type": "web_search"}])))[1].confident


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize(
    "client",
    [openai, responses, anthropic, gemini, converse, bedrock, litellm, openai_like, llama_converse],
)
def test_a_block_stands(server, client, stream):
    server.reply, server.fault = RIGHT, lambda request: None if request.model == BIG else BLOCKED
    model = guard(client(server, temperature=0), escalate_to=openai(server, BIG))
    output, verdict = asked(model, stream=stream)
    assert (output, verdict.route, verdict.internal.kind) == ("", "pass", "refusal")
    assert BIG not in {each.model for each in server.requests}


@pytest.mark.parametrize("client", [openai_like, llama_converse, clients.llama_responses])
@pytest.mark.parametrize("mode", ["query", "aquery", "stream"])
@pytest.mark.parametrize("samples_too", [False, True])
def test_a_block_stands_under_a_query_engine(server, client, mode, samples_too):
    server.reply = RIGHT
    server.fault = lambda r: BLOCKED if r.model != BIG and (samples_too or r.pinned) else None
    engine = query_engine(client(server, temperature=0), streaming=mode == "stream")
    with watch() as verdicts:
        output = QUERY_MODES[mode](guard(engine, escalate_to=openai(server, BIG)), QUESTION)
    assert (RIGHT in output, verdicts[0].internal.kind) == (False, "refusal")
    assert BIG not in {each.model for each in server.requests}


@pytest.mark.parametrize("client", [llama_converse, llama_gemini])
@pytest.mark.parametrize("stream", ["gate", "amend"])
def test_a_block_stands_though_the_client_drops_its_mark_from_the_stream(server, client, stream):
    server.reply, server.fault = RIGHT, lambda r: BLOCKED if r.model != BIG and r.pinned else None
    model = guard(client(server, temperature=0), escalate_to=openai(server, BIG), stream=stream)
    with watch() as verdicts:
        shown = "".join(each.delta or "" for each in model.stream_chat([ChatMessage(QUESTION)]))
    assert (shown, verdicts[0].internal.kind, verdicts[0].confident) == ("", "refusal", False)


def test_azures_block_stands_in_the_form_that_its_client_gives_it(server):
    server.fault = lambda _: BLOCKED
    model = guard(azure(server, temperature=0), escalate_to=openai(server, BIG))
    with pytest.raises(ValueError, match="content filter"):
        model.invoke(QUESTION)
    output, verdict = asked(model, stream=True)
    assert (output, verdict.confident) == ("", False)
    assert BIG not in {each.model for each in server.requests}


def test_a_blocked_stream_that_has_no_chunks_is_not_asked_for_again(server):
    server.fault = lambda _: BLOCKED
    llm = llama_gemini(server, temperature=0)
    assert list(llm.stream_chat([ChatMessage(QUESTION)])) == []
    output, verdict = asked(guard(llm, escalate_to=openai(server, BIG)), stream=True)
    assert (output, verdict.confident) == ("", False)
    assert [each.stream for each in server.requests if not each.temperature] == [True, True]


@pytest.mark.parametrize(
    ("client", "fault"),
    [
        (openai, BLOCKED),
        (llama_gemini, BLOCKED),
        (llama_gemini, Fault(ending="ESCALATION")),
        (azure, Fault(400, "The response was filtered. Code: content_filter")),
    ],
)
def test_blocks_do_not_pause_the_guard(server, client, fault, long_pause, monkeypatch):
    monkeypatch.setattr(health, "_FAILURES_TO_PAUSE", 1)
    server.reply, server.fault = RIGHT, on_samples(fault)
    model = guard(client(server, temperature=0), clarify=False, reviewer=False)
    assert not asked(model)[1].confident
    server.fault = None
    assert asked(model)[1].confident


@pytest.mark.parametrize("client", [*clients.CHAT, *NEWER, clients.interactions])
@pytest.mark.parametrize("ending", ["", " founded it, together with two friends from her school."])
def test_a_cut_remedy_is_not_served_however_long(server, client, ending):
    server.reply = guesser(lambda name: name + ending * (name == RIGHT))
    server.fault = lambda request: TRUNCATED if request.model == BIG else None
    model = guard(openai(server, temperature=0), escalate_to=client(server, BIG), clarify=False)
    output, verdict = asked(model)
    assert (output, verdict.route) == (FIRST, "flag")


@pytest.mark.parametrize("client", [gemini, azure, litellm])
def test_n_is_given_up_where_it_is_rejected(server, client):
    refusal = Fault(400, "Multiple candidates is not enabled for this model")
    server.fault = lambda request: refusal if request.n > 1 else None
    model = guard(client(server, temperature=0))
    assert [asked(model)[1].confident for _ in range(2)] == [True, True]
    assert [each.n for each in samples(server)] == [3, 1, 1, 1, 1, 1, 1]


@pytest.mark.parametrize("client", [gemini, converse, bedrock, llama_converse])
def test_a_rejected_temperature_is_read_in_each_clients_form(server, client):
    refusal = Fault(400, "temperature must be at most 1")
    server.fault = lambda request: refusal if request.temperature > 1 else None
    _, verdict = asked(guard(client(server, temperature=0), temperature=1.5))
    assert (verdict.confident, verdict.errors) == (True, ())
    server.requests.clear()


@pytest.mark.parametrize("client", [openai, responses, anthropic, litellm, openai_like])
def test_the_guards_calls_stream_where_they_must(server, client):
    refusal = Fault(400, "This model only supports stream mode")
    server.reply, server.fault = guesser(), lambda request: None if request.stream else refusal
    model = guard(client(server, temperature=0), escalate_to=client(server, BIG))
    for _ in range(2):
        server.requests.clear()
        output, verdict = asked(model, stream=True)
        assert (output, verdict.route, verdict.errors) == (RIGHT, "escalate", ())
    assert {each.status for each in server.requests} == {200}
    assert any(map(is_review, server.requests))


async def test_async_samples_stream_too(server):
    refusal = Fault(400, "Stream must be set to true")
    server.fault = lambda request: None if request.stream else refusal
    llm = guard(openai_like(server, temperature=0))
    chunks = [chunk async for chunk in await llm.astream_complete(QUESTION)]
    assert chunks[-1].additional_kwargs["semvol"]["confident"]
    assert (await achecked(guard(openai(server, streaming=True))))[1].confident


@pytest.mark.parametrize("client", NEWER)
async def test_the_clients_retries_are_off_for_samples(server, client):
    server.reply, server.fault = RIGHT, on_samples(RATE_LIMIT)
    model = guard(client(server, temperature=0))
    await (model.ainvoke if client in clients.CLOUDS else model.acomplete)(QUESTION)
    calls = len(samples(server))
    model = guard(client(server, BIG, temperature=0))  # a 429 may pause every guard of a model
    output, verdict = await asyncio.to_thread(asked, model)
    assert (output, verdict.uncertainty) == (RIGHT, "unknown")
    assert calls == len(samples(server)) - calls == verdict.usage.calls


@pytest.mark.parametrize("client", [openai, anthropic, ollama, *NEWER])
@pytest.mark.parametrize(("fault", "tries"), [(SERVER_ERROR, 2), (Fault(429, retry_after=20), 1)])
def test_a_failing_remedy_gets_a_second_try_at_most(server, client, fault, tries):
    server.reply, server.fault = guesser(), lambda request: fault if request.model == BIG else None
    model = guard(openai(server, temperature=0), escalate_to=client(server, BIG, temperature=0))
    assert asked(model)[0] == FIRST
    assert sum(each.model == BIG and each.pinned for each in server.requests) == tries


def test_an_aws_client_that_is_built_for_each_call_gets_no_retries():
    from botocore.config import Config

    own = Config(retries={"max_attempts": 10}, read_timeout=7)
    hasty = Patience(retries=False).applied_to(own)
    assert (hasty.retries, hasty.read_timeout) == ({"total_max_attempts": 1}, 7)


def test_the_applications_own_aws_client_keeps_its_retries(server):
    model = converse(server, temperature=0)
    asked(guard(model))
    faults = iter([SERVER_ERROR])
    server.fault = lambda _: next(faults, None)
    assert model.invoke(QUESTION).text == "OK"


@pytest.mark.parametrize("client", [converse, litellm, llama_converse])
def test_a_hung_call_is_hung_up_on(server, client, monkeypatch):
    monkeypatch.setattr(drivers, "_LEAST_WAIT_FOR_ANSWER", 0.3)
    server.fault = on_samples(HANG)
    assert asked(guard(client(server, temperature=0), timeout=0.2))[1].limits == ("timeout",)
    wait_until(lambda: samples(server) and not server.in_flight)


@pytest.mark.parametrize("client", [gemini, llama_gemini])
def test_gemini_gets_a_timeout_that_its_server_accepts(server, client):
    server.reply = guesser()
    asked(guard(client(server, temperature=0), clarify=False, timeout=5))
    assert {each.headers["x-server-timeout"] for each in filter(is_review, server.requests)} == {
        "10"
    }


def in_20_seconds():
    return {"Retry-After": formatdate(time.time() + 20, usegmt=True)}


@pytest.mark.parametrize(
    ("client", "headers"),
    [
        *((client, None) for client in (*NEWER, ollama, clients.interactions)),
        (openai, in_20_seconds),
        (azure, lambda: {"retry-after-ms": "20000"}),
        (azure, lambda: {"x-ms-retry-after-ms": "20000"}),
        (converse, lambda: {"x-amz-retry-after": "20000"}),
    ],
)
def test_every_form_of_retry_after_pauses_the_guard(server, client, headers):
    fault = Fault(429, headers=headers()) if headers else Fault(429, retry_after=20)
    server.fault = on_samples(fault)
    model = guard(client(server, temperature=0))
    assert [asked(model)[1].limits for _ in range(2)] == [("backoff",)] * 2
    assert sum(each.n for each in samples(server)) == 3


@pytest.mark.parametrize(
    "build",
    [
        lambda s: converse(s, additional_model_request_fields={"thinking": THINKING}),
        lambda s: bedrock(s, model_kwargs={"thinking": THINKING}, max_tokens=2048),
        lambda s: llama_converse(s, thinking=THINKING, max_tokens=2048, temperature=1),
        lambda s: litellm(s, model_kwargs={"reasoning_effort": "medium"}).model_copy(
            update={"model": "anthropic/claude-sonnet-4-5", "api_base": s.url}
        ),
    ],
)
def test_the_token_budget_leaves_room_for_the_thinking_budget(server, build):
    _, verdict = asked(guard(build(server), token_budget=900))
    assert (verdict.confident, verdict.errors) == (True, ())


@pytest.mark.parametrize("client", [*NEWER, clients.interactions])
def test_the_token_budget_caps_samples(server, client):
    asked(guard(client(server, temperature=0), token_budget=300))
    assert all(0 < each.max_tokens <= 100 for each in samples(server))
    assert samples(server)
