"""`sample_rate` and `unchecked()` choose what is checked, at every entry point."""

import pytest
from langgraph.graph import START, MessagesState, StateGraph
from llama_index.core.callbacks import CallbackManager
from llama_index.core.llms import ChatMessage

from semvol_guard import guard, langchain, llamaindex, unchecked, watch
from tests.conformance.entries_langchain import KINDS, text
from tests.conformance.streams import CHAIN, CHAT, INDEX_CHAT, LLM, QUERY, STREAMS
from tests.conformance.test_scenarios import ENTRIES
from tests.llamaindex.parts import ChatLLM
from tests.scripts import FIRST, QUESTION, guessing, purposes, sure

ABSTAIN = {"on_uncertain": "abstain"}


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_call_that_is_left_out_passes_straight_through(entry):
    model = guessing()
    with watch() as verdicts:
        assert ENTRIES[entry](model, sample_rate=0, **ABSTAIN)(QUESTION) == FIRST
        with unchecked():
            assert ENTRIES[entry](model, **ABSTAIN)(QUESTION) == FIRST
    assert [verdict.route for verdict in verdicts] == ["skip", "skip"]
    assert purposes(model) == ["answer", "answer"]


@pytest.mark.parametrize("entry", STREAMS)
def test_a_call_that_is_left_out_streams_as_the_model_does(entry):
    sampled, inside = [], []
    STREAMS[entry](guessing(), sample_rate=0)(QUESTION, sampled.append)
    with unchecked():
        STREAMS[entry](guessing())(QUESTION, inside.append)
    assert [*filter(None, sampled)] == [*filter(None, inside)] == ["Boris", " Kellner"]


@pytest.mark.parametrize(
    ("make", "open_stream"),
    [
        (CHAT, lambda app: map(text, app.stream(QUESTION))),
        (LLM, lambda app: app.stream(QUESTION)),
        (CHAIN, lambda app: app.stream(KINDS["chain"][1](QUESTION))),
        (INDEX_CHAT, lambda app: (c.delta for c in app.stream_chat([ChatMessage(QUESTION)]))),
        (QUERY, lambda app: app.query(QUESTION).response_gen),
    ],
)
def test_a_stream_opened_in_the_block_may_be_read_after_it(make, open_stream):
    app = make(guessing(), **ABSTAIN)
    with unchecked():
        stream = open_stream(app)
    assert "".join(stream) == FIRST
    assert "".join(open_stream(app)).startswith("I don't know")


async def test_so_may_an_async_one():
    with unchecked():
        stream = guard(guessing(), **ABSTAIN).astream(QUESTION)
    assert "".join([chunk.text async for chunk in stream]) == FIRST


def test_one_node_of_a_graph_is_left_out():
    model = guard(guessing(), **ABSTAIN)

    @unchecked()
    def rewrite(state):
        return {"messages": model.invoke(QUESTION)}

    def answer(state):
        return {"messages": model.invoke(QUESTION)}

    graph = StateGraph(MessagesState).add_sequence([rewrite, answer]).add_edge(START, "rewrite")
    rewritten, answered = graph.compile().invoke({"messages": []})["messages"]
    assert rewritten.text == FIRST
    assert answered.text.startswith("I don't know")


def test_the_share_that_is_checked():
    model = guard(sure(), sample_rate=0.5)
    with watch() as verdicts:
        model.batch([QUESTION] * 200)
    assert 60 < [verdict.route for verdict in verdicts].count("pass") < 140


@pytest.mark.parametrize("framework", [langchain, llamaindex])
def test_a_handler_leaves_out_the_same_calls(framework):
    model, verdicts = sure(), []
    llm = model if framework is langchain else ChatLLM(script=model)
    handler = framework.SemanticVolumeCallbackHandler(
        llm, sample_rate=0.5, on_verdict=verdicts.append
    )

    def ask(times):
        for _ in range(times):
            if framework is langchain:
                llm.invoke(QUESTION, {"callbacks": [handler]})
            else:
                llm.callback_manager = CallbackManager([handler])
                llm.complete(QUESTION)
        handler.flush()

    with unchecked():
        ask(20)
    assert verdicts == []
    ask(200)
    assert 60 < len(verdicts) < 140
    assert {verdict.route for verdict in verdicts} == {"pass"}


async def test_unchecked_decorates_an_async_function_too():
    model = guard(guessing(), on_uncertain="abstain")

    @unchecked()
    async def node():
        return await model.ainvoke(QUESTION)

    with watch() as verdicts:
        await node()
        await model.ainvoke(QUESTION)
    assert [verdict.route for verdict in verdicts] == ["skip", "abstain"]


async def test_unchecked_decorates_generators_and_leaves_their_callers_checked():
    model, closed = guard(guessing(), on_uncertain="abstain"), []

    @unchecked()
    def answers():
        try:
            while True:
                yield model.invoke(QUESTION)
        finally:
            closed.append("sync")

    @unchecked()
    async def async_answers():
        for _ in range(2):
            yield await model.ainvoke(QUESTION)

    with watch() as verdicts:
        stream = answers()
        for _ in range(2):
            next(stream)
            model.invoke(QUESTION)
        stream.close()
        async for _ in async_answers():
            await model.ainvoke(QUESTION)
    assert [verdict.route for verdict in verdicts] == ["skip", "abstain"] * 4
    assert closed == ["sync"]
