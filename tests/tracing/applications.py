"""Applications that make one checked call. Each is given callbacks, and the guard's options."""

import asyncio

from langchain.agents import create_agent
from langchain_core.output_parsers import StrOutputParser
from langchain_core.runnables import RunnableLambda
from llama_index.core.callbacks import CallbackManager

from semvol_guard import flush, guard, llamaindex
from semvol_guard.langchain import SemanticVolumeCallbackHandler, SemanticVolumeMiddleware
from tests.llamaindex.parts import ChatLLM
from tests.scripts import QUESTION, guessing


async def _drain(stream):
    return [chunk async for chunk in stream]


MODES = {
    "invoke": lambda app, *args: app.invoke(*args),
    "ainvoke": lambda app, *args: asyncio.run(app.ainvoke(*args)),
    "stream": lambda app, *args: list(app.stream(*args)),
    "astream": lambda app, *args: asyncio.run(_drain(app.astream(*args))),
}


def model(call, callbacks, options):
    call(guard(guessing(), **options), QUESTION, {"callbacks": callbacks})


def model_with_callbacks(call, callbacks, options):
    call(guard(guessing(callbacks=callbacks), **options), QUESTION)


def chain(call, callbacks, options):
    call(guard(guessing() | StrOutputParser(), **options), QUESTION, {"callbacks": callbacks})


def function_in_chain(call, callbacks, options):
    ask = guard(lambda prompt: "Ada Okafor", **options)
    call(RunnableLambda(lambda text: ask(text)), QUESTION, {"callbacks": callbacks})


def agent(call, callbacks, options):
    app = create_agent(guessing(), middleware=[SemanticVolumeMiddleware(**options)])
    call(app, {"messages": [QUESTION]}, {"callbacks": callbacks})


def handler_first(call, callbacks, options):
    handler = SemanticVolumeCallbackHandler(guessing(), **options)
    call(guessing(), QUESTION, {"callbacks": [handler, *callbacks]})
    assert handler.flush(60)


def handler_last_in_chain(call, callbacks, options):
    handler = SemanticVolumeCallbackHandler(guessing(), **options)
    call(guessing() | StrOutputParser(), QUESTION, {"callbacks": [*callbacks, handler]})
    assert handler.flush(60)


def shadowed_chain(call, callbacks, options):
    chain(call, callbacks, {**options, "shadow": True})
    assert flush(60)


def shadowed_agent(call, callbacks, options):
    agent(call, callbacks, {**options, "shadow": True})
    assert flush(60)


GUARDED = [model, model_with_callbacks, chain, function_in_chain, agent]
WATCHED = [handler_first, handler_last_in_chain, shadowed_chain, shadowed_agent]


def function(traced, options):
    traced(lambda: guard(lambda prompt: "Ada Okafor", **options)(QUESTION))


def llamaindex_llm(traced, options):
    traced(lambda: asyncio.run(guard(ChatLLM(script=guessing()), **options).acomplete(QUESTION)))


def llamaindex_handler(traced, options):
    llm = ChatLLM(script=guessing())
    handler = llamaindex.SemanticVolumeCallbackHandler(llm, **options)
    llm.callback_manager = CallbackManager([handler])
    # The stream is read, and so checked, after its run has ended.
    list(traced(lambda: [llm.stream_complete(QUESTION)])[0])
    assert handler.flush(60)


def shadowed_function(traced, options):
    function(traced, {**options, "shadow": True})
    assert flush(60)


DECORATED = [function, shadowed_function, llamaindex_llm, llamaindex_handler]
