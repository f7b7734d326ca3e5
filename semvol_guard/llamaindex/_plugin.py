"""What the framework-free layers call, once they meet a LlamaIndex object."""

from __future__ import annotations

from typing import Any

from llama_index.core.base.base_query_engine import BaseQueryEngine
from llama_index.core.chat_engine.types import BaseChatEngine
from llama_index.core.llms import LLM

from semvol_guard._errors import ConfigurationError
from semvol_guard.core.model import Model
from semvol_guard.engine.engine import Engine
from semvol_guard.llamaindex._calls.model import LlamaIndexModel
from semvol_guard.llamaindex._engines.chat_engine import GuardedChatEngine
from semvol_guard.llamaindex._engines.query_engine import guard_query_engine
from semvol_guard.llamaindex._models.llm import guard_llm


def as_model(thing: Any) -> Model | None:
    """`thing` as a `Model`, or `None` if it is not an LLM."""
    return LlamaIndexModel(thing) if isinstance(thing, LLM) else None


def guard(thing: Any, engine: Engine) -> Any:
    """Guard an LLM, a query engine or a chat engine."""
    if isinstance(thing, LLM):
        return guard_llm(thing, engine)
    if isinstance(thing, BaseQueryEngine):
        return guard_query_engine(thing, engine)
    if isinstance(thing, BaseChatEngine):
        return GuardedChatEngine(thing, engine)
    is_index = hasattr(thing, "as_query_engine")
    hint = "Pass its .as_query_engine()." if is_index else "Build it from guard(llm) instead."
    raise ConfigurationError(
        "guard() takes a LlamaIndex LLM, query engine or chat engine, "
        f"not {type(thing).__name__}. {hint}"
    )
