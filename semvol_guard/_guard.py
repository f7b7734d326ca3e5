"""`guard`, which wraps a model, chain, engine or function, and `warm_up`."""

from __future__ import annotations

import inspect
from typing import TypeVar, Unpack, cast

from semvol_guard._errors import ConfigurationError
from semvol_guard._function import GuardedFunction
from semvol_guard.core.adapters import framework_of, plugin
from semvol_guard.engine.engine import Engine
from semvol_guard.providers.prices import load_table
from semvol_guard.providers.tokens import load_tables
from semvol_guard.routing.options import GuardOptions
from semvol_guard.scoring.scorer import Scorer

T = TypeVar("T")


def guard(target: T, /, **options: Unpack[GuardOptions]) -> T:
    """Wrap a model, chain, engine or function so that it notices when the model is guessing.

    Args:
        target: A LangChain model or Runnable, a LlamaIndex LLM, query engine or chat engine, or
            a function from a prompt string to a string. It is not changed.
        **options: `retriever`, `escalate_to`, `on_uncertain` and the others of docs/options.md.

    Returns:
        The same kind of thing, with the same input and output types.

    Raises:
        ConfigurationError: An option is wrong, or there is no model to guard in `target`.
    """
    engine = Engine(options)
    if framework := framework_of(target):
        return cast(T, plugin(framework).guard(target, engine))
    if isinstance(target, GuardedFunction):
        raise ConfigurationError("This function is already guarded. Guard the original one.")
    if (
        not callable(target)
        or isinstance(target, type)
        or inspect.isgeneratorfunction(target)
        or inspect.isasyncgenfunction(target)
    ):
        raise ConfigurationError(
            "guard() takes a LangChain model or chain, a LlamaIndex LLM or engine, or a function "
            f"that returns a string, not {target!r:.80}."
        )
    return cast(T, GuardedFunction(target, engine))


def warm_up(embedder: object = None) -> None:
    """Load the embedder and the price table now, so that the first request does not wait.

    Args:
        embedder: What the guards were given as `embedder`, if not the default.
    """
    Scorer("default", embedder).warm_up()
    load_tables().join()
    load_table()
