"""What a served reply keeps and what it must lose, through real clients."""

import functools
import json
import operator

import pytest
from langchain_core.callbacks import BaseCallbackHandler, UsageMetadataCallbackHandler
from langchain_core.messages import HumanMessage
from llama_index.core.base.llms.types import ChatMessage, TextBlock, ThinkingBlock

from semvol_guard import guard, watch
from semvol_guard.core.turns import to_turns
from tests.conformance.shop import kept_by_openai
from tests.conformance.test_amend import CORRECTED
from tests.conformance.test_material import QUOTED, SEARCHED
from tests.loopback import clients
from tests.loopback.anthropic_api import SIGNATURE
from tests.loopback.clients import blocks_v1, thinking
from tests.loopback.rich import Rich
from tests.loopback.scripts import BIG, RIGHT, asked, checked, guesser
from tests.loopback.server import ProviderServer
from tests.scripts import FIRST, QUESTION

PLAIN = {"clarify": False, "reviewer": False}
ELSEWHERE = "Thought elsewhere."


def whole(chunks):
    return functools.reduce(operator.add, chunks)


@pytest.fixture
def vendor():
    """Another vendor's endpoint, which speaks the same protocols."""
    with ProviderServer(Rich(RIGHT, reasoning=ELSEWHERE)) as running:
        yield running
    assert running.rejections == []


@pytest.mark.parametrize("stream", [None, "gate", "amend"])
@pytest.mark.parametrize("client", [thinking, clients.responses, kept_by_openai, blocks_v1])
def test_another_endpoints_reasoning_and_ids_stay_out_of_the_history(
    server, vendor, client, stream
):
    server.reply = guesser(lambda name: Rich(name, reasoning="Hm."))
    own = client(server, **{} if client is thinking else {"temperature": 0})
    model = guard(own, escalate_to=client(vendor), stream=stream or "gate", **PLAIN)
    reply = whole(model.stream(QUESTION)) if stream else model.invoke(QUESTION)
    assert reply.text.endswith(RIGHT)
    own.invoke([HumanMessage(QUESTION), reply, HumanMessage("Thanks")])
    body = server.requests[-1].body
    assert ELSEWHERE not in json.dumps(body)
    assert stream == "amend" or not any(
        each in json.dumps(body) for each in ("resp_", "msg_", SIGNATURE)
    )


def test_signed_thoughts_do_not_go_to_another_endpoint_in_llamaindex(server, vendor):
    server.reply = guesser()
    thought = ThinkingBlock(content="Hm.", additional_information={"signature": SIGNATURE})
    history = [ChatMessage("Hello"), ChatMessage([thought, TextBlock(text="Hi")], role="assistant")]
    own, other = clients.llama_converse(server, temperature=0), clients.llama_converse(vendor)
    reply = guard(own, escalate_to=other, **PLAIN).chat([*history, ChatMessage(QUESTION)])
    assert reply.message.content == RIGHT
    assert SIGNATURE in json.dumps(server.requests[0].body)
    assert SIGNATURE not in json.dumps([each.body for each in vendor.requests])


PAGE = {"type": "url_citation", "url": "a.txt", "title": "A", "start_index": 0, "end_index": 10}
WEB = {"type": "web_search_20250305", "name": "web_search"}


def citing(**cited):
    return guesser(lambda name: Rich(name, reasoning="Hm.", **cited if name == RIGHT else {}))


@pytest.mark.parametrize(
    ("client", "cited"),
    [
        (clients.anthropic, {"cites": QUOTED, "found": SEARCHED}),
        (clients.responses, {"cites": PAGE}),
        (blocks_v1, {"cites": PAGE}),
    ],
)
def test_a_correction_keeps_its_citations(server, client, cited):
    server.reply = citing(**cited)
    own = client(server, temperature=0)
    own = own.bind_tools([WEB]) if client is clients.anthropic else own
    reply = whole(
        guard(own, stream="amend", escalate_to=client(server, model=BIG), **PLAIN).stream(QUESTION)
    )
    assert reply.text == CORRECTED
    [block] = [each for each in reply.content_blocks if each.get("annotations")]
    assert (block["text"], block["annotations"][0]["url"]) == (RIGHT, "a.txt")
    own.invoke([HumanMessage(QUESTION), reply, HumanMessage("Thanks")])
    assert "a.txt" in json.dumps(server.requests[-1].body)


def test_so_it_does_in_llamaindex(server):
    server.reply = citing(cites=PAGE)
    own, stronger = (
        clients.llama_responses(server, temperature=0),
        clients.llama_responses(server, BIG),
    )
    model = guard(own, stream="amend", escalate_to=stronger, **PLAIN)
    *_, last = model.stream_chat([ChatMessage(QUESTION)])
    [note] = last.additional_kwargs["annotations"]
    assert last.message.content == CORRECTED
    assert (CORRECTED[note.start_index : note.end_index], note.url) == (RIGHT, "a.txt")


class Counting(BaseCallbackHandler):
    """Reads usage where OpenAI's cost callback does."""

    tokens = 0

    def on_llm_end(self, response, **kwargs):
        message = getattr(response.generations[0][0], "message", None)
        usage = getattr(message, "usage_metadata", None) or (response.llm_output or {}).get(
            "token_usage"
        )
        self.tokens += (usage or {}).get("total_tokens", 0)


def billed(server):
    return sum(sum(each.usage) for each in server.requests)


def added(verdict):
    return verdict.usage.input_tokens + verdict.usage.output_tokens


@pytest.mark.parametrize("streams", [False, True])
@pytest.mark.parametrize("client", [*clients.CHAT, clients.gemini, clients.converse])
def test_an_abstention_shows_the_first_calls_tokens_and_each_is_counted_once(
    server, client, streams
):
    server.reply = guesser()
    settings = {"stream_usage": True} if client is clients.openai else {}
    model = guard(client(server, temperature=0, **settings), on_uncertain="abstain", **PLAIN)
    handlers = UsageMetadataCallbackHandler(), Counting()
    config = {"callbacks": list(handlers)}
    with watch() as verdicts:
        reply = whole(model.stream(QUESTION, config)) if streams else model.invoke(QUESTION, config)
    assert verdicts[0].route == "abstain"
    assert FIRST not in repr((reply.content, reply.additional_kwargs))
    assert reply.usage_metadata["total_tokens"] + added(verdicts[0]) == billed(server)
    assert sum(each["total_tokens"] for each in handlers[0].usage_metadata.values()) == billed(
        server
    )
    assert handlers[1].tokens == billed(server)


def test_so_does_a_completion_models(server):
    server.reply, handler = guesser(), Counting()
    model = guard(clients.completions(server, temperature=0), on_uncertain="abstain", **PLAIN)
    with watch() as verdicts:
        result = model.generate([QUESTION], callbacks=[handler])
    assert result.llm_output["token_usage"]["total_tokens"] + added(verdicts[0]) == billed(server)
    assert handler.tokens == billed(server)


@pytest.mark.parametrize("client", [*clients.LLAMAINDEX, clients.llama_responses])
def test_and_a_llamaindex_llms(server, client):
    server.reply = guesser()
    model = guard(client(server, temperature=0), on_uncertain="abstain", **PLAIN)
    with watch() as verdicts:
        reply = model.chat([ChatMessage(QUESTION)])
    assert verdicts[0].route == "abstain"
    assert reply.additional_kwargs["total_tokens"] + added(verdicts[0]) == billed(server)
    assert reply.raw == {
        "usage": {name: reply.additional_kwargs[name] for name in reply.raw["usage"]}
    }


VOICE = {"voice": "alloy", "format": "wav"}


def speaking(server, model="gpt-audio", **settings):
    spoken = {"modalities": ["text", "audio"], "audio": VOICE}
    return clients.openai(server, model, model_kwargs=spoken, **settings)


def llama_speaking(server, model="gpt-audio", **settings):
    return clients.openai_like(
        server, model, modalities=["text", "audio"], audio_config=VOICE, **settings
    )


@pytest.mark.parametrize("client", [speaking, llama_speaking])
@pytest.mark.parametrize("knows", [True, False])
def test_a_spoken_reply_is_scored_by_its_transcript(server, client, knows):
    server.reply = guesser(lambda name: Rich(FIRST if knows else name, spoken=True))
    _, verdict = asked(guard(client(server, temperature=0), **PLAIN))
    assert (verdict.attempts[0].answer, verdict.confident, verdict.errors) == (FIRST, knows, ())
    assert all(verdict.internal.samples)


def test_a_spoken_remedy_is_served_and_remembered_by_its_words(server, vendor):
    server.reply = guesser(lambda name: Rich(name, spoken=True))
    vendor.reply = Rich(RIGHT, spoken=True)
    own = speaking(server, temperature=0)
    reply, _ = checked(guard(own, escalate_to=speaking(server, BIG), **PLAIN))
    assert (reply.additional_kwargs["audio"]["transcript"], to_turns([reply])[0].text) == (
        RIGHT,
        RIGHT,
    )
    # Another endpoint's recording has an id that the first would not know.
    reply, _ = checked(guard(own, escalate_to=speaking(vendor), **PLAIN))
    assert (reply.text, reply.additional_kwargs) == (RIGHT, {})
