"""The context in which the guard's own calls run."""

from __future__ import annotations

import importlib
import sys
from contextvars import Context, ContextVar, copy_context

_purpose: ContextVar[str | None] = ContextVar("semvol_purpose", default=None)


def current_purpose() -> str | None:
    """The purpose of the guard's call that this code runs in, if any. No guard checks it again."""
    return _purpose.get()


def isolated(purpose: str) -> Context:
    """A copy of the current context whose model calls reach no stream and no other guard."""
    context = copy_context()
    context.run(_purpose.set, purpose)
    # Any function of the user's may call a LangChain model, whichever entry point it serves.
    if "langchain_core.runnables.config" in sys.modules:
        context.run(importlib.import_module("semvol_guard.langchain._calls.tracing").hush, purpose)
    return context
