"""Chooses the wrapper that suits a model, wherever in a Runnable it stands."""

from __future__ import annotations

from typing import Any

from langchain_core.language_models import BaseChatModel

from semvol_guard.engine.engine import Engine
from semvol_guard.langchain._calls.parsers import Structured
from semvol_guard.langchain._chains.rebuilding import rebuild
from semvol_guard.langchain._chains.runnables import AnyRunnable
from semvol_guard.langchain._models.chat import GuardedChatModel
from semvol_guard.langchain._models.completion import GuardedLLM
from semvol_guard.langchain._models.overrides import OverridingChatModel, OverridingLLM, overridden


def guard_runnable(runnable: AnyRunnable, engine: Engine) -> AnyRunnable:
    """A guarded copy. A model stays a model with its bindings; all else becomes a guarded chain."""
    return rebuild(runnable, engine, _guard_model, False)


def _guard_model(engine: Engine, model: Any, structured: Structured) -> Any:
    if isinstance(model, BaseChatModel):
        chat = OverridingChatModel if overridden(model) else GuardedChatModel
        return chat.around(model, engine, structured, _guard_model)
    completion = OverridingLLM if overridden(model) else GuardedLLM
    return completion.around(model, engine, structured, _guard_model)
