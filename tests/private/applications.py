"""Applications behind real clients. Each takes a server and a guard, and gives ways to ask."""

from langchain.agents import create_agent
from langchain.chat_models import init_chat_model
from langchain_core.language_models import LLM
from langgraph.graph import START, MessagesState, StateGraph
from llama_index.core.chat_engine import CondenseQuestionChatEngine, ContextChatEngine
from llama_index.core.indices.query.query_transform.base import IdentityQueryTransform
from llama_index.core.prompts import PromptTemplate
from llama_index.core.query_engine import RouterQueryEngine, TransformQueryEngine
from llama_index.core.selectors import LLMSingleSelector
from llama_index.core.tools import FunctionTool, QueryEngineTool

from semvol_guard import guard
from semvol_guard.langchain import SemanticVolumeMiddleware
from tests.conformance.entries_llamaindex import chat_engine, query_engine
from tests.llamaindex.parts import TextLLM
from tests.loopback import clients
from tests.loopback.scripts import text
from tests.scripts import QUESTION, sure

COLD = {"temperature": 0}


def guarded(thing, options):
    return thing if options is None else guard(thing, **options)


def langchain_model(client):
    def application(server, options):
        model = guarded(client(server, **COLD), options)

        async def asynchronous():
            chunks = [text(chunk) async for chunk in model.astream(QUESTION)]
            return [text(await model.ainvoke(QUESTION)), "".join(chunks)]

        return lambda: [
            text(model.invoke(QUESTION)),
            "".join(map(text, model.stream(QUESTION))),
            *server.run(asynchronous()),
        ]

    return application


def own_llm(server, temperature):
    class Own(LLM):
        temperature: float
        _llm_type = property(lambda self: "own")

        def _call(self, prompt, stop=None, run_manager=None):
            return clients.openai(server, temperature=self.temperature).invoke(prompt).text

    return Own(temperature=temperature)


def configurable(server, options):
    where = {"base_url": server.openai_url, "api_key": "none", **COLD}
    model = guarded(
        init_chat_model("openai:small", configurable_fields=["model"], **where), options
    )
    return lambda: [model.invoke(QUESTION).text]


def shown_by(graph):
    chunks = graph.stream({"messages": QUESTION}, stream_mode="messages")
    return ["".join(chunk.text for chunk, _ in chunks)]


def agent(server, options):
    middleware = [] if options is None else [SemanticVolumeMiddleware(**options)]
    built = create_agent(clients.openai(server, **COLD), middleware=middleware)
    return lambda: shown_by(built)


def graph(server, options):
    model = guarded(clients.openai(server, **COLD), options)
    builder = StateGraph(MessagesState).add_edge(START, "model")
    builder.add_node("model", lambda state: {"messages": model.invoke(state["messages"])})
    return lambda: shown_by(builder.compile())


def llamaindex_llm(client, **settings):
    def application(server, options):
        llm = guarded(client(server, **COLD, **settings), options)
        template = PromptTemplate("{query_str}")
        return lambda: [
            llm.predict(template, query_str=QUESTION),
            server.run(llm.apredict(template, query_str=QUESTION)),
        ]

    return application


def with_tools(server, options):
    llm = guarded(clients.openai_like(server, **COLD), options)
    tools = [FunctionTool.from_defaults(lambda: "noon", name="clock", description="The time.")]
    return lambda: [llm.chat_with_tools(tools, QUESTION).message.content]


def _cold_engine(server, **settings):
    return query_engine(clients.openai_like(server, **COLD), **settings)


def querying(**settings):
    def application(server, options):
        engine = guarded(_cold_engine(server, **settings), options)
        return lambda: [str(engine.query(QUESTION))]

    return application


def routing(server, options):
    inner = TransformQueryEngine(_cold_engine(server), IdentityQueryTransform())
    chooser = TextLLM(script=sure('[{"choice": 1, "reason": "It is the only one."}]'))
    tool = QueryEngineTool.from_defaults(inner, description="Everything.")
    router = RouterQueryEngine(LLMSingleSelector.from_defaults(chooser), [tool], llm=chooser)
    engine = guarded(router, options)
    return lambda: [str(engine.query(QUESTION))]


def chatting(kind):
    def application(server, options):
        engine = guarded(chat_engine(kind, clients.openai_like(server, **COLD)), options)

        def ask():
            engine.reset()
            return ["".join(engine.stream_chat(QUESTION).response_gen)]

        return ask

    return application


_CHAT = {"ChatOpenAI": langchain_model(clients.openai), "agent": agent}
_LLAMA_OPENAI = {"OpenAILike": llamaindex_llm(clients.openai_like)}
_IN_A_GRAPH = {"graph": graph}
_CONTEXT = {"context": chatting(ContextChatEngine)}
_CONDENSING = {"condensing": chatting(CondenseQuestionChatEngine)}
# By a word in the owners of a name: the applications that rely on it.
APPLICATIONS = {
    ":BaseChatModel": _CHAT,
    ":BaseLLM": {"OllamaLLM": langchain_model(clients.ollama_completions)},
    "langchain_core:LLM": {"own LLM": langchain_model(own_llm)},
    ":chat_models.base": {"configurable": configurable},
    ":tracers": _IN_A_GRAPH,
    "langgraph:": _IN_A_GRAPH,
    "langchain_openai:": {"ChatOpenAI": _CHAT["ChatOpenAI"]},
    "langchain_google_genai:": {"Gemini": langchain_model(clients.gemini)},
    "langchain_anthropic:": {"ChatAnthropic": langchain_model(clients.anthropic)},
    "langchain_ollama:": {"ChatOllama": langchain_model(clients.ollama)},
    "llama_index.core:LLM": _LLAMA_OPENAI,
    ":FunctionCallingLLM": {"tools": with_tools},
    ":BaseSynthesizer": {"summary": querying(response_mode="simple_summarize"), **_CONTEXT},
    ":Refine": {"compact": querying(), **_CONTEXT},
    "(Retriever|": {"compact": querying()},
    "TransformQueryEngine": {"router": routing},
    "RouterQueryEngine": {"router": routing},
    "ContextChatEngine": _CONTEXT,
    "CondenseQuestionChatEngine": _CONDENSING,
    ":OpenAI ": _LLAMA_OPENAI,
    ":OpenAIResponses": {"OpenAIResponses": llamaindex_llm(clients.llama_responses)},
    ":GoogleGenAI": {"GoogleGenAI": llamaindex_llm(clients.llama_gemini)},
    " anthropic:": {"ChatAnthropic": langchain_model(clients.anthropic)},
    " openai:": {"ChatOpenAI": _CHAT["ChatOpenAI"]},
    " ollama:": {"ChatOllama": langchain_model(clients.ollama)},
    "botocore:": {"BedrockConverse": llamaindex_llm(clients.llama_converse)},
    "google.genai:": {"GoogleGenAI": llamaindex_llm(clients.llama_gemini)},
    ":BedrockConverse": {"BedrockConverse": llamaindex_llm(clients.llama_converse)},
}
