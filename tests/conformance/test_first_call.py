"""The application's own call goes as it would unguarded, and the guard's calls fall in behind."""

import asyncio
import threading
import time

import pytest
from langchain.agents import create_agent
from langchain_core.messages import HumanMessage, SystemMessage
from langchain_core.rate_limiters import BaseRateLimiter
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.types import Command, interrupt
from llama_index.core.base.llms.types import CacheControl, CachePoint, TextBlock
from llama_index.core.llms import ChatMessage, CompletionResponse
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from semvol_guard import guard, watch
from semvol_guard.core.isolation import current_purpose
from semvol_guard.engine import telemetry
from semvol_guard.langchain import SemanticVolumeMiddleware
from semvol_guard.providers.prompt_cache import WarmPrefixes, cached_prefixes
from semvol_guard.testing import ScriptedModel
from tests.conformance.entries_langchain import MODES
from tests.conformance.entries_llamaindex import LLM_MODES, QUERY_MODES, query_engine
from tests.conformance.streams import STREAMS, StreamingLLM
from tests.llamaindex.parts import ChatLLM, TextLLM
from tests.scripts import QUESTION, guessing, sure

THREAD = {"configurable": {"thread_id": "1"}}
LONG = "A long manual. " * 300
MARKER = {"type": "ephemeral"}


class Limiter(BaseRateLimiter):
    """Slow for the answer alone, so that samples which did not wait would overtake it."""

    def __init__(self):
        self.order = []

    def acquire(self, **_):
        time.sleep(0 if current_purpose() else 0.05)
        self.order.append(current_purpose() or "answer")

    async def aacquire(self, **_):
        await asyncio.sleep(0 if current_purpose() else 0.05)
        self.order.append(current_purpose() or "answer")

    async_acquire = aacquire


@pytest.mark.parametrize("stream", ["gate", "amend"])
@pytest.mark.parametrize("mode", ["invoke", "ainvoke", *LLM_MODES, *QUERY_MODES])
def test_the_answer_passes_a_rate_limiter_first(mode, stream):
    limiter = Limiter()
    llm = ChatLLM(script=sure(), rate_limiter=limiter)
    if mode in MODES:
        MODES[mode](guard(sure(rate_limiter=limiter), stream=stream), QUESTION)
        assert limiter.order == ["answer", "sample", "sample", "sample"]
        limiter.order.clear()
    if mode in QUERY_MODES:
        engine = query_engine(llm, streaming="stream" in mode)
        QUERY_MODES[mode](guard(engine, stream=stream), QUESTION)
    else:
        LLM_MODES.get(mode, LLM_MODES["chat"])(guard(llm, stream=stream), QUESTION)
    assert limiter.order == ["answer", "sample", "sample", "sample"]


class Timed(ScriptedModel):
    """Notes when its answer begins and ends, and when each sample starts."""

    events: list = []  # noqa: RUF012

    def _generate(self, *args, **kwargs):
        if current_purpose():
            self.events.append("sample")
        else:
            time.sleep(0.1)
            self.events.append("begun")
        return super()._generate(*args, **kwargs)

    async def _agenerate(self, *args, **kwargs):
        return await asyncio.to_thread(self._generate, *args, **kwargs)

    def _stream(self, *args, **kwargs):
        yield from super()._stream(*args, **kwargs)
        time.sleep(0.1)
        self.events.append("ended")


def test_the_samples_still_run_beside_a_limited_answer():
    model = Timed("Ada", rate_limiter=Limiter())
    guard(model).invoke(QUESTION)
    assert model.events[0] == "sample"


MARKED = {
    "anthropic": [{"type": "text", "text": LONG, "cache_control": MARKER}],
    "bedrock": [{"type": "text", "text": LONG}, {"cachePoint": {"type": "default"}}],
}


@pytest.mark.parametrize("provider", MARKED)
@pytest.mark.parametrize(
    ("mode", "stream"), [("invoke", "gate"), ("astream", "gate"), ("stream", "amend")]
)
def test_samples_wait_for_the_response_to_begin_while_the_cache_is_cold(provider, mode, stream):
    model = Timed("Ada")
    guarded = guard(model, stream=stream)
    MODES[mode](guarded, [SystemMessage(MARKED[provider]), HumanMessage(QUESTION)])
    assert model.events[:2] == ["begun", "sample"]
    model.events.clear()
    MODES[mode](guarded, [SystemMessage(MARKED[provider]), HumanMessage("And who else?")])
    assert model.events[0] == "sample"


def test_so_do_llamaindexs():
    model, point = Timed("Ada"), CachePoint(cache_control=CacheControl(type="default"))
    messages = [
        ChatMessage(role="system", blocks=[TextBlock(text=LONG), point]),
        ChatMessage("Who?"),
    ]
    guarded = guard(ChatLLM(script=model))
    for first in ("begun", "sample"):
        model.events.clear()
        guarded.chat(messages)
        assert model.events[0] == first


def test_what_is_cold(monkeypatch):
    def prefixes(*texts, model="m", marker=MARKER, **settings):
        parts = [("system", texts[0]), *(("user", text) for text in texts[1:])]
        if not settings:
            parts[-1] = parts[-1][0], {"text": texts[-1], "cache_control": marker}
        return cached_prefixes(model, parts, [settings])

    warm = WarmPrefixes()
    assert not warm.is_cold(prefixes("Too short to be cached"))
    assert not warm.is_cold(prefixes(LONG, "Hi", system_prompt_caching=False))
    assert warm.is_cold(prefixes(LONG, "Hi", cache_control=MARKER))
    warm.note(prefixes(LONG, "Hi"))
    assert not warm.is_cold(prefixes(LONG, "Hi", "Hello", "The marker has moved on"))
    assert warm.is_cold(prefixes(LONG, "Hi", "Hello", LONG))
    assert warm.is_cold(prefixes(LONG, "Hi", model="another"))
    assert warm.is_cold(prefixes(LONG, "Bye", system_prompt_caching=True))
    warm.note(prefixes(LONG, "Bye", system_prompt_caching=True))
    assert not warm.is_cold(prefixes(LONG, "Other", system_prompt_caching=True))

    warm.note(prefixes(LONG, model="hourly", marker={"ttl": "1h"}))
    later = time.monotonic() + 600
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert warm.is_cold(prefixes(LONG, "Hi"))
    assert not warm.is_cold(prefixes(LONG, model="hourly"))


@pytest.mark.parametrize("entry", STREAMS)
def test_a_held_stream_is_still_streamed_on_the_wire(entry, monkeypatch):
    def only_streamed(method):
        def refusing(*args, **kwargs):
            assert current_purpose(), "the endpoint only streams"
            return method(*args, **kwargs)

        return refusing

    class Streaming(ScriptedModel):
        def _stream(self, *args, **kwargs):
            return sure()._stream(*args, **kwargs)

        if "llamaindex" not in entry:
            _generate = only_streamed(ScriptedModel._generate)
            _agenerate = only_streamed(ScriptedModel._agenerate)

    for cls, name in [(ChatLLM, "chat"), (ChatLLM, "achat"), (TextLLM, "complete")]:
        monkeypatch.setattr(cls, name, only_streamed(getattr(cls, name)))
    monkeypatch.setattr(StreamingLLM, "_call", only_streamed(StreamingLLM._call))
    pieces = []
    STREAMS[entry](Streaming("Ada Okafor"))(QUESTION, pieces.append)
    assert [*filter(None, pieces)] == ["Ada Okafor"]


@pytest.mark.parametrize("streams", [True, False])
def test_an_llm_with_a_poor_stream_or_none_is_served_whole(streams):
    class Poor(TextLLM):
        def stream_complete(self, prompt, formatted=False, **kwargs):
            if not streams:
                raise NotImplementedError
            return (CompletionResponse(text=word, delta=word) for word in ("Ada", " Okafor"))

    [chunk] = guard(Poor(script=sure())).stream_complete(QUESTION)
    assert (chunk.text, chunk.delta) == ("Ada Okafor", "Ada Okafor")


class Asking(ScriptedModel):
    def _line(self, messages):
        assert interrupt("May I?") == "yes"
        return super()._line(messages)


def node_graph(ask):
    def answer(state):
        assert interrupt("Ready?") == "ready"
        return {"messages": ("ai", ask(QUESTION) + interrupt("Anything else?"))}

    graph = StateGraph(MessagesState).add_node(answer).add_edge(START, "answer")
    return graph.compile(checkpointer=InMemorySaver())


def pauses(graph, replies, asynchronous=False):
    def run(given):
        return (
            asyncio.run(graph.ainvoke(given, THREAD))
            if asynchronous
            else graph.invoke(given, THREAD)
        )

    result, asked = run({"messages": QUESTION}), []
    for reply in replies:
        asked.append(result["__interrupt__"][0].value)
        with watch() as verdicts:
            result = run(Command(resume=reply))
    assert "__interrupt__" not in result
    return asked, result["messages"][-1].text, verdicts[0].route


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("tools", [[], [lambda: "noon"]])
def test_a_model_that_interrupts_pauses_an_agent_once(tools, asynchronous):
    for tool in tools:
        tool.__name__, tool.__doc__ = "clock", "Tell the time."
    middleware = [SemanticVolumeMiddleware()]
    agent = create_agent(Asking("Ada"), tools, middleware=middleware, checkpointer=InMemorySaver())
    assert pauses(agent, ["yes"], asynchronous) == (["May I?"], "Ada", "pass")


@pytest.mark.parametrize(
    ("mode", "stream"), [("invoke", "gate"), ("stream", "gate"), ("stream", "amend")]
)
def test_it_keeps_its_place_among_a_nodes_other_interrupts(mode, stream):
    guarded = guard(Asking("Ada"), stream=stream)
    graph = node_graph(lambda question: MODES[mode](guarded, question))
    asked = ["Ready?", "May I?", "Anything else?"]
    assert pauses(graph, ["ready", "yes", "!"]) == (asked, "Ada!", "pass")


def test_a_person_as_the_stronger_model_is_asked_once():
    guarded = guard(guessing(), escalate_to=lambda prompt: interrupt("Who?"))
    graph = node_graph(lambda question: guarded.invoke(question).text)
    asked = ["Ready?", "Who?", "Anything else?"]
    assert pauses(graph, ["ready", "Ada", "!"]) == (asked, "Ada!", "escalate")


@pytest.mark.parametrize("asynchronous", [False, True])
def test_the_checks_span_is_the_parent_of_the_guards_calls(asynchronous, monkeypatch):
    exporter, provider = InMemorySpanExporter(), TracerProvider()
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    tracer = provider.get_tracer("test")
    monkeypatch.setitem(telemetry.instruments(), "tracer", tracer)

    class Traced(ScriptedModel):
        def _line(self, messages):
            with tracer.start_as_current_span(current_purpose() or "answer"):
                return super()._line(messages)

    with tracer.start_as_current_span("request"):
        MODES["ainvoke" if asynchronous else "invoke"](guard(Traced("Ada")), QUESTION)
    spans = exporter.get_finished_spans()
    names = {span.context.span_id: span.name for span in spans}
    parents = {(span.name, names[span.parent.span_id]) for span in spans if span.parent}
    assert parents == {
        ("answer", "request"),
        ("semvol.check", "request"),
        ("sample", "semvol.check"),
    }


def test_forty_users_do_not_queue_for_samples():
    together = threading.Barrier(120, timeout=10)

    def ask(prompt):
        if current_purpose():
            together.wait()
        return "Ada"

    with watch() as verdicts:
        guard(sure("Ada"), sampler=ask).batch([QUESTION] * 40, {"max_concurrency": 40})
    assert [verdict.route for verdict in verdicts] == ["pass"] * 40
