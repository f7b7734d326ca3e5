"""LangChain and LangGraph entry points, besides `semvol_guard.guard`."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from semvol_guard._errors import require

if TYPE_CHECKING:
    from semvol_guard.langchain._agents.graph_state import last_verdict
    from semvol_guard.langchain._agents.middleware import SemanticVolumeMiddleware
    from semvol_guard.langchain._handler import SemanticVolumeCallbackHandler

__all__ = ["SemanticVolumeCallbackHandler", "SemanticVolumeMiddleware", "last_verdict"]

# Imported on first use: every guard imports this package, and only agents need `langchain`.
_HOMES = {
    "SemanticVolumeCallbackHandler": "_handler",
    "SemanticVolumeMiddleware": "_agents.middleware",
    "last_verdict": "_agents.graph_state",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "SemanticVolumeMiddleware":
        require("langchain.agents.middleware", "agents")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
