"""Every entry point that streams. Each gives `read(question, see)`, to show `see` each piece."""

import asyncio
import inspect

from langchain_core.messages import AIMessage, HumanMessage
from langchain_core.outputs import GenerationChunk
from langgraph.graph import START, MessagesState, StateGraph
from llama_index.core.agent.workflow import AgentStream, FunctionAgent, ReActAgent
from llama_index.core.llms import ChatMessage

from semvol_guard import guard
from tests.conformance.entries_agents import with_guarded_model, with_middleware
from tests.conformance.entries_langchain import KINDS, ScriptedLLM, text
from tests.conformance.entries_llamaindex import CHATS, chat_engine, query_engine
from tests.llamaindex.parts import ChatLLM, TextLLM


class StreamingLLM(ScriptedLLM):
    def _stream(self, prompt, stop=None, run_manager=None, **kwargs):
        for chunk in self.script._stream([HumanMessage(prompt)]):
            if run_manager:
                run_manager.on_llm_new_token(chunk.text)
            yield GenerationChunk(text=chunk.text)


def graph(model, **options):
    guarded = guard(model, **options)

    def answer(state):
        return {"messages": guarded.invoke(state["messages"])}

    return StateGraph(MessagesState).add_node(answer).add_edge(START, "answer").compile()


def guarded(make):
    return lambda model, **options: guard(make(model), **options)


def entry(make, open_stream, piece=str):
    """`open_stream(app, question)` gives a stream, or something to await for one."""

    def build(model, **options):
        app = make(model, **options)

        async def read_async(opening, see):
            stream = await opening if inspect.iscoroutine(opening) else opening
            async for chunk in stream:
                see(piece(chunk))

        def read(question, see):
            stream = open_stream(app, question)
            if inspect.iscoroutine(stream) or hasattr(stream, "__aiter__"):
                return asyncio.run(read_async(stream, see))
            for chunk in stream:
                see(piece(chunk))
            return None

        return read

    return build


def from_message(item):
    return item[0].text if isinstance(item[0], AIMessage) else ""


def from_event(event):
    return text(event["data"]["chunk"]) if event["event"].endswith("model_stream") else ""


def delta(chunk):
    return chunk.delta


async def tokens(response):
    return (await response).async_response_gen()


async def agent_deltas(agent, question):
    run = agent.run(question)
    async for event in run.stream_events():
        if isinstance(event, AgentStream):
            yield event.delta
    await run


def agent(kind):
    return lambda model, **options: kind(llm=guard(ChatLLM(script=model), **options), tools=[])


CHAT, CHAIN = guarded(KINDS["chat"][0]), guarded(KINDS["chain"][0])
LLM = guarded(lambda model: StreamingLLM(script=model))
INDEX_CHAT = guarded(lambda model: ChatLLM(script=model))
INDEX_TEXT = guarded(lambda model: TextLLM(script=model))
QUERY = guarded(lambda model: query_engine(ChatLLM(script=model), streaming=True))
GRAPHS = {"middleware": with_middleware, "agent-model": with_guarded_model, "graph": graph}

STREAMS = {
    "chat": entry(CHAT, lambda app, q: app.stream(q), text),
    "chat-async": entry(CHAT, lambda app, q: app.astream(q), text),
    "chat-events": entry(CHAT, lambda app, q: app.astream_events(q), from_event),
    "llm": entry(LLM, lambda app, q: app.stream(q)),
    "llm-async": entry(LLM, lambda app, q: app.astream(q)),
    "chain": entry(CHAIN, lambda app, q: app.stream({"question": q})),
    "chain-async": entry(CHAIN, lambda app, q: app.astream({"question": q})),
    "llamaindex-chat": entry(INDEX_CHAT, lambda app, q: app.stream_chat([ChatMessage(q)]), delta),
    "llamaindex-chat-async": entry(
        INDEX_CHAT, lambda app, q: app.astream_chat([ChatMessage(q)]), delta
    ),
    "llamaindex-text": entry(INDEX_TEXT, lambda app, q: app.stream_complete(q), delta),
    "llamaindex-text-async": entry(INDEX_TEXT, lambda app, q: app.astream_complete(q), delta),
    "llamaindex-query": entry(QUERY, lambda app, q: app.query(q).response_gen),
    "llamaindex-query-async": entry(QUERY, lambda app, q: tokens(app.aquery(q))),
    "llamaindex-function-agent": entry(agent(FunctionAgent), agent_deltas),
    "llamaindex-react-agent": entry(agent(ReActAgent), agent_deltas),
}
for name, make in GRAPHS.items():
    STREAMS[name] = entry(
        make, lambda app, q: app.stream({"messages": q}, stream_mode="messages"), from_message
    )
    STREAMS[f"{name}-async"] = entry(
        make, lambda app, q: app.astream({"messages": q}, stream_mode="messages"), from_message
    )
    STREAMS[f"{name}-events"] = entry(
        make, lambda app, q: app.astream_events({"messages": q}), from_event
    )
for name, (kind, _) in CHATS.items():
    make = guarded(lambda model, kind=kind: chat_engine(kind, ChatLLM(script=model)))
    STREAMS[f"llamaindex-{name}"] = entry(make, lambda app, q: app.stream_chat(q).response_gen)
    STREAMS[f"llamaindex-{name}-async"] = entry(make, lambda app, q: tokens(app.astream_chat(q)))
