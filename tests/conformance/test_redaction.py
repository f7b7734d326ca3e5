"""What an application keeps from its model, the guard keeps from every model, retriever and log."""

import pytest
from langchain.agents import create_agent
from langchain.agents.middleware import PIIMiddleware, wrap_model_call
from langchain_core.messages import HumanMessage
from langchain_core.runnables import RunnableLambda
from llama_index.core import PromptTemplate
from llama_index.core.callbacks import CallbackManager
from llama_index.core.chat_engine import CondenseQuestionChatEngine
from llama_index.core.memory import ChatMemoryBuffer

from semvol_guard import guard, langchain, llamaindex
from tests.conformance import entries_agents, entries_langchain
from tests.conformance.entries_langchain import PROMPT, ScriptedLLM
from tests.conformance.entries_llamaindex import CHAT_MODES, QUERY_MODES, query_engine
from tests.llamaindex.parts import NOTE, ChatLLM, TextLLM
from tests.scripts import guessing

SECRET = "joss@example.com"
RAW = f"Who manages the account of {SECRET} at Lumen Labs?"


def redact(text):
    return text.replace(SECRET, "[EMAIL]")


def template(text="{context_str}\n\nQuery: {query_str}\nAnswer:"):
    mappings = {"query_str": lambda **given: redact(given["query_str"])}
    return PromptTemplate(text, function_mappings=mappings)


def redacting(model, given):
    read = (lambda value: value) if given is str else (lambda value: value["question"])
    return RunnableLambda(lambda value: {"question": redact(read(value))}) | PROMPT | model


def chain(mode, wrap=lambda model: model, given=lambda text: {"question": text}):
    def ask(model, options):
        app = guard(redacting(wrap(model), given), **options)
        entries_langchain.MODES[mode](app, given(RAW))

    return ask


def watched_chain(model, options):
    handler = langchain.SemanticVolumeCallbackHandler(model, **watching(options))
    redacting(model, str).invoke(RAW, {"callbacks": [handler]})
    assert handler.flush(10)


@wrap_model_call
def redact_the_call(request, handler):
    messages = [HumanMessage(redact(message.text)) for message in request.messages]
    return handler(request.override(messages=messages))


def agent(redactor, place):
    def ask(model, options):
        middleware = [redactor]
        if place == "model":
            model = guard(model, **options)
        else:
            middleware.insert(place, langchain.SemanticVolumeMiddleware(**options))
        app = create_agent(model, [entries_agents.clock], middleware=middleware)
        app.invoke({"messages": RAW})

    return ask


def predict(kind):
    def ask(model, options):
        guard(kind(script=model), **options).predict(template("Query: {query_str}"), query_str=RAW)

    return ask


def engine(mode):
    def ask(model, options):
        settings = {"text_qa_template": template(), "streaming": "stream" in mode}
        QUERY_MODES[mode](guard(query_engine(ChatLLM(script=model), **settings), **options), RAW)

    return ask


def watched_engine(model, options):
    llm = ChatLLM(script=model)
    app = query_engine(llm, text_qa_template=template())
    handler = llamaindex.SemanticVolumeCallbackHandler(llm, **watching(options))
    llm.callback_manager = CallbackManager([handler])
    app.query(RAW)
    assert handler.flush(10)


def chat_engine(model, options):
    llm = ChatLLM(script=model)
    app = CondenseQuestionChatEngine.from_defaults(
        query_engine(llm, text_qa_template=template()),
        llm=llm,
        memory=ChatMemoryBuffer.from_defaults(token_limit=2000),
    )
    CHAT_MODES["chat"](guard(app, **options), RAW)


def watching(options):
    return {name: options[name] for name in ("log_to", "on_verdict")}


APPLICATIONS = {
    **{f"chain-{mode}": chain(mode) for mode in entries_langchain.MODES},
    "chain-of-text": chain("invoke", given=str),
    "chain-of-completions": chain("invoke", lambda model: ScriptedLLM(script=model)),
    "chain-handler": watched_chain,
    **{
        f"agent-{name}-{place}": agent(redactor, place)
        for name, redactor in (("state", PIIMiddleware("email")), ("call", redact_the_call))
        for place in (0, 1, "model")
    },
    **{f"llamaindex-predict-{kind.__name__}": predict(kind) for kind in (ChatLLM, TextLLM)},
    **{f"llamaindex-engine-{mode}": engine(mode) for mode in QUERY_MODES},
    "llamaindex-handler": watched_engine,
    "llamaindex-chat-engine": chat_engine,
}


def everything_sent(name, folder, **options):
    model, stronger, searches, verdicts = guessing(), guessing(), [], []
    log = folder / "log.jsonl"
    options.update(
        retriever=lambda query: searches.append(query) or [NOTE],
        escalate_to=stronger,
        log_to=log,
        on_verdict=verdicts.append,
    )
    APPLICATIONS[name](model, options)
    [verdict] = verdicts
    assert "rewrite" in [call.purpose for call in model.calls]
    assert "handler" in name or (searches and stronger.calls)
    prompts = [call.prompt for call in (*model.calls, *stronger.calls)]
    return verdict, [*prompts, *searches, log.read_text(), str(verdict.to_dict())]


@pytest.mark.parametrize("name", APPLICATIONS)
def test_redacted_text_goes_nowhere(name, tmp_path):
    verdict, sent = everything_sent(name, tmp_path)
    assert [text for text in sent if SECRET in text] == []
    assert "Who manages the account of [" in verdict.question
    assert "handler" in name or verdict.question.startswith("Who")


def test_the_query_option_may_name_text_that_the_model_did_not_get(tmp_path):
    verdict, _ = everything_sent("chain-invoke", tmp_path, query="question")
    assert verdict.question == RAW
