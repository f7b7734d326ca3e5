"""What the framework-free layers call, once they meet a LangChain object."""

from __future__ import annotations

from typing import Any

from langchain_core.runnables import Runnable

from semvol_guard._errors import ConfigurationError
from semvol_guard.core.model import Model
from semvol_guard.engine.engine import Engine
from semvol_guard.langchain._calls.model import LangChainModel
from semvol_guard.langchain._models.guarding import guard_runnable


def as_model(thing: Any) -> Model | None:
    """`thing` as a `Model`, or `None`. A chain is none: its samples could not be made to vary."""
    try:
        return LangChainModel(thing)
    except TypeError:
        return None


def guard(thing: Any, engine: Engine) -> Any:
    """Guard a model or any other Runnable."""
    if not isinstance(thing, Runnable):
        raise ConfigurationError(
            f"guard() takes a LangChain model or Runnable, not {type(thing).__name__}."
        )
    return guard_runnable(thing, engine)
