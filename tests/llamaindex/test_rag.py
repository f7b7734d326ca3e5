"""The two RAG patterns on a real vector index with the real embedder."""

import pytest
from llama_index.core.callbacks import CallbackManager, CBEventType, LlamaDebugHandler
from llama_index.core.chat_engine import ContextChatEngine

from semvol_guard import guard
from semvol_guard.llamaindex import SemanticVolumeCallbackHandler
from semvol_guard.local.chat_model import LocalChatModel
from tests.conformance.entries_llamaindex import chat_engine
from tests.llamaindex.parts import NOTE, ChatLLM, TextLLM, checked, index_of
from tests.scripts import ACTORS, AMBIGUOUS, PASSAGE, QUESTION, guessing, learns, sure

UNANSWERED = "Who audits the canteen?"


@pytest.fixture(scope="module")
def index():
    return index_of(NOTE, PASSAGE, *ACTORS, "Basalt is a volcanic rock.")


def counted(index, most=1):
    events, retriever = LlamaDebugHandler(print_trace_on_end=False), index.as_retriever()
    retriever.similarity_top_k, retriever.callback_manager = most, CallbackManager([events])
    return retriever, lambda: len(events.get_event_pairs(CBEventType.RETRIEVE))


def test_retrieve_only_when_the_model_needs_it(index):
    retriever, searches = counted(index)
    script = guessing(knows={"France": "Paris", PASSAGE: "Ada Okafor"})
    llm = guard(ChatLLM(script=script), retriever=retriever)
    assert (llm.complete("What is the capital of France?").text, searches()) == ("Paris", 0)
    response, verdict = checked(llm.complete, QUESTION)
    assert (response.text, verdict.route, searches()) == ("Ada Okafor", "retrieve", 1)
    assert [source.metadata for source in verdict.attempts[-1].sources] == [{"page": 1}]


def test_guard_an_existing_pipeline(index):
    own = index.as_query_engine(llm=ChatLLM(script=learns()), similarity_top_k=1)
    engine = guard(own, on_uncertain="abstain")
    assert checked(engine.query, QUESTION)[1].route == "pass"
    response, verdict = checked(engine.query, UNANSWERED)
    assert (verdict.route, response.source_nodes[0].text) == ("abstain", NOTE)
    assert guard(own, escalate_to=sure("Kim Lee")).query(UNANSWERED).response == "Kim Lee"

    own = index.as_query_engine(llm=ChatLLM(script=sure(knows=ACTORS)), similarity_top_k=3)
    _, verdict = checked(guard(own).query, AMBIGUOUS)
    assert (verdict.route, len(verdict.options)) == ("clarify", 3)


@pytest.fixture
def flan():
    import torch

    torch.manual_seed(0)
    return TextLLM(script=LocalChatModel(model="google/flan-t5-base", max_tokens=12))


@pytest.mark.live
def test_a_real_model_retrieves_what_it_does_not_know(index, flan):
    llm = guard(flan, retriever=counted(index)[0], clarify=False)
    response, verdict = checked(llm.complete, QUESTION)
    assert ("Ada Okafor" in response.text, verdict.route) == (True, "retrieve"), str(verdict)


@pytest.mark.live
def test_a_real_query_engine_answers_or_asks(index, flan):
    engine = guard(index.as_query_engine(llm=flan, similarity_top_k=3))
    response, verdict = checked(engine.query, QUESTION)
    assert ("Ada Okafor" in response.response, verdict.route) == (True, "pass"), str(verdict)
    response, verdict = checked(engine.query, AMBIGUOUS)
    assert verdict.route == "clarify", str(verdict)
    assert all(actor in response.response for actor in ACTORS.values())


@pytest.mark.live
def test_a_real_chat_engine(index, flan):
    engine = guard(chat_engine(ContextChatEngine, flan, counted(index)[0]))
    text, verdict = checked(lambda: "".join(engine.stream_chat(QUESTION).response_gen))
    assert ("Ada Okafor" in text, verdict.route) == (True, "pass"), str(verdict)


@pytest.mark.live
def test_the_handler_sees_a_real_model_guess(flan):
    verdicts = []
    handler = SemanticVolumeCallbackHandler(flan, on_verdict=verdicts.append, clarify=False)
    flan.callback_manager = CallbackManager([handler])
    flan.complete(QUESTION)
    handler.flush()
    assert [verdict.uncertainty for verdict in verdicts] == ["internal"]
