"""What goes over the wire: samples are free to vary, and the user's own call is left as it is."""

import pytest
from langchain.chat_models import init_chat_model
from langchain_core.caches import InMemoryCache
from langchain_core.callbacks import UsageMetadataCallbackHandler, get_usage_metadata_callback
from ollama import Options

from semvol_guard import guard
from tests.loopback import clients
from tests.loopback.clients import (
    anthropic,
    azure,
    bedrock,
    completions,
    converse,
    gemini,
    litellm,
    ollama,
    ollama_completions,
    openai,
    responses,
)
from tests.loopback.scripts import BIG, RIGHT, achecked, answering, checked, guesser, samples, text
from tests.loopback.server import Fault, ignores_n, rejects_n, rejects_temperature
from tests.loopback.wire import Answer
from tests.scripts import FIRST, GUESSES, QUESTION

THINKING = {"type": "enabled", "budget_tokens": 1024}
COLD = {"temperature": 0, "seed": 7, "top_p": 0.01}

PINNED = {
    "openai fields": lambda s: openai(s, **COLD),
    "openai bound": lambda s: openai(s).bind(**COLD),
    "openai extra_body": lambda s: openai(s, extra_body=COLD),
    "openai bound extra_body": lambda s: openai(s, temperature=0.5).bind(extra_body=COLD),
    "openai model_kwargs": lambda s: openai(s).model_copy(update={"model_kwargs": COLD}),
    "openai streaming": lambda s: openai(s, temperature=0, streaming=True, stream_usage=True),
    "responses fields": lambda s: responses(s, temperature=0, top_p=0.01),
    "responses bound": lambda s: responses(s).bind(temperature=0),
    "completions fields": lambda s: completions(s, **COLD),
    "completions best_of": lambda s: completions(s, temperature=0, best_of=2),
    "completions bound": lambda s: completions(s).bind(**COLD),
    "completions streaming": lambda s: completions(s, temperature=0, streaming=True),
    "anthropic fields": lambda s: anthropic(s, temperature=0, top_k=1),
    "anthropic top_p": lambda s: anthropic(s, top_p=0.01),
    "anthropic bound": lambda s: anthropic(s).bind(temperature=0, top_k=1),
    "anthropic extra_body": lambda s: anthropic(s).bind(extra_body={"temperature": 0}),
    "anthropic streaming": lambda s: anthropic(s, temperature=0, streaming=True),
    "ollama fields": lambda s: ollama(s, **COLD, top_k=1),
    "ollama options": lambda s: ollama(s).bind(options=COLD),
    "ollama Options": lambda s: ollama(s).bind(options=Options(**COLD)),
    "ollama completions": lambda s: ollama_completions(s, **COLD),
    "ollama completions options": lambda s: ollama_completions(s).bind(options=COLD),
    "azure fields": lambda s: azure(s, **COLD),
    "gemini fields": lambda s: gemini(s, **COLD, top_k=1),
    "gemini generation_config": lambda s: gemini(s).bind(generation_config={**COLD, "top_k": 1}),
    "converse top_k": lambda s: converse(s, top_k=1),
    "converse camelCase": lambda s: converse(s).bind(inferenceConfig={"topP": 0.01}),
    "converse nested": lambda s: converse(
        s, additional_model_request_fields={"inferenceConfig": {"topK": 1}}
    ),
    "bedrock model_kwargs": lambda s: bedrock(s, model_kwargs={"temperature": 0, "top_k": 1}),
    "interactions": lambda s: clients.interactions(s, **COLD),
    "litellm router": lambda s: clients.litellm_router(s, deployment=COLD),
    "litellm router body": lambda s: clients.litellm_router(s, deployment={"extra_body": COLD}),
    "litellm fields": lambda s: litellm(s, temperature=0, top_p=0.01, model_kwargs={"seed": 7}),
}


@pytest.mark.filterwarnings("ignore:WARNING! top_k is not default parameter")
@pytest.mark.parametrize("build", PINNED.values(), ids=PINNED)
def test_samples_vary_however_the_model_is_pinned(server, build):
    server.reply, model = guesser(), build(server)
    model.invoke(QUESTION)
    output, verdict = checked(guard(model, clarify=False))
    model.invoke(QUESTION)

    assert (text(output), verdict.uncertainty, verdict.errors) == (FIRST, "internal", ())
    before, guarded, after = (each.body for each in answering(server) if each.pinned)
    assert before == guarded == after
    assert {each.temperature for each in answering(server) if not each.pinned} == {1.0}


@pytest.mark.parametrize("client", clients.LANGCHAIN)
async def test_the_cache_serves_the_answer_and_never_a_sample(server, client):
    server.reply = guesser()
    model = guard(client(server, temperature=0, cache=InMemoryCache()), clarify=False)
    for _ in range(2):
        output, verdict = await achecked(model)
        assert (text(output), verdict.uncertainty) == (FIRST, "internal")
    assert sum(each.pinned for each in answering(server)) == 1
    assert sum(each.n for each in samples(server)) >= 6


@pytest.mark.parametrize(
    "build",
    [
        lambda s: openai(s, "o3"),
        lambda s: openai(s, "gpt-5", temperature=0),
        lambda s: responses(s, "o3", reasoning={"effort": "low"}),
        lambda s: responses(s, "gpt-5", temperature=0),
        lambda s: anthropic(s, thinking=THINKING),
        lambda s: ollama(s, reasoning=True),
    ],
)
@pytest.mark.parametrize("temperature", [0.7, 1.0])
def test_reasoning_models_are_scored_by_their_answers_alone(server, build, temperature):
    thoughts = iter(GUESSES * 2)
    server.reply = lambda _: Answer(RIGHT, reasoning=f"Maybe {next(thoughts)}.")
    output, verdict = checked(guard(build(server), temperature=temperature))
    assert (output.text, verdict.confident, verdict.errors) == (RIGHT, True, ())
    assert set(verdict.internal.samples) == {RIGHT}
    # The server is right to refuse 0.7, and the guard then does without.
    assert all("temperature" in why and temperature != 1 for why in server.rejections)
    server.requests.clear()


@pytest.mark.parametrize("client", [*clients.CHAT, ollama_completions])
def test_a_rejected_temperature_is_left_out_and_remembered(server, client):
    server.reply, server.fault = guesser(), rejects_temperature
    model = guard(client(server), clarify=False)
    assert checked(model)[1].uncertainty == "internal"
    server.requests.clear()
    assert checked(model)[1].uncertainty == "internal"
    assert {each.status for each in server.requests} == {200}


@pytest.mark.parametrize("settings", [{"temperature": 0}, {"extra_body": {"temperature": 0}}])
def test_a_model_that_takes_only_temperature_0_is_not_called_confident(server, settings):
    server.reply = guesser()
    server.fault = lambda request: request.temperature and rejects_temperature(request)
    output, verdict = checked(guard(openai(server, **settings)))
    assert (output.text, verdict.uncertainty, verdict.confident) == (FIRST, "unknown", False)
    assert "cannot vary" in verdict.reason


def test_a_temperature_above_the_providers_range_comes_down_to_1(server):
    server.reply = guesser()
    _, verdict = checked(guard(anthropic(server, temperature=0), temperature=1.4, clarify=False))
    assert (verdict.uncertainty, verdict.errors) == ("internal", ())
    assert {each.temperature for each in samples(server) if each.status == 200} == {1.0}
    server.requests.clear()


def test_an_error_about_one_prompt_is_not_taken_for_a_rejected_setting(server):
    server.reply = RIGHT
    filtered = Fault(400, "The prompt 'What is the temperature of Venus?' was filtered.")
    server.fault = lambda request: filtered if request.temperature else None
    model = guard(openai(server, temperature=0))
    assert checked(model)[1].uncertainty == "unknown"
    server.fault, server.requests = None, []
    assert checked(model)[1].confident
    assert [(each.n, each.temperature) for each in samples(server)] == [(3, 1.0)]


@pytest.mark.parametrize("client", clients.LANGCHAIN)
def test_samples_come_in_one_request_where_the_protocol_has_n(server, client):
    server.reply = RIGHT
    _, verdict = checked(guard(client(server, temperature=0)))
    wanted = [3] if client in (openai, completions) else [1, 1, 1]
    assert [each.n for each in samples(server)] == wanted
    assert (verdict.confident, verdict.usage.calls) == (True, len(wanted))
    reported = tuple(map(sum, zip(*(each.usage for each in samples(server)), strict=True)))
    assert (verdict.usage.input_tokens, verdict.usage.output_tokens) == reported


@pytest.mark.parametrize("client", [openai, completions])
@pytest.mark.parametrize(
    "fault",
    [
        rejects_n,
        ignores_n,
        lambda request: Fault(422, "Extra inputs are not permitted") if request.n > 1 else None,
        lambda request: (
            Fault(500, "Only one completion choice is allowed") if request.n > 1 else None
        ),
    ],
)
def test_n_is_given_up_where_it_is_rejected_or_ignored(server, client, fault):
    server.reply, server.fault = RIGHT, fault
    model = guard(client(server, temperature=0))
    _, verdict = checked(model)
    assert (len(verdict.internal.samples), verdict.errors) == (3, ())
    server.requests.clear()
    assert checked(model)[1].confident
    assert [each.n for each in samples(server)] == [1, 1, 1]


def test_the_users_own_n_is_kept(server):
    server.reply = RIGHT
    model = guard(openai(server, temperature=0, n=2))
    [choices] = model.generate([model._convert_input(QUESTION).to_messages()]).generations
    assert [choice.text for choice in choices] == [RIGHT, RIGHT]
    assert [each.n for each in samples(server)] == [3]


@pytest.mark.parametrize("client", clients.CHAT)
@pytest.mark.parametrize("streamed", [False, True])
def test_usage_callbacks_count_every_call_once(server, client, streamed):
    server.reply, handler = guesser(), UsageMetadataCallbackHandler()
    settings = {"temperature": 0} | ({"stream_usage": True} if client is openai else {})
    model = guard(client(server, **settings), escalate_to=client(server, BIG, **settings))
    config = {"callbacks": [handler]}
    with get_usage_metadata_callback() as ambient:
        outputs = model.stream(QUESTION, config) if streamed else [model.invoke(QUESTION, config)]
        assert "".join(each.text for each in outputs) == RIGHT
    billed = sum(sum(each.usage) for each in server.requests)
    for counter in (handler, ambient):
        assert sum(each["total_tokens"] for each in counter.usage_metadata.values()) == billed


@pytest.mark.parametrize(
    "build",
    [
        lambda s: ollama(s, temperature=0, format="json"),
        lambda s: openai(
            s, temperature=0, model_kwargs={"response_format": {"type": "json_object"}}
        ),
    ],
)
def test_json_mode_on_the_model_goes_to_the_stronger_one_and_not_to_rewrites(server, build):
    server.reply, model = guesser(lambda name: {"name": name}), build(server)
    stronger = (ollama if hasattr(model, "format") else openai)(server, BIG)
    _, verdict = checked(guard(model, escalate_to=stronger), f"{QUESTION} Reply in JSON.")
    assert (verdict.route, verdict.errors) == ("escalate", ())
    for each in server.requests:
        as_json = bool(each.body.get("format") or each.body.get("response_format"))
        assert as_json == each.question.startswith(QUESTION)


@pytest.mark.parametrize("provider", ["openai", "anthropic", "ollama"])
def test_init_chat_model_plain_and_configurable(server, provider):
    server.reply = guesser()
    settings = {"base_url": server.openai_url if provider == "openai" else server.url}
    settings |= {"temperature": 0} | ({} if provider == "ollama" else {"api_key": "none"})
    plain = init_chat_model(f"{provider}:small", **settings)
    stronger = init_chat_model(f"{provider}:{BIG}", configurable_fields=["max_tokens"], **settings)
    output, verdict = checked(guard(plain, escalate_to=stronger))
    assert (output.text, verdict.route) == (RIGHT, "escalate")

    model = guard(init_chat_model(**settings), clarify=False)
    for name, route in (("small", "flag"), (BIG, "pass")):
        server.requests.clear()
        config = {"configurable": {"model": f"{provider}:{name}"}}
        assert checked(model, config=config)[1].route == route
        assert {each.model for each in server.requests} == {name}


@pytest.mark.parametrize(
    "build",
    [
        lambda s: responses(s).bind(conversation="conv_1"),
        lambda s: responses(s, model_kwargs={"conversation": "conv_1"}),
        lambda s: anthropic(s, container="container_1"),
    ],
)
def test_a_call_that_the_provider_remembers_is_made_once(server, build):
    _, verdict = checked(guard(build(server)))
    assert (verdict.route, len(server.requests)) == ("skip", 1)


def test_a_seed_that_only_some_deployments_have_is_not_called_confident(server):
    from langchain_litellm import ChatLiteLLMRouter
    from litellm import Router

    where = {"model": "openai/small", "api_base": server.openai_url, "api_key": "none"}
    deployments = [where | {"extra_body": {"seed": 7}}, where]
    router = Router([{"model_name": "small", "litellm_params": each} for each in deployments])
    _, verdict = checked(guard(ChatLiteLLMRouter(router=router, model_name="small")))
    assert (verdict.uncertainty, len(server.requests)) == ("unknown", 1)
    assert "its own seed" in verdict.errors[0]
