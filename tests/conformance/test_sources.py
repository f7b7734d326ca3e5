"""The source check and shadow mode, at every entry point."""

import json
import threading

import pytest
from langchain_core.callbacks import BaseCallbackHandler, get_usage_metadata_callback
from langchain_core.messages import HumanMessage
from llama_index.core.callbacks import CallbackManager, LlamaDebugHandler
from llama_index.core.llms import ChatMessage

from semvol_guard import flush, guard, watch
from semvol_guard.testing import ScriptedModel
from tests.conformance.entries_agents import with_middleware
from tests.conformance.entries_llamaindex import query_engine
from tests.conformance.streams import STREAMS
from tests.conformance.test_observers import OBSERVERS
from tests.conformance.test_scenarios import ENTRIES
from tests.judging.shop import CLEAR, THIRTY
from tests.llamaindex.parts import ChatLLM, Shelf
from tests.scripts import QUESTION, guessing, purposes

POLICY = (
    "Returns are accepted within 14 days of delivery. The item must be unused and in its box. "
    "We pay the postage for faulty goods, and the customer pays it otherwise. A refund reaches "
    "the card that was charged."
)
ASKED = f"{POLICY} How long do I have to return an item?"
TRUE, FALSE = "You have 14 days.", "You have 30 days."
PATIENCE = 60


def misreading():
    return ScriptedModel(FALSE, revised=TRUE, source_check=[THIRTY, CLEAR])


def run(entry, model, **options):
    with watch() as verdicts:
        text = ENTRIES[entry](model, **options)(ASKED)
    [verdict] = verdicts
    return text, verdict


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_backed_answer_passes_in_one_call(entry):
    model = ScriptedModel(TRUE, source_check=CLEAR)
    text, verdict = run(entry, model)
    assert (text, verdict.confident, verdict.internal.against) == (TRUE, True, "sources")
    assert (purposes(model), verdict.usage.calls) == (["answer", "sources"], 1)
    assert POLICY in model.calls[1].prompt


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_contradicted_answer_is_flagged(entry):
    text, verdict = run(entry, misreading())
    [dispute] = verdict.internal.disputes
    assert (text, verdict.route, verdict.confident) == (FALSE, "flag", False)
    assert (dispute.text, dispute.status, dispute.source) == (
        "30 days",
        "contradicted",
        "within 14 days",
    )


@pytest.mark.parametrize("entry", ENTRIES)
def test_or_revised_and_checked_again(entry):
    model = misreading()
    text, verdict = run(entry, model, revise=True)
    assert (text, verdict.route, verdict.confident) == (TRUE, "revise", True)
    assert [call.purpose for call in model.calls] == ["answer", "sources", "revise", "sources"]
    assert all(words in model.calls[2].prompt for words in (POLICY, FALSE))


@pytest.mark.parametrize("entry", STREAMS)
@pytest.mark.parametrize(
    ("stream", "shown"), [("gate", TRUE), ("amend", f"{FALSE}\n\nCorrection: {TRUE}")]
)
def test_no_stream_shows_the_check(entry, stream, shown):
    pieces = []
    STREAMS[entry](misreading(), revise=True, stream=stream)(ASKED, pieces.append)
    assert "".join(pieces) == shown


@pytest.mark.parametrize("entry", OBSERVERS)
def test_a_handler_checks_the_sources_too(entry):
    model, verdicts = misreading(), []
    ask, handler = OBSERVERS[entry](model, on_verdict=verdicts.append)
    assert ask(ASKED) == FALSE
    assert handler.flush(PATIENCE)
    assert [(each.route, each.internal.against) for each in verdicts] == [("flag", "sources")]
    assert purposes(model) == ["answer", "sources"]


class Runs(BaseCallbackHandler):
    def __init__(self):
        self.started = []

    def on_chat_model_start(self, *_, run_id, parent_run_id, tags, **kwargs):
        self.started.append((run_id, parent_run_id, tags))


@pytest.mark.parametrize("shadow", [False, True])
@pytest.mark.parametrize("agent", [False, True])
def test_langchain_traces_and_counts_the_check_once(agent, shadow):
    model, tracer = ScriptedModel(TRUE, source_check=CLEAR), Runs()
    app = (with_middleware if agent else guard)(model, shadow=shadow)
    with get_usage_metadata_callback() as counter, watch() as verdicts:
        app.invoke({"messages": ASKED} if agent else ASKED, {"callbacks": [tracer]})
        assert flush(PATIENCE)
    (own, *_), (_, parent, tags) = tracer.started
    assert (parent, "semvol:sources" in tags) == (own, True)
    read = [len(call.prompt.split()) for call in model.calls]
    assert counter.usage_metadata["scripted"]["input_tokens"] == sum(read)
    assert verdicts[0].usage.input_tokens == read[1]


@pytest.mark.parametrize("shadow", [False, True])
@pytest.mark.parametrize("engine", [False, True])
def test_so_does_llamaindex(engine, shadow):
    model, events = (
        ScriptedModel(TRUE, source_check=CLEAR),
        LlamaDebugHandler(print_trace_on_end=False),
    )
    llm = ChatLLM(script=model)
    built = query_engine(llm)  # which gives the LLM another manager
    llm.callback_manager = CallbackManager([events])
    with watch() as verdicts:
        if engine:
            guard(built, shadow=shadow).query(ASKED)
        else:
            guard(llm, shadow=shadow).chat([ChatMessage(ASKED)])
        assert flush(PATIENCE)
    assert len(events.get_llm_inputs_outputs()) == 2
    assert verdicts[0].usage.input_tokens == len(model.calls[1].prompt.split())


class Gate:
    """A reviewer that answers only once the application has finished."""

    def __init__(self):
        self.open = threading.Event()

    def __call__(self, prompt):
        assert self.open.wait(PATIENCE)
        return json.dumps(THIRTY)


@pytest.mark.parametrize("entry", ENTRIES)
def test_in_shadow_the_answer_comes_first_and_samples_still_follow(entry):
    model, gate, verdicts = ScriptedModel(FALSE), Gate(), []
    options = {"against": "both", "on_uncertain": "abstain", "revise": True, "clarify": False}
    ask = ENTRIES[entry](model, shadow=True, reviewer=gate, on_verdict=verdicts.append, **options)
    assert (ask(ASKED), verdicts) == (FALSE, [])
    gate.open.set()
    assert flush(PATIENCE)
    [verdict] = verdicts
    assert (verdict.route, verdict.errors, verdict.internal.samples[:1]) == ("flag", (), (FALSE,))
    assert "contradicted" in [each.status for each in verdict.internal.disputes]


@pytest.mark.parametrize("entry", STREAMS)
def test_in_shadow_a_stream_flows_as_it_does_unguarded(entry):
    pieces, verdicts = [], []
    read = STREAMS[entry](ScriptedModel('{"days": 30}'), shadow=True, on_verdict=verdicts.append)
    read(QUESTION, pieces.append)
    assert flush(PATIENCE)
    assert ([piece for piece in pieces if piece], len(verdicts)) == (['{"days":', " 30}"], 1)


def test_in_shadow_a_stream_gains_no_chunk():
    def chunks(model):
        return [(each.content, each.chunk_position) for each in model.stream(QUESTION)]

    assert chunks(guard(guessing(), shadow=True)) == chunks(guessing())
    assert flush(PATIENCE)


def edited_langchain(model, options):
    messages = [HumanMessage([{"type": "text", "text": QUESTION}])]
    guard(model, **options).invoke(messages)
    messages[0].content[0]["text"] = "Edited"
    messages.append(HumanMessage("Edited"))


def edited_llamaindex(model, options):
    messages = [ChatMessage(QUESTION)]
    guard(ChatLLM(script=model), **options).chat(messages)
    messages[0].blocks[0].text = "Edited"
    messages.append(ChatMessage("Edited"))


def edited_nodes(model, options):
    engine = query_engine(ChatLLM(script=model), Shelf("One.", "Two."), response_mode="refine")
    for each in guard(engine, **options).query(QUESTION).source_nodes:
        each.node.text = each.node.metadata["note"] = "Edited"


@pytest.mark.parametrize("application", [edited_langchain, edited_llamaindex, edited_nodes])
def test_in_shadow_the_check_sees_the_request_as_it_was(application):
    model, edited = ScriptedModel("Ada Okafor"), threading.Event()
    options = {"shadow": True, "against": "samples", "when": lambda _: edited.wait(PATIENCE)}
    with watch() as verdicts:
        application(model, options)
    edited.set()
    assert flush(PATIENCE)
    assert (verdicts[0].confident, verdicts[0].errors) == (True, ())
    assert [call for call in model.calls if "Edited" in call.prompt] == []
