"""All that a model saw is in the prompt's turns, and no other model answers with less."""

import base64
import json

import pytest
from langchain.agents import create_agent
from langchain_core.messages import AIMessage, HumanMessage, ToolMessage
from llama_index.core.base.llms.types import AudioBlock, ChatMessage, DocumentBlock, TextBlock
from llama_index.core.chat_engine import CondensePlusContextChatEngine, ContextChatEngine
from llama_index.core.query_engine import CitationQueryEngine, RetrieverQueryEngine
from llama_index.core.response_synthesizers import get_response_synthesizer
from llama_index.core.schema import ImageNode, NodeWithScore

from semvol_guard import guard
from semvol_guard.core.adapters import as_model
from semvol_guard.core.model import CannotAsk
from semvol_guard.core.request import Outcome
from semvol_guard.langchain import SemanticVolumeMiddleware
from semvol_guard.testing import ScriptedModel
from tests.conformance.entries_llamaindex import chat_engine
from tests.llamaindex.parts import ChatLLM, Shelf
from tests.loopback import clients
from tests.loopback.rich import Rich
from tests.loopback.scripts import BIG, checked, guesser
from tests.scripts import PASSAGE, QUESTION, sure

PDF = base64.b64encode(b"%PDF-1.7 words").decode()
PIXEL = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJ"
PIXEL += "AAAADUlEQVR42mNkYPhfDwAChwGA60e6kgAAAABJRU5ErkJggg=="
FOUND = {
    "type": "search_result",
    "source": "a.txt",
    "title": "A",
    "content": [{"type": "text", "text": PASSAGE}],
}
CALLED = AIMessage("", tool_calls=[{"name": "look_up", "args": {"name": "Lumen"}, "id": "t1"}])
SEARCHED = (
    {"type": "server_tool_use", "id": "s1", "name": "web_search", "input": {"query": "Lumen"}},
    {
        "type": "web_search_tool_result",
        "tool_use_id": "s1",
        "content": [
            {"type": "web_search_result", "url": "a.html", "title": "A", "encrypted_content": "x"}
        ],
    },
)


def look_up(name: str) -> str:
    """Look a company up."""
    return name


@pytest.fixture
def heard(steer):
    """The request and the first reply of each guarded call, which is served as it is."""
    calls = []
    steer(lambda request, first, shown: calls.append((request, first)) or Outcome(first, None))
    return calls


def ask(model, *blocks):
    model = guard(model, sample_rate=0)
    if hasattr(model, "invoke"):
        return model.invoke([HumanMessage([*blocks, {"type": "text", "text": QUESTION}])])
    return model.chat([ChatMessage([*blocks, TextBlock(text=QUESTION)])])


def function(server):
    return lambda prompt: clients.openai(server).invoke(prompt).text


def put_to(model, request):
    return as_model(model, "escalate_to").ask(request.prompt, None)


OTHERS = [clients.responses, clients.ollama, clients.completions, clients.llama_gemini, function]
WITH_DOCUMENTS = {
    "search_result": lambda s: ask(clients.anthropic(s), FOUND),
    "tool's": lambda s: guard(clients.anthropic(s).bind_tools([look_up]), sample_rate=0).invoke(
        [HumanMessage(QUESTION), CALLED, ToolMessage([FOUND], tool_call_id="t1")]
    ),
    "tool_result": lambda s: guard(
        clients.anthropic(s).bind_tools([look_up]), sample_rate=0
    ).invoke(
        [
            HumanMessage(QUESTION),
            CALLED,
            HumanMessage([{"type": "tool_result", "tool_use_id": "t1", "content": [FOUND]}]),
        ]
    ),
    "DocumentBlock": lambda s: ask(
        clients.openai_like(s),
        DocumentBlock(data=PASSAGE.encode(), title="a.txt", document_mimetype="text/plain"),
    ),
}


@pytest.mark.parametrize("own", WITH_DOCUMENTS.values(), ids=WITH_DOCUMENTS)
def test_documents_reach_any_other_model(server, heard, own):
    own(server)
    for other in OTHERS:
        put_to(other(server), heard[0][0])
        assert all(words in server.requests[-1].text for words in (PASSAGE, "a.txt", QUESTION))


def blind(server):
    return clients.openai(server, profile={"image_inputs": False, "pdf_inputs": False})


IMAGE = {"type": "image", "base64": PIXEL, "mime_type": "image/png"}
FILE = {"type": "file", "base64": PDF, "mime_type": "application/pdf"}
NO_EYES = [blind, clients.completions, function]


@pytest.mark.parametrize(
    ("own", "block", "data", "able", "unable"),
    [
        (clients.anthropic, IMAGE, PIXEL, [clients.openai, clients.openai_like], NO_EYES),
        (clients.anthropic, FILE, PDF, [clients.gemini], [*NO_EYES, clients.openai_like]),
        (
            clients.responses,
            {"type": "file", "file_id": "file_1"},
            "file_1",
            [clients.responses],
            [clients.anthropic],
        ),
        (
            clients.openai_like,
            DocumentBlock(data=PDF.encode(), document_mimetype="application/pdf"),
            PDF,
            [clients.llama_gemini],
            [clients.anthropic],
        ),
        (
            clients.openai_like,
            AudioBlock(audio=b"RIFF", format="wav"),
            "",
            [],
            [clients.llama_converse],
        ),
    ],
)
def test_a_model_that_would_lack_something_is_not_asked(
    server, heard, own, block, data, able, unable
):
    ask(own(server), block)
    for other in unable:
        with pytest.raises(CannotAsk):
            put_to(other(server), heard[0][0])
    assert len(server.requests) == 1
    for other in able:
        put_to(other(server), heard[0][0])
        assert data in json.dumps(server.requests[-1].body)


def test_a_remedy_that_would_lack_an_earlier_search_is_skipped(server):
    server.reply = guesser()
    own, stronger = clients.anthropic(server, temperature=0), clients.openai(server, BIG)
    history = [HumanMessage("Search."), AIMessage([*SEARCHED, "Found it."]), HumanMessage(QUESTION)]
    _, verdict = checked(guard(own, escalate_to=stronger, clarify=False), history)
    assert (verdict.route, verdict.confident) == ("flag", False)
    assert "cannot be given" in verdict.reason
    assert BIG not in [each.model for each in server.requests]


FILE_SEARCH = {"type": "file_search_call", "status": "completed", "queries": ["Lumen"]}
RESULTS = {**FILE_SEARCH, "results": [{"filename": "a.txt", "text": PASSAGE}]}
RETRIEVED = {"groundingChunks": [{"retrievedContext": {"title": "a.txt", "text": PASSAGE}}]}
QUOTED = {
    "type": "web_search_result_location",
    "url": "a.txt",
    "cited_text": PASSAGE,
    "encrypted_index": "x",
}
RESPONSES = [
    clients.responses,
    clients.blocks_v1,
    clients.llama_responses,
]
GEMINIS = [clients.gemini, clients.llama_gemini]


@pytest.mark.parametrize(
    ("owns", "answer", "found", "unseen"),
    [
        (RESPONSES, Rich("Ada", found=(RESULTS,)), True, False),
        (RESPONSES, Rich("Ada", found=(FILE_SEARCH,)), False, True),
        (GEMINIS, Rich("Ada", found=(RETRIEVED,)), True, False),
        (GEMINIS, Rich("Ada", found=({"webSearchQueries": ["Lumen"]},)), False, True),
        ([clients.anthropic], Rich("Ada", found=SEARCHED, cites=QUOTED), True, True),
        (
            [*clients.CHAT, *RESPONSES, *GEMINIS, clients.converse, clients.openai_like],
            Rich("Ada", reasoning="Hm."),
            False,
            False,
        ),
    ],
)
def test_a_reply_says_what_its_provider_found(server, heard, owns, answer, found, unseen):
    server.reply = answer
    for own in owns:
        ask(own(server))
        first = heard[-1][1]
        assert (first.text, first.unseen) == ("Ada", unseen)
        assert any(PASSAGE in each and "a.txt" in each for each in first.documents) == found
        assert found or not first.documents


def shelf():
    found = Shelf(*(f"Fact {at} holds. " + "And so on. " * 300 for at in range(3)))
    for at, each in enumerate(found.nodes):
        each.node.metadata = {"file_name": f"note{at}.txt"}
    return found


HISTORY = [ChatMessage("I am Sam."), ChatMessage("Hello Sam.", role="assistant")]
ENGINES = {
    **{
        mode: lambda llm, mode=mode: RetrieverQueryEngine.from_args(
            shelf(), llm=llm, response_mode=mode
        )
        for mode in ("compact", "refine", "tree_summarize", "accumulate")
    },
    "citation": lambda llm: CitationQueryEngine(shelf(), llm=llm),
    "context": lambda llm: chat_engine(ContextChatEngine, llm, shelf()),
    "condense": lambda llm: chat_engine(CondensePlusContextChatEngine, llm, shelf()),
}


@pytest.mark.parametrize("name", ENGINES)
def test_an_engines_turns_hold_all_that_its_calls_were_given(heard, name):
    script = sure()
    engine = guard(
        ENGINES[name](ChatLLM(script=script, window=1600, system_prompt="Be kind.")), sample_rate=0
    )
    engine.chat(QUESTION, HISTORY[:]) if hasattr(engine, "chat") else engine.query(QUESTION)
    sent = "\n".join(call.prompt for call in script.calls)
    held = "\n".join(turn.whole for turn in heard[0][0].prompt.turns)
    wanted = [QUESTION, "Be kind.", *(f"Fact {at}" for at in range(3)), "note0.txt", "note2.txt"]
    wanted += ["Source 1:\nFact 0", "Source 6:"] * (name == "citation")
    wanted += ["I am Sam.", "Hello Sam."] * hasattr(engine, "chat")
    assert len(script.calls) > 1
    assert [words for words in wanted if words not in sent or words not in held] == []


def test_a_multimodal_engines_images_are_known(heard):
    llm, found = ChatLLM(script=sure()), Shelf(PASSAGE)
    found.nodes.append(NodeWithScore(node=ImageNode(image=PIXEL, image_mimetype="image/png")))
    engine = RetrieverQueryEngine(found, get_response_synthesizer(llm=llm, multimodal=True))
    guard(engine).query(QUESTION)
    turns = heard[0][0].prompt.turns
    assert any(PASSAGE in turn.text for turn in turns)
    assert any(turn.images for turn in turns)


class KeepsItsTools(ScriptedModel):
    def bind_tools(self, tools, **kwargs):
        return self


@pytest.mark.parametrize(
    "client", [clients.bedrock, clients.litellm, lambda _: KeepsItsTools("Ada")]
)
def test_the_tools_are_known_however_a_model_takes_them(server, heard, client):
    guarding = [SemanticVolumeMiddleware()]
    create_agent(client(server), [look_up], middleware=guarding).invoke({"messages": QUESTION})
    [tool] = heard[0][0].prompt.tools
    assert (tool.name, tool.description) == ("look_up", "Look a company up.")
    assert tool.schema["properties"] == {"name": {"type": "string"}}
