"""Recognises models and retrievers of either framework without importing the other one."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from semvol_guard._errors import ConfigurationError
from semvol_guard.core.functions import is_async
from semvol_guard.core.model import FunctionModel, Model
from semvol_guard.core.verdict import Source

_FRAMEWORKS = {"langchain_core": "langchain", "llama_index": "llamaindex"}


def framework_of(thing: object) -> str | None:
    """The name of the framework that an object's class or its bases come from, if any."""
    packages = (cls.__module__.partition(".")[0] for cls in type(thing).__mro__)
    return next((_FRAMEWORKS[package] for package in packages if package in _FRAMEWORKS), None)


def plugin(framework: str) -> ModuleType:
    """The module with a framework's `as_model(thing)` and `guard(thing, engine)`.

    It is looked up by name because the framework packages sit above this one.
    """
    return importlib.import_module(f"semvol_guard.{framework}._plugin")


def as_model(thing: object, option: str) -> Model:
    """A model of either framework, or a function, as a `Model`."""
    model: Model | None = None
    if framework := framework_of(thing):
        model = plugin(framework).as_model(thing)
    elif callable(thing) and not isinstance(thing, type):
        model = FunctionModel(thing)
    if model is None:
        hint = " Build it first, for instance with init_chat_model(name)." * isinstance(thing, str)
        raise ConfigurationError(
            f"{option} must be a LangChain or LlamaIndex model or a function from a prompt to "
            f"text, not {type(thing).__name__}.{hint}"
        )
    model.role = option
    return model


@dataclass(frozen=True)
class Retriever:
    """A retriever's search functions. `asearch` is `None` where `search` must run in a thread."""

    search: Callable[[str], Any]
    asearch: Callable[[str], Any] | None


def as_retriever(thing: Any) -> Retriever:
    """A retriever of either framework, or a function, as a `Retriever`."""
    framework = framework_of(thing)
    if framework == "langchain" and hasattr(thing, "invoke"):
        return Retriever(thing.invoke, thing.ainvoke)
    if framework == "llamaindex" and hasattr(thing, "retrieve"):
        # Many LlamaIndex retrievers block inside aretrieve(), so a thread serves async callers.
        return Retriever(thing.retrieve, None)
    if framework is None and callable(thing):
        return Retriever(thing, thing if is_async(thing) else None)
    hint = " Pass its .as_retriever()." * hasattr(thing, "as_retriever")
    raise ConfigurationError(
        "retriever must be a LangChain or LlamaIndex retriever or a function from a query to "
        f"texts, not {type(thing).__name__}.{hint}"
    )


def as_sources(found: str | Iterable[Any] | None) -> tuple[Source, ...]:
    """Texts, LangChain documents or LlamaIndex nodes as distinct, non-empty passages."""
    sources: dict[str, Source] = {}
    for item in [found] if isinstance(found, str) else found or ():
        shown = ""
        if isinstance(item, str):
            text = item
        elif hasattr(item, "page_content"):
            text = item.page_content
        elif hasattr(item, "get_content"):
            text, shown = item.get_content(), _with_metadata(item)
        else:
            raise TypeError(f"expected texts, documents or nodes, got {type(item).__name__}")
        if text.strip():
            source = Source(text, _plain(getattr(item, "metadata", {})), shown)
            sources.setdefault(shown or text, source)
    return tuple(sources.values())


def _with_metadata(node: Any) -> str:
    """A LlamaIndex node's text and metadata, as its engines show them. Empty for other objects."""
    if framework_of(node) != "llamaindex":
        return ""
    modes = importlib.import_module("llama_index.core.schema").MetadataMode
    return str(node.get_content(modes.LLM))


def _plain(metadata: Mapping[Any, Any]) -> dict[str, Any]:
    # Exact types only: a NumPy scalar in a verdict would crash a checkpointer.
    return {
        str(key): value
        for key, value in metadata.items()
        if type(value) in (str, int, bool) or (type(value) is float and math.isfinite(value))
    }
