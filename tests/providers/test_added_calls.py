"""What the guard's calls leave behind: storage, searches, cache writes and rejected settings."""

import json
import warnings

import pytest
from langchain_core.messages import HumanMessage, ToolMessage
from llama_index.core.tools import FunctionTool
from pydantic import BaseModel

from semvol_guard import guard, watch
from semvol_guard.core.isolation import isolated
from semvol_guard.core.messages import Prompt
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.langchain._calls.model import LangChainModel
from semvol_guard.langchain._calls.request import build_request
from semvol_guard.langchain._calls.translation import prefixes_of
from semvol_guard.providers.prompt_cache import cached_prefixes
from semvol_guard.providers.settings import Setup
from semvol_guard.providers.shaping import plain
from tests.loopback import clients
from tests.loopback.clients import (
    anthropic,
    bedrock,
    converse,
    gemini,
    interactions,
    litellm,
    llama_converse,
    llama_gemini,
    llama_responses,
    ollama,
    openai,
    openai_like,
    responses,
)
from tests.loopback.scripts import BIG, RIGHT, answering, asked, checked, guesser, samples
from tests.loopback.server import Fault
from tests.loopback.wire import Answer
from tests.scripts import FIRST, PASSAGE, QUESTION

COLD = {"temperature": 0}
MARKER = {"type": "ephemeral"}
LONG = "A long manual. " * 300
THINKING = {"type": "enabled", "budget_tokens": 1024}


class Founder(BaseModel):
    """Who founded a company."""

    name: str


def look_up(name: str) -> str:
    """Look a company up."""
    return name


def with_body(client, server, body, model="small"):
    """A cold model of either framework that adds `body` to its requests."""
    if client in (openai_like, llama_responses):
        return client(server, model, **COLD, additional_kwargs={"extra_body": body})
    return client(server, model, **COLD).bind(extra_body=body)


def guards_own(server):
    own = [each for each in server.requests if each not in answering(server)]
    assert own
    return own


STORING = {
    "openai": lambda s: openai(s, **COLD, store=True),
    "openai body": lambda s: with_body(openai, s, {"store": True, "metadata": {"run": "a"}}),
    "openai tools": lambda s: openai(s, **COLD, store=True).bind_tools([look_up]),
    "responses by a setting": lambda s: openai(s, **COLD, truncation="auto"),
    "responses": lambda s: responses(s, **COLD, store=True),
    "responses by default": lambda s: responses(s, **COLD),
    "interactions": lambda s: interactions(s, **COLD, store=True),
    "litellm": lambda s: litellm(s, **COLD, model_kwargs={"store": True}),
    "openai_like": lambda s: openai_like(s, **COLD, additional_kwargs={"store": True}),
    "llama_responses": lambda s: llama_responses(s, **COLD, store=True),
}


@pytest.mark.parametrize("build", STORING.values(), ids=STORING)
def test_only_replies_that_may_be_served_are_stored(server, build):
    server.reply = guesser()
    assert asked(guard(build(server), retriever=lambda _: [PASSAGE]))[0] == RIGHT
    stored = [each for each in server.requests if each.body.get("store") is not False]
    assert [(each.temperature, PASSAGE in each.text) for each in stored] == [(0, False), (0, True)]
    assert not any(each in stored for each in guards_own(server))


@pytest.mark.parametrize("client", [openai, openai_like])
def test_a_server_that_may_not_know_store_is_not_sent_it(server, client):
    server.reply = guesser()
    asked(guard(client(server, **COLD)))
    assert not any("store" in each.body for each in server.requests)


@pytest.mark.parametrize(
    ("client", "chain"),
    [
        (responses, "previous_response_id"),
        (llama_responses, "previous_response_id"),
        (interactions, "previous_interaction_id"),
    ],
)
def test_samples_that_go_on_from_a_stored_reply_keep_store(server, client, chain):
    server.reply = guesser()
    _, verdict = asked(guard(client(server, **COLD, store=True)), **{chain: "resp_1"})
    assert (verdict.uncertainty, verdict.errors) == ("internal", ())
    assert {each.body["store"] for each in answering(server)} == {True}
    assert {each.body["store"] for each in guards_own(server)} == {False}


@pytest.mark.parametrize(
    "settings", [{"use_responses_api": True}, {"reasoning": {}, "store": True}]
)
def test_samples_keep_the_stored_reasoning_behind_a_tool_call(server, settings):
    model = openai(server, **settings).bind_tools([look_up])
    server.reply = Answer("", ("look_up", {"name": "Lumen"}), "A thought.")
    call = model.invoke(QUESTION)
    result = ToolMessage("It makes lamps.", tool_call_id=call.tool_calls[0]["id"])
    server.reply, server.requests = RIGHT, []
    checked(guard(model, against="samples"), [HumanMessage(QUESTION), call, result])
    assert len(answering(server)) > 1
    assert all("A thought." in json.dumps(each.body) for each in answering(server))


def test_only_replies_that_may_be_served_start_a_thread(server):
    server.reply = guesser()
    model = with_body(anthropic, server, {"thread": {"type": "create"}})
    assert asked(guard(model, retriever=lambda _: [PASSAGE]))[0] == RIGHT
    threads = [each for each in server.requests if "thread" in each.body]
    assert [(each.temperature, PASSAGE in each.text) for each in threads] == [(0, False), (0, True)]


@pytest.mark.parametrize(
    ("client", "body"),
    [
        (anthropic, {"thread": {"type": "continue", "previous_message_id": "msg_1"}}),
        (anthropic, {"resumption": {"type": "enabled", "token": "t"}}),
        (responses, {"prompt_cache_options": {"prewarm": True}}),
        (llama_responses, {"prompt_cache_options": {"prewarm": True}}),
    ],
)
def test_a_call_that_cannot_be_put_twice_is_made_once(server, client, body):
    _, verdict = asked(guard(with_body(client, server, body)))
    assert (verdict.route, len(server.requests)) == ("skip", 1)


@pytest.mark.parametrize(
    ("client", "setting", "once"),
    [
        (gemini, {"continuation_token": b"t"}, True),
        (anthropic, {"fallback_credit_token": "t"}, True),
        (anthropic, {"compaction": {"type": "summarize"}}, True),
        (anthropic, {"resumption": {"type": "enabled", "token": None}}, False),
        (anthropic, {"diagnostics": {"previous_message_id": "msg_1"}}, False),
    ],
)
def test_so_are_its_kin(server, client, setting, once):
    assert bool(build_request(Leaf(client(server), setting), []).unrepeatable) == once


@pytest.mark.parametrize("client", [openai, anthropic, openai_like])
def test_the_applications_idempotency_key_is_its_own(server, client):
    server.reply = guesser()
    asked(guard(client(server, **COLD)), extra_headers={"Idempotency-Key": "k", "X-Team": "t"})
    keyed = [each for each in server.requests if "idempotency-key" in each.headers]
    assert [each.temperature for each in keyed] == [0]
    assert {each.headers["x-team"] for each in answering(server)} == {"t"}


WEB, ROUTER = {"id": "web", "max_results": 3}, {"id": "auto-router", "allowed_models": ["a/*"]}
PRIVATE = {"provider": {"zdr": True}, "plugins": [ROUTER, {"id": "web", "enabled": False}]}


@pytest.mark.parametrize(
    ("client", "body", "left"),
    [
        *(
            (client, body, left)
            for client in (openai, openai_like)
            for body, left in (
                ({"plugins": [WEB], "cache_control": MARKER}, {}),
                ({"plugins": [WEB, ROUTER]}, {"plugins": [ROUTER]}),
                ({"search_parameters": {"mode": "on"}, "data_sources": [{"type": "a"}]}, {}),
                (PRIVATE, PRIVATE),
                (
                    {"prompt_cache_options": {"ttl": "30m"}},
                    {"prompt_cache_options": {"mode": "explicit"}},
                ),
            )
        ),
        (
            anthropic,
            {"cache_control": MARKER, "context_management": {"edits": []}, "inference_geo": "us"},
            {"inference_geo": "us"},
        ),
    ],
)
def test_the_guards_prompts_look_nothing_up_and_keep_the_users_limits(server, client, body, left):
    server.reply = guesser()
    asked(guard(with_body(client, server, body)))
    for each in server.requests:
        sent = {name: each.body[name] for name in body if name in each.body}
        assert sent == (left if each in guards_own(server) else body)


@pytest.mark.parametrize("client", [openai, openai_like])
def test_nor_do_they_search_by_the_models_name(server, client):
    server.reply = guesser()
    asked(guard(client(server, "a/small:online", **COLD)))
    assert {each.model for each in guards_own(server)} == {"a/small"}
    assert {each.model for each in answering(server)} == {"a/small:online"}


@pytest.mark.parametrize(
    "build",
    [
        lambda s: anthropic(s, **COLD).bind(cache_control=MARKER),
        lambda s: converse(s, **COLD).bind(cache_control=MARKER),
        lambda s: bedrock(s, **COLD).bind(cache_control=MARKER),
    ],
)
def test_the_guards_prompts_pay_for_no_cache_write(server, build):
    server.reply = guesser()
    asked(guard(build(server)))
    for each in server.requests:
        assert ("cache" in json.dumps(each.body)) == (each not in guards_own(server))


@pytest.mark.parametrize(("purpose", "own"), [("sources", True), ("revise", False)])
def test_a_source_check_is_the_guards_prompt_and_a_revision_is_not(server, purpose, own):
    model = LangChainModel(with_body(openai, server, {"store": True, "plugins": [WEB]}))
    isolated(purpose).run(model.ask, Prompt.of(QUESTION), None)
    [request] = server.requests
    assert (request.body["store"], "plugins" in request.body) == (not own, not own)


def test_a_cache_that_the_user_turned_off_stays_off(server):
    off = {"cache_control": {"mode": "OFF"}}
    assert plain(Setup(gemini(server), off)).kwargs == off
    assert cached_prefixes("gemini", [("user", LONG)], [off]) == []


@pytest.mark.parametrize("client", [openai, responses, openai_like, llama_responses])
@pytest.mark.parametrize(
    ("model", "vouched", "told"),
    [("gpt-6-luna", True, True), ("gpt-5.4", True, False), ("gpt-6-luna", False, False)],
)
def test_openai_is_told_not_to_cache_the_guards_prompts(
    server, monkeypatch, client, model, vouched, told
):
    if vouched:
        monkeypatch.setattr("semvol_guard.providers.prompt_cache._OPENAIS_ADDRESS", server.url)
    server.reply = guesser()
    asked(guard(client(server, model, temperature=1), temperature=1))
    for each in server.requests:
        wanted = {"mode": "explicit"} if told and each in guards_own(server) else None
        assert each.body.get("prompt_cache_options") == wanted
    assert all("temperature" in why for why in server.rejections)
    server.requests.clear()


@pytest.mark.parametrize("client", [openai, responses, openai_like, llama_responses])
def test_samples_wait_for_openais_paid_cache_write(server, client):
    model, ahead = guard(client(server, "gpt-6-luna", temperature=1), against="samples"), []
    server.reply, server.delay = RIGHT, 0.15
    server.fault = lambda _: ahead.append(len(server.in_flight) - 1)
    asked(model, ("system", LONG), ("user", QUESTION))
    assert ahead[:2] == [0, 0]


@pytest.mark.parametrize("own", [openai, openai_like])
@pytest.mark.parametrize("other", [openai, openai_like])
@pytest.mark.parametrize(
    ("first", "stronger"), [("gpt-5.4-mini", "gpt-6-luna"), ("gpt-6-luna", "gpt-5.4")]
)
def test_a_remedys_samples_wait_by_its_own_models_cache(server, own, other, first, stronger):
    def note(request):
        if request.model == stronger:
            beside.append(sum(each.model == stronger for each in server.in_flight) - 1)
            return Fault(delay=0.2, text=RIGHT)
        return None

    beside, server.reply, server.fault = [], guesser(), note
    options = {"escalate_to": other(server, stronger), "against": "samples", "reviewer": False}
    model = guard(own(server, first), clarify=False, **options)
    assert asked(model, ("system", LONG), ("user", QUESTION))[0] == RIGHT
    assert (beside[:2] == [0, 0]) == (stronger == "gpt-6-luna")


def test_they_do_not_wait_if_the_model_is_set_to_write_nothing(server):
    model = openai(server, "gpt-6-luna", prompt_cache_options={"mode": "explicit"})
    assert prefixes_of("gpt-6-luna", Leaf(model, {}), [HumanMessage(LONG)]) == []


BREAKPOINT = {"text": LONG, "prompt_cache_breakpoint": {"mode": "explicit"}}
EXPLICIT = {"prompt_cache_options": {"mode": "explicit"}}


@pytest.mark.parametrize(
    ("model", "system", "settings", "lifetimes"),
    [
        *((name, LONG, {}, [None, 1800]) for name in ("gpt-5.6-sol", "openai/gpt-6.1-terra")),
        *((name, LONG, {}, []) for name in ("gpt-5.5", "gpt-5-2025-08-07", "gpt-35-turbo")),
        ("gpt-6-luna", LONG[:3000], {}, []),
        ("gpt-6-luna", LONG, EXPLICIT, []),
        ("gpt-6-luna", LONG, {"extra_body": EXPLICIT}, []),
        ("gpt-6-luna", BREAKPOINT, EXPLICIT, [1800]),
        ("gpt-6-luna", BREAKPOINT, {}, [1800, 1800]),
        ("a-deployment", LONG, {"prompt_cache_options": {"ttl": "12h"}}, [None, 43200]),
        ("anthropic/claude", LONG, {"extra_body": {"cache_control": MARKER}}, [None, 300]),
    ],
)
def test_what_openai_caches_and_for_how_long(model, system, settings, lifetimes):
    prefixes = cached_prefixes(model, [("system", system), ("user", QUESTION)], [settings])
    assert [each.lifetime for each in prefixes] == lifetimes


OPUS = "anthropic.claude-opus-5-5"


@pytest.mark.parametrize(
    ("client", "name", "settings", "forced"),
    [
        (anthropic, "claude-sonnet-5-6", {}, False),
        (anthropic, "claude-opus-5-5", {}, False),
        (anthropic, "an-alias", {"profile": {"tool_choice": False}}, False),
        (anthropic, "claude-sonnet-5", {}, True),
        (anthropic, "claude-haiku-5-5", {}, True),
        (converse, OPUS, {"base_model": OPUS}, False),
        (converse, "an-alias", {"supports_tool_choice_values": ["auto"]}, False),
        (bedrock, OPUS, {}, False),
        (openai, "anthropic/claude-opus-5.5", {}, False),
    ],
)
def test_a_tool_is_forced_only_on_a_stronger_model_that_takes_it(
    server, client, name, settings, forced
):
    small = guesser(lambda guess: {"name": guess})
    server.reply = lambda request: {"name": RIGHT} if request.model == name else small(request)
    model = guard(client(server, **COLD), escalate_to=client(server, name, **settings))
    output, verdict = checked(model.with_structured_output(Founder, method="function_calling"))
    assert (output, verdict.errors) == (Founder(name=RIGHT), ())
    assert {bool(each.forced_tool) for each in server.requests if each.model == name} == {forced}


@pytest.mark.parametrize(
    "settings",
    [
        {"supports_forced_tool_calls": False},
        {"thinking": THINKING, "max_tokens": 2048, "temperature": 1},
    ],
)
def test_so_it_is_in_llamaindex(server, settings):
    server.reply = guesser()
    llm = guard(llama_converse(server, **COLD), escalate_to=llama_converse(server, BIG, **settings))
    with watch() as verdicts:
        llm.chat_with_tools([FunctionTool.from_defaults(look_up)], QUESTION, tool_required=True)
    assert (verdicts[0].route, verdicts[0].errors) == ("escalate", ())
    for each in answering(server):
        assert (each.tools, bool(each.forced_tool)) == (["look_up"], each.model != BIG)


def test_what_a_stronger_models_client_has_disabled_is_left_out(server):
    server.reply = guesser()
    stronger = openai(server, BIG, disabled_params={"parallel_tool_calls": None})
    model = openai(server, **COLD).bind_tools([look_up], parallel_tool_calls=False)
    assert asked(guard(model, escalate_to=stronger))[0] == RIGHT
    for each in answering(server):
        assert ("parallel_tool_calls" in each.body) == (each.model != BIG)


def test_no_gemini_with_fixed_sampling_warns_of_the_guards_calls(server):
    from langchain_google_genai.chat_models import _FIXED_SAMPLING_AND_NO_PREFILL_MODELS as fixed

    server.reply = guesser()
    for name in sorted(fixed):
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            _, verdict = asked(guard(gemini(server, name), clarify=False))
        assert (verdict.uncertainty, verdict.errors) == ("internal", ())
        assert [str(each.message) for each in seen if "sampling" in str(each.message)] == []


@pytest.mark.parametrize(
    "build",
    [
        lambda s: gemini(s, "gemini-3.8-flash", top_p=0.5, **COLD),
        lambda s: llama_gemini(s, "gemini-3.8-flash", **COLD),
        lambda s: converse(s, OPUS, base_model=OPUS, **COLD),
    ],
)
def test_the_users_own_temperature_is_not_repeated_to_such_a_model(server, build):
    server.reply = RIGHT
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        assert asked(guard(build(server)))[1].confident
    assert sum("ignor" in str(each.message) for each in seen) <= 1
    assert sum(each.temperature is not None for each in server.requests) <= 1


@pytest.mark.parametrize("client", [openai, openai_like])
def test_a_model_that_refuses_even_n_of_1_is_sampled_without(server, client):
    server.fault = lambda r: Fault(400, "Unsupported parameter: 'n'") if "n" in r.body else None
    _, verdict = asked(guard(client(server, **COLD)))
    assert (verdict.confident, verdict.errors) == (True, ())


@pytest.mark.parametrize(
    "build",
    [
        lambda s: openai(s, top_p=0.9, extra_body={"top_k": 10}),
        lambda s: with_body(openai_like, s, {"top_p": 0.9, "top_k": 10}),
        lambda s: ollama(s, top_p=0.9, top_k=10),
        lambda s: clients.litellm_router(s, deployment={"top_p": 0.9, "extra_body": {"top_k": 10}}),
    ],
)
def test_a_server_cannot_fill_in_what_the_user_had_overridden(server, build):
    free, models_own = guesser(), {"top_p": 0.001, "top_k": 1}

    def reply(request):
        request.settings = models_own | request.settings
        return free(request)

    server.reply = reply
    _, verdict = asked(guard(build(server), clarify=False))
    assert len(set(verdict.internal.samples)) > 1


@pytest.mark.parametrize(
    ("name", "own", "sent"),
    [
        *(("top_k", *pair) for pair in ((1, 40), (5, 40), (50, 50), (-1, -1))),
        *(("top_p", *pair) for pair in ((0, 0.99), (0.9, 0.99), (1, 1))),
        *(("min_p", *pair) for pair in ((0, 0), (0.5, 0))),
        *(("seed", *pair) for pair in ((7, None), (-1, -1))),
    ],
)
def test_what_a_sample_sends_for_a_narrowing_setting(server, name, own, sent):
    asked(guard(with_body(openai, server, {name: own})))
    assert [each.body.get(name) for each in samples(server)] == [sent]


def test_a_claude_under_another_name_is_sampled_with_top_p_alone(server):
    server.reply = guesser()
    output, verdict = asked(guard(anthropic(server, "an-alias", top_p=0.01), clarify=False))
    assert (output, verdict.uncertainty, verdict.errors) == (FIRST, "internal", ())
    assert all("cannot both" in why for why in server.rejections)
    server.requests.clear()
