"""A remedy gets the application's whole request, and the guard's own prompts get none of it."""

import json

import pytest
from langchain_core.messages import AIMessage, HumanMessage
from llama_index.core import PromptTemplate
from llama_index.core.base.llms.types import ImageBlock, TextBlock, ToolCallBlock
from llama_index.core.llms import ChatMessage
from pydantic import BaseModel

from semvol_guard import guard
from semvol_guard.core.messages import Prompt, Reply, ToolCall, Turn
from semvol_guard.core.turns import to_turns
from semvol_guard.langchain._calls import messages as langchain_messages
from semvol_guard.langchain._calls.model import LangChainModel
from semvol_guard.llamaindex._calls.model import LlamaIndexModel
from semvol_guard.providers.settings import Setup
from semvol_guard.providers.shaping import plain
from semvol_guard.routing.ledger import Ledger
from tests.conformance.entries_llamaindex import query_engine
from tests.loopback import clients
from tests.loopback.clients import (
    anthropic,
    bedrock,
    completions,
    converse,
    gemini,
    gemini_config,
    litellm,
    llama_converse,
    llama_gemini,
    llama_responses,
    ollama,
    openai,
    openai_like,
    responses,
)
from tests.loopback.scripts import (
    BIG,
    RIGHT,
    answering,
    asked,
    checked,
    guesser,
    is_review,
    is_rewrite,
)
from tests.loopback.server import Fault
from tests.scripts import FIRST, PASSAGE, QUESTION

PIXEL = (
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk"
    "+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="
)
IMAGE = f"data:image/png;base64,{PIXEL}"
SCHEMA = {"type": "object", "properties": {"marker": {"type": "string"}}}
JSON = {"response_mime_type": "application/json", "response_schema": SCHEMA}
TOOL = {"type": "function", "function": {"name": "marker", "parameters": SCHEMA}}
FORMAT = {"type": "json_schema", "json_schema": {"name": "marker", "schema": SCHEMA}}
STOP = ["marker"]
KEPT = {"previous_response_id", "cachedContent"}


class Founder(BaseModel):
    """Who founded a company."""

    name: str


def to_big(server):
    return [each for each in server.requests if each.model == BIG]


SHAPED = {
    "openai": lambda s: openai(s, max_tokens=20, stop=STOP).bind(tools=[TOOL]),
    "openai nested": lambda s: openai(
        s, extra_body={"guided_choice": STOP, "max_tokens": 20, "response_format": FORMAT}
    ),
    "responses": lambda s: responses(s, max_tokens=20).bind(
        previous_response_id="marker", instructions="marker", tools=[TOOL]
    ),
    "completions": lambda s: completions(s, max_tokens=20).bind(stop=STOP),
    "anthropic": lambda s: anthropic(s, max_tokens=20, stop=STOP).bind_tools([TOOL]),
    "ollama": lambda s: ollama(s, num_predict=20, stop=STOP, format=SCHEMA),
    "ollama options": lambda s: ollama(s).bind(options={"num_predict": 20, "stop": STOP}),
    "gemini": lambda s: gemini(s, max_tokens=20, stop=STOP, cached_content="marker", **JSON),
    "gemini nested": lambda s: gemini(s).bind(generation_config={"max_output_tokens": 20, **JSON}),
    "converse": lambda s: converse(s, max_tokens=20, stop=STOP).bind_tools([TOOL]),
    "converse system": lambda s: converse(s, max_tokens=20, system=["marker"]),
    "anthropic format": lambda s: anthropic(
        s, max_tokens=20, output_config={"format": {"type": "json_schema", "schema": SCHEMA}}
    ),
    "azure": lambda s: clients.azure(s, max_tokens=20, stop=STOP).bind(response_format=FORMAT),
    "interactions": lambda s: clients.interactions(s, max_tokens=20, stop=STOP, **JSON),
    "llama_responses": lambda s: llama_responses(s, max_output_tokens=20, instructions="marker"),
    "litellm router": lambda s: clients.litellm_router(s, max_tokens=20).bind(stop=STOP),
    "bedrock": lambda s: bedrock(s, max_tokens=20, model_kwargs={"stop_sequences": STOP}),
    "litellm": lambda s: litellm(s, max_tokens=20, model_kwargs={"response_format": FORMAT}),
    "openai_like": lambda s: openai_like(
        s, max_tokens=20, additional_kwargs={"stop": STOP, "tools": [TOOL]}
    ),
    "llama_gemini": lambda s: llama_gemini(
        s, generation_config=gemini_config(max_output_tokens=20, stop_sequences=STOP, **JSON)
    ),
    "llama_converse": lambda s: llama_converse(
        s, max_tokens=20, additional_kwargs={"inferenceConfig": {"stopSequences": STOP}}
    ),
}


@pytest.mark.parametrize("build", SHAPED.values(), ids=SHAPED)
def test_the_guards_own_prompts_go_plain_and_with_room(server, build):
    server.reply = guesser()
    asked(guard(build(server)))
    own = [each for each in server.requests if each not in answering(server)]
    # Where the provider keeps a part of the prompt, the question is not rewritten.
    kept = any(each.body.get(name) for each in server.requests for name in KEPT)
    assert {is_review(each) for each in own} == {True, kept}
    for each in server.requests:
        # The guard's prompts quote a system prompt, but are not bound by it.
        quoted = json.dumps('system: "marker"')[1:-1]
        assert ("marker" in json.dumps(each.body).replace(quoted, "")) == (each not in own)
        assert each.max_tokens == (600 if each in own else 20)


def test_a_guarded_functions_stronger_model_keeps_its_own_settings(server):
    guesses = iter([FIRST, "Priya Raman", "Tom Hadley", "Yuki Sato"] * 9)
    stronger = openai(server, BIG, max_tokens=20, stop=STOP)
    guard(lambda _: next(guesses), escalate_to=stronger, clarify=False, reviewer=False)(QUESTION)
    assert {(each.max_tokens, *each.body["stop"]) for each in to_big(server)} == {(20, "marker")}


def test_the_guards_own_prompt_is_priced_by_itself():
    ledger, application = Ledger(100_000), Prompt((Turn("user", QUESTION),), native=object())
    ledger.answered(application, Reply("word " * 2000, tokens=(5000, 2100)))
    assert ledger.price(application) > 7000
    assert 100 < ledger.price(Prompt.of("Compare these replies.")) < 150


@pytest.mark.parametrize("client", [*clients.CHAT, gemini, converse, bedrock, *clients.LLAMAINDEX])
def test_the_guards_own_prompts_show_images(server, client):
    model = client(server)
    model = LangChainModel(model) if hasattr(model, "invoke") else LlamaIndexModel(model)
    assert model.takes_images
    model.ask(Prompt((Turn("user", QUESTION, images=(IMAGE, "")),)), None)
    assert PIXEL in json.dumps(server.requests[0].body).replace("-M9", "+M9")


def test_models_that_take_no_images_say_so(server):
    for model in (completions(server), openai(server, profile={"image_inputs": False})):
        assert not LangChainModel(model).takes_images


def test_turns_hold_images_and_tool_calls():
    call = ToolCall("look_up", {"name": "Lumen"})
    expected = (
        Turn("user", "Who?", images=(IMAGE, "http://127.0.0.1/a.png")),
        Turn("assistant", "", tool_calls=(call,)),
    )
    urls = [{"type": "image_url", "image_url": {"url": url}} for url in expected[0].images]
    called = AIMessage("", tool_calls=[{"name": call.name, "args": call.arguments, "id": "1"}])
    assert to_turns([HumanMessage(["Who?", *urls]), called]) == expected
    images = [ImageBlock(image=PIXEL.encode()), ImageBlock(url="http://127.0.0.1/a.png")]
    called = ToolCallBlock(tool_name=call.name, tool_kwargs=call.arguments)
    messages = [
        ChatMessage(blocks=[TextBlock(text="Who?"), *images]),
        ChatMessage(role="assistant", blocks=[called]),
    ]
    assert to_turns(messages) == expected


@pytest.mark.parametrize(
    "message",
    [
        AIMessage("", additional_kwargs={"refusal": "I cannot help."}),
        AIMessage([{"type": "refusal", "refusal": "I cannot help."}]),
        AIMessage("", response_metadata={"prompt_feedback": {"block_reason": "OTHER"}}),
    ],
)
def test_refusals_that_have_no_finish_reason_are_blocks(message):
    assert langchain_messages.to_reply(message).blocked
    assert not langchain_messages.to_reply(
        AIMessage("", additional_kwargs={"refusal": None})
    ).blocked


@pytest.mark.parametrize("client", [gemini, converse, bedrock, litellm])
@pytest.mark.parametrize("kin", [True, False])
def test_a_structure_reaches_the_stronger_model(server, client, kin):
    server.reply = guesser(lambda name: {"name": name})
    stronger = (client if kin else anthropic)(server, BIG)
    model = guard(client(server, temperature=0), escalate_to=stronger)
    output, verdict = checked(model.with_structured_output(Founder))
    assert (output, verdict.route, verdict.errors) == (Founder(name=RIGHT), "escalate", ())
    assert all("properties" in json.dumps(each.body) for each in to_big(server))


@pytest.mark.parametrize("other", [gemini, llama_gemini, openai])
@pytest.mark.parametrize(
    "build",
    [
        lambda s: gemini(s, temperature=0, **JSON),
        lambda s: llama_gemini(s, generation_config=gemini_config(temperature=0, **JSON)),
    ],
)
def test_a_schema_set_on_gemini_reaches_the_stronger_model(server, build, other):
    server.reply = guesser(lambda name: {"marker": name})
    _, verdict = asked(guard(build(server), escalate_to=other(server, BIG), clarify=False))
    assert verdict.route == "escalate"
    assert all("marker" in json.dumps(each.body) for each in to_big(server))


def test_json_after_a_lone_closing_tag_is_served(server):
    small = guesser(lambda name: {"name": name})
    thought = f'Let me see.</think>\n{{"name": "{RIGHT}"}}'
    server.reply = lambda request: thought if request.model == BIG else small(request)
    model = guard(openai(server, temperature=0), escalate_to=ollama(server, BIG), clarify=False)
    assert checked(model.with_structured_output(Founder))[0] == Founder(name=RIGHT)
    assert Reply('{"html": "<think>"}').as_json() == {"html": "<think>"}


@pytest.mark.parametrize("other", [openai_like, llama_converse, openai])
@pytest.mark.parametrize("structured", [False, True])
def test_an_llms_system_prompt_reaches_the_stronger_model_once(server, other, structured):
    server.reply = guesser((lambda name: {"name": name}) if structured else str)
    llm = openai_like(server, temperature=0, system_prompt="Be brief.")
    options = {"escalate_to": other(server, BIG), "clarify": False}
    if structured:
        guard(llm, **options).structured_predict(Founder, PromptTemplate(QUESTION))
    else:
        guard(query_engine(llm), **options).query(QUESTION)
    assert {each.text.count("Be brief.") for each in to_big(server)} == {1}


def test_a_structured_call_with_a_system_prompt_gets_its_passages(server):
    server.reply = guesser(lambda name: {"name": name})
    llm = openai_like(server, temperature=0, system_prompt="Be brief.")
    llm = guard(llm, retriever=lambda _: [PASSAGE], clarify=False)
    assert llm.structured_predict(Founder, PromptTemplate(QUESTION)) == Founder(name=RIGHT)


RULE = "Be brief."
INSTRUCTED = {
    responses: lambda s: responses(s, temperature=0).bind(instructions=RULE),
    anthropic: lambda s: anthropic(s, temperature=0, model_kwargs={"system": RULE}),
    converse: lambda s: converse(s, temperature=0, system=[{"text": RULE}]),
    llama_responses: lambda s: llama_responses(s, temperature=0, instructions=RULE),
    llama_gemini: lambda s: llama_gemini(
        s, generation_config=gemini_config(temperature=0, system_instruction=RULE)
    ),
}


@pytest.mark.parametrize("own", INSTRUCTED)
@pytest.mark.parametrize("other", [None, ollama, openai_like])
def test_a_system_prompt_among_the_settings_reaches_everyone_once(server, own, other):
    server.reply, stronger = guesser(), (other or own)(server, BIG)
    model = guard(INSTRUCTED[own](server), retriever=lambda _: ["A note."], escalate_to=stronger)
    assert asked(model)[0] == RIGHT
    assert {json.dumps(each.body).count(RULE) for each in server.requests} == {1}
    assert all("A note." in each.question for each in to_big(server))


@pytest.mark.parametrize("other", [llama_responses, llama_gemini, ollama])
def test_it_does_so_under_a_query_engine_too(server, other):
    server.reply = guesser()
    engine = guard(
        query_engine(INSTRUCTED[llama_responses](server)), escalate_to=other(server, BIG)
    )
    assert engine.query(QUESTION).response == RIGHT
    assert {json.dumps(each.body).count(RULE) for each in server.requests} == {1}


@pytest.mark.parametrize("other", [openai, anthropic])
def test_a_remedy_ends_at_stop_words_that_are_set_on_the_model(server, other):
    server.reply = guesser(lambda name: name + "\nUser: And?" * (name == RIGHT))
    model = guard(openai(server, temperature=0, stop=["\nUser:"]), escalate_to=other(server, BIG))
    assert asked(model)[0] == RIGHT


def goes_on(name):
    return f"{name}\nUser: And {name}?" if name == RIGHT else name


@pytest.mark.parametrize("own", [openai, openai_like])
@pytest.mark.parametrize("other", [openai, openai_like, llama_responses, "function"])
def test_no_stronger_model_is_sent_a_calls_stop_words(server, own, other):
    server.reply = guesser(goes_on)
    server.fault = lambda r: (
        Fault(400, "No 'stop'.") if r.model == BIG and "stop" in r.body else None
    )
    stronger = (lambda _: goes_on(RIGHT)) if other == "function" else other(server, BIG)
    model = guard(own(server, temperature=0), escalate_to=stronger)
    answer, verdict = asked(model, stop=["\nUser:"])
    assert (answer, verdict.route, verdict.errors) == (RIGHT, "escalate", ())
    assert set(verdict.attempts[-1].score.samples) == {RIGHT}


@pytest.mark.parametrize("how", ["complete", "query"])
def test_llamaindexs_other_calls_end_at_them_too(server, how):
    server.reply = guesser(goes_on)
    llm = openai_like(server, temperature=0, additional_kwargs={"stop": ["\nUser:"]})
    app = guard(query_engine(llm) if how == "query" else llm, escalate_to=openai_like(server, BIG))
    assert str(getattr(app, how)(QUESTION)) == RIGHT


def test_what_a_client_notes_of_a_structure_goes_to_the_stronger_model_alone(server):
    server.reply = guesser(lambda name: {"name": name})
    own = responses(server, temperature=0)
    model = own.with_structured_output(Founder, method="function_calling")
    assert guard(model, escalate_to=responses(server, BIG)).invoke(QUESTION).name == RIGHT
    assert len({json.dumps(each.body["tools"]) for each in answering(server)}) == 1
    assert plain(Setup(own, model.first.kwargs)).kwargs.keys() <= {
        "ls_structured_output_format",
        "store",
    }


def test_a_conversation_that_the_client_chains_is_passed_on(server):
    server.reply = guesser()
    own = responses(server, temperature=0, use_previous_response_id=True)
    history = [AIMessage("It makes lamps.", response_metadata={"id": "resp_1"}), QUESTION]
    assert checked(guard(own, escalate_to=responses(server, BIG)), history)[0].text == RIGHT
    assert {each.body["previous_response_id"] for each in answering(server)} == {"resp_1"}


@pytest.mark.parametrize("budget", [None, 5000])
def test_an_engines_llm_goes_on_tracking_its_conversation(server, budget):
    llm = llama_responses(server, track_previous_responses=True)
    engine = guard(query_engine(llm), token_budget=budget)
    for _ in range(2):
        engine.query(QUESTION)
    assert [bool(each.body.get("previous_response_id")) for each in server.requests] == [
        False,
        True,
    ]


def test_a_follow_up_in_a_kept_conversation_is_not_asked_about(server):
    server.reply = guesser()
    model = guard(responses(server, temperature=0))
    _, verdict = asked(model, ("user", "Who founded it?"), previous_response_id="resp_1")
    assert "the question went unscored" in verdict.reason
    assert not any(map(is_rewrite, server.requests))


@pytest.mark.parametrize("client", [responses, llama_responses])
def test_a_kept_conversation_is_passed_on_or_the_remedy_is_skipped(server, client):
    server.reply, seen = guesser(), []
    others = [anthropic(server, BIG), openai_like(server, BIG), seen.append, client(server, BIG)]
    model = guard(client(server, temperature=0), escalate_to=others, clarify=False)
    output, verdict = asked(model, previous_response_id="resp_1")
    assert (output, verdict.route, seen) == (RIGHT, "escalate", [])
    assert {each.body.get("previous_response_id") for each in answering(server)} == {"resp_1"}
    assert "cannot see the conversation" in verdict.reason
    assert verdict.usage.calls == len(server.requests) - 1


def test_a_conversation_that_an_llm_was_built_with_stays_out_of_the_guards_prompts(server):
    server.reply = guesser()
    llm = llama_responses(server, temperature=0, previous_response_id="resp_1")
    assert asked(guard(llm, escalate_to=llama_responses(server, BIG)))[0] == RIGHT
    for each in server.requests:
        assert bool(each.body.get("previous_response_id")) == (each in answering(server))
