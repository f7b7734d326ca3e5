"""Rebuilds a chain with its answering model guarded. The user's chain is not touched."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

from langchain_core.language_models import BaseChatModel, BaseLLM
from langchain_core.runnables import (
    RouterRunnable,
    RunnableAssign,
    RunnableBinding,
    RunnableBranch,
    RunnableLambda,
    RunnableParallel,
    RunnableSequence,
    RunnableWithFallbacks,
)
from langchain_core.runnables.base import RunnableBindingBase, RunnableEachBase
from langchain_core.runnables.configurable import DynamicRunnable

from semvol_guard._errors import ConfigurationError
from semvol_guard.engine.engine import Engine
from semvol_guard.langchain._calls.model import is_configurable
from semvol_guard.langchain._calls.parsers import Structured, structure_before
from semvol_guard.langchain._chains.runnables import AnyRunnable, GuardedChain, GuardedConfigurable
from semvol_guard.private import langchain as private

ModelGuard = Callable[[Engine, Any, Structured], Any]
"""Wraps one bare model. Passed in to avoid an import cycle: guarded models rebuild chains too."""
_Wrap = Callable[[Any, Structured], Any]

_WRAP_THE_MODEL = (
    "Wrap the model itself, guard(model), where it is used; for an agent, use "
    "semvol_guard.langchain.SemanticVolumeMiddleware."
)


def rebuild(
    runnable: AnyRunnable, engine: Engine, guard_model: ModelGuard, structured: Structured
) -> AnyRunnable:
    """A copy with the answering model guarded. Raises if there is none."""
    rebuilt = _rebuild(runnable, functools.partial(guard_model, engine), structured)
    if rebuilt is runnable:
        raise ConfigurationError(
            f"No model was found in this {type(runnable).__name__}. {_WRAP_THE_MODEL}"
        )
    bare = rebuilt
    while isinstance(bare, RunnableBinding):
        bare = bare.bound
    return rebuilt if isinstance(bare, BaseChatModel | BaseLLM) else GuardedChain(rebuilt, engine)


def _rebuild(runnable: Any, wrap: _Wrap, structured: Structured) -> Any:
    """A copy with the answering model guarded, or `runnable` itself if it holds no model."""
    again = functools.partial(_rebuild, wrap=wrap, structured=structured)
    if hasattr(type(runnable), "unguarded"):
        raise ConfigurationError(
            "The answering model is already guarded. Guard the model or its chain, not both."
        )
    if isinstance(runnable, BaseChatModel | BaseLLM):
        private.check(runnable)
        return wrap(runnable, structured)
    if is_configurable(runnable):
        private.check(runnable, BaseChatModel)  # which it is yet to become
        holds_none = (
            isinstance(runnable, DynamicRunnable) and again(runnable.default) is runnable.default
        )
        return runnable if holds_none else GuardedConfigurable(runnable, again)
    if isinstance(runnable, RunnableSequence):
        return _rebuild_sequence(runnable, wrap, structured)
    if isinstance(runnable, RunnableParallel):
        for key, step in reversed(list(runnable.steps__.items())):
            if (rebuilt := again(step)) is not step:
                return runnable.model_copy(update={"steps__": {**runnable.steps__, key: rebuilt}})
        return runnable
    if isinstance(runnable, RunnableLambda):
        return _rebuild_lambda(runnable, again)
    return _rebuild_parts(runnable, again)


def _rebuild_sequence(sequence: Any, wrap: _Wrap, structured: Structured) -> Any:
    steps = list(sequence.steps)
    for index, step in reversed(list(enumerate(steps))):
        if (rebuilt := _rebuild(step, wrap, structured)) is not step:
            steps[index] = rebuilt
            return sequence.model_copy(
                update={"first": steps[0], "middle": steps[1:-1], "last": steps[-1]}
            )
        structured = structure_before(step, structured)
    return sequence


def _rebuild_parts(runnable: Any, again: Any) -> Any:
    """Guard every part of a wrapper or a branch, since whichever part runs gives the answer."""
    changed = False

    def part(old: Any) -> Any:
        nonlocal changed
        new = again(old)
        changed = changed or new is not old
        return new

    update: dict[str, Any] = {}
    if isinstance(runnable, RunnableBindingBase | RunnableEachBase):
        update = {"bound": part(runnable.bound)}
    elif isinstance(runnable, RunnableAssign):
        update = {"mapper": part(runnable.mapper)}
    elif isinstance(runnable, RunnableWithFallbacks):
        update = {
            "runnable": part(runnable.runnable),
            "fallbacks": [*map(part, runnable.fallbacks)],
        }
    elif isinstance(runnable, RunnableBranch):
        branches = [(condition, part(branch)) for condition, branch in runnable.branches]
        update = {"branches": branches, "default": part(runnable.default)}
    elif isinstance(runnable, RouterRunnable):
        update = {"runnables": {key: part(each) for key, each in runnable.runnables.items()}}
    return runnable.model_copy(update=update) if changed else runnable


def _rebuild_lambda(step: Any, again: Any) -> Any:
    if getattr(getattr(step, "func", None), "__module__", "") == "langchain_core.runnables.history":
        return _rebuild_history(step, again)
    if any(again(hidden) is not hidden for hidden in step.deps):
        raise ConfigurationError(
            f"The answering model is called inside the function {step.get_name()!r}, where it "
            f"cannot be replaced. {_WRAP_THE_MODEL}"
        )
    return step


def _rebuild_history(step: Any, again: Any) -> Any:
    """Guard the chain that `RunnableWithMessageHistory` keeps in a sync and an async closure."""
    chains = [
        chain
        for function in (step.func, step.afunc)
        for chain in inspect.getclosurevars(function).nonlocals.values()
    ]
    if len(chains) != 2 or (sync_chain := again(chains[0])) is chains[0]:
        return step
    async_chain = again(chains[1])

    async def choose_async(_: Any) -> Any:
        return async_chain

    return RunnableLambda(lambda _: sync_chain, choose_async, name=step.name)
