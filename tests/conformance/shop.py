"""A support agent in every place where agents run, behind real clients."""

import asyncio
import json
from dataclasses import dataclass, field

from langchain.agents import create_agent
from langchain_core.messages import AIMessage
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.prebuilt import ToolNode, tools_condition
from llama_index.core.agent.workflow import AgentStream, AgentWorkflow, FunctionAgent, ReActAgent
from llama_index.core.memory import ChatMemoryBuffer

from semvol_guard import guard
from semvol_guard.langchain import SemanticVolumeMiddleware
from tests.loopback import clients
from tests.loopback.clients import blocks_v1, thinking
from tests.loopback.rich import Rich

ASKED = "Please refund my order A-17."
THREAD = {"configurable": {"thread_id": "1"}}
WRONG, RIGHT = ("refund", {"order": "Z-99"}), ("refund", {"order": "A-17"})
LOOK_UP = ("look_up", {"order": "A-17"})


@dataclass
class Shown:
    """A turn's last message, and the text and the calls of its stream."""

    text: str = ""
    streamed: str = ""
    calls: list = field(default_factory=list)
    everything: str = ""


class Shop:
    """`ask` runs one turn of a conversation. `ran` lists the calls that were made."""

    def __init__(self, kind, model, streams, result="REFUNDED", **options):
        def refund(order: str) -> str:
            """Refund an order."""
            self.ran.append(("refund", {"order": order}))
            return result

        def look_up(order: str) -> str:
            """Look an order up."""
            self.ran.append(("look_up", {"order": order}))
            return "It costs 40 euros."

        self.ran, self._streams = [], streams
        options = {"check_tools": ["refund"], **options}
        self.agent = kind(model, [refund, look_up], streams, options)
        self._memory = ChatMemoryBuffer.from_defaults(token_limit=9000, tokenizer_fn=str.split)
        # Async clients belong to the loop that first used them.
        self._loop = asyncio.Runner()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._loop.close()

    def ask(self, question=ASKED):
        if not hasattr(self.agent, "invoke"):
            return self._loop.run(self._run(question))
        shown, given = Shown(), {"messages": question}
        mode = "messages" if self._streams else "updates"
        for item in self.agent.stream(given, THREAD, stream_mode=mode):
            if self._streams and isinstance(chunk := item[0], AIMessage):
                shown.streamed += chunk.text
                shown.calls += [call["name"] for call in chunk.tool_calls if call["name"]]
                shown.everything += repr((chunk.content, chunk.tool_calls))
                shown.everything += repr(getattr(chunk, "tool_call_chunks", ""))
        shown.text = self.agent.get_state(THREAD).values["messages"][-1].text
        return shown

    async def _run(self, question):
        shown, run = Shown(), self.agent.run(question, memory=self._memory)
        async for event in run.stream_events():
            if isinstance(event, AgentStream):
                shown.streamed += event.delta
                shown.calls += [call.tool_name for call in event.tool_calls]
                shown.everything += f"{event.delta}{event.response}{event.tool_calls}{event.raw}"
        shown.text = str(await run)
        return shown


def middleware(model, tools, streams, options):
    guarding = [SemanticVolumeMiddleware(**options)]
    return create_agent(model, tools, middleware=guarding, checkpointer=InMemorySaver())


def graph(model, tools, streams, options):
    guarded = guard(model.bind_tools(tools), **options)
    builder = StateGraph(MessagesState).add_node("tools", ToolNode(tools))
    builder.add_node("model", lambda state: {"messages": guarded.invoke(state["messages"])})
    builder.add_edge(START, "model").add_edge("tools", "model")
    return builder.add_conditional_edges("model", tools_condition).compile(InMemorySaver())


def function_agent(llm, tools, streams, options):
    return FunctionAgent(llm=guard(llm, **options), tools=tools, streaming=streams)


def react_agent(llm, tools, streams, options):
    return ReActAgent(llm=guard(llm, **options), tools=tools, streaming=streams)


def workflow(llm, tools, streams, options):
    shared = {"llm": guard(llm, **options), "streaming": streams}
    desk = FunctionAgent(name="desk", description="Serves customers.", tools=tools, **shared)
    other = FunctionAgent(name="other", description="Does the rest.", **shared)
    return AgentWorkflow([desk, other], root_agent="desk")


def kept_by_openai(server, **settings):
    return clients.responses(server, use_previous_response_id=True, **settings)


_LANGCHAIN = [clients.openai, clients.responses, thinking, clients.gemini, clients.converse]
_LLAMAINDEX = [*clients.LLAMAINDEX, clients.llama_responses]
AGENTS = [
    *((middleware, client) for client in _LANGCHAIN),
    *((graph, client) for client in (blocks_v1, kept_by_openai, clients.ollama)),
    *((function_agent, client) for client in _LLAMAINDEX),
    (workflow, clients.openai_like),
    (react_agent, clients.openai_like),
]
KINDS = [
    (middleware, clients.responses),
    (graph, thinking),
    *((kind, clients.openai_like) for kind in (function_agent, workflow, react_agent)),
]


def says(request, text="", call=None, also=None):
    """A reply in the form that the request asks for, which may be a ReAct step."""
    if "Action Input:" not in request.text:
        return Rich(text, call, "Let me think.", also=also)
    if call is None:
        return f"Thought: I can answer.\nAnswer: {text}"
    return f"Thought: I need a tool.\nAction: {call[0]}\nAction Input: {json.dumps(call[1])}"
