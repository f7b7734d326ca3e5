"""Guards a model whose class overrides `invoke` or `stream`, for example to redact a prompt.

The guard asks models below those methods, which would skip the user's code. So the override runs
first, once, and its call of `super()` is the guarded one.
"""

from __future__ import annotations

import functools
import warnings
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager
from typing import Any

from langchain_core.language_models import BaseChatModel, BaseLLM
from pydantic import BaseModel

from semvol_guard.langchain._calls.call_config import noting_unchecked
from semvol_guard.langchain._models.chat import GuardedChatModel
from semvol_guard.langchain._models.completion import GuardedLLM

_ENTRANCES = ("invoke", "ainvoke", "stream", "astream")
_SLOT = "_semvol_find"


def overridden(model: BaseChatModel | BaseLLM) -> set[str]:
    """The names of the invoke and stream methods that the model's class overrides."""
    cls, base = type(model), _base(type(model))
    return {name for name in _ENTRANCES if getattr(cls, name) is not getattr(base, name)}


class _Overriding:
    """A mixin that runs the user's override first, with its `super()` call going to the guard."""

    def invoke(self, input: Any, config: Any = None, **kwargs: Any) -> Any:
        with self._entrance("invoke") as call:
            return call(input, config, **kwargs)

    async def ainvoke(self, input: Any, config: Any = None, **kwargs: Any) -> Any:
        with self._entrance("ainvoke") as call:
            return await call(input, config, **kwargs)

    @noting_unchecked
    def stream(self, input: Any, config: Any = None, **kwargs: Any) -> Iterator[Any]:
        with self._entrance("stream") as call:
            yield from call(input, config, **kwargs)

    @noting_unchecked
    async def astream(self, input: Any, config: Any = None, **kwargs: Any) -> AsyncIterator[Any]:
        with self._entrance("astream") as call:
            async for chunk in call(input, config, **kwargs):
                yield chunk

    @contextmanager
    def _entrance(self: Any, name: str) -> Iterator[Callable[..., Any]]:
        guarded, model, reached = super(), self.inner, []

        def find(method: str) -> Any:
            reached.append(method)
            return getattr(guarded, method)

        # The same state under another class, so that what the override sets is kept.
        twin: Any = object.__new__(_twin_class(model.__class__))
        for slot in BaseModel.__slots__:
            object.__setattr__(twin, slot, getattr(model, slot))
        object.__setattr__(twin, _SLOT, find)
        yield getattr(twin, name)
        if not reached:
            warnings.warn(
                f"{type(model).__name__}.{name}() answered without calling super().{name}(), so "
                "the answer was not checked. Ask the model in _generate() or _call().",
                stacklevel=4,
            )


class OverridingChatModel(_Overriding, GuardedChatModel):
    """A guarded chat model whose inner model overrides `invoke` or `stream`."""


class OverridingLLM(_Overriding, GuardedLLM):
    """A guarded completion model whose inner model overrides `invoke` or `stream`."""


def _base(cls: type) -> type:
    return BaseChatModel if issubclass(cls, BaseChatModel) else BaseLLM


@functools.lru_cache
def _twin_class(cls: type) -> type:
    """A subclass of `cls` that puts the guard between it and LangChain's base class."""
    base = _base(cls)

    def forward(name: str) -> Callable[..., Any]:
        def method(twin: Any, /, *args: Any, **kwargs: Any) -> Any:
            if find := getattr(twin, _SLOT, None):  # a copy that the override made has none
                return find(name)(*args, **kwargs)
            return getattr(base, name)(twin, *args, **kwargs)

        return method

    methods = {name: forward(name) for name in (*_ENTRANCES, "generate", "agenerate")}
    below = type("Guarded", (base,), {"__module__": __name__, "__slots__": (_SLOT,), **methods})
    return type(cls.__name__, (cls, below), {"__module__": cls.__module__})
