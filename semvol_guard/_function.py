"""A guarded function from a prompt to text."""

from __future__ import annotations

import asyncio
import functools
import inspect
import warnings
from collections.abc import Callable
from contextvars import copy_context
from typing import Any

from semvol_guard._errors import InputError
from semvol_guard.core.functions import is_async
from semvol_guard.core.isolation import isolated
from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.core.model import FunctionModel
from semvol_guard.core.request import Request
from semvol_guard.engine.engine import Engine


class GuardedFunction:
    """A function wrapped by `guard`. It is an object, not a closure, so it can be pickled."""

    def __init__(self, function: Callable[..., Any], engine: Engine) -> None:
        self._function, self._engine = function, engine
        functools.update_wrapper(self, function, updated=())
        # With these, `inspect` sees a function, and a coroutine function if the original is one.
        self.__name__ = getattr(function, "__name__", type(function).__name__)
        self.__code__ = (self._acall if is_async(function) else self._call).__code__
        self.__defaults__ = self.__kwdefaults__ = None
        self.__annotations__ = getattr(function, "__annotations__", {})

    def __reduce__(self) -> tuple[Any, ...] | str:
        module = inspect.getmodule(self._function)
        if getattr(module, self.__name__, None) is self:  # used as a decorator
            return str(self.__name__)
        return GuardedFunction, (self._function, self._engine)

    def __get__(self, owner: object, _: type | None = None) -> Any:
        if owner is None or not inspect.isfunction(self._function):
            return self
        return GuardedFunction(self._function.__get__(owner), self._engine)

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        call = self._acall if is_async(self._function) else self._call
        return call(args, kwargs)

    def _call(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        with self._engine.check(self._request(args, kwargs)) as check:
            context = isolated("answer") if check.gated else copy_context()
            result = context.run(self._function, *args, **kwargs)
            if not self._is_text(result):
                return result
            return check.finish(Reply(result)).text

    async def _acall(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        async with self._engine.check(self._request(args, kwargs)) as check:
            context = isolated("answer") if check.gated else copy_context()
            result = await asyncio.create_task(self._function(*args, **kwargs), context=context)
            if not self._is_text(result):
                return result
            return (await check.afinish(Reply(result))).text

    def _is_text(self, result: object) -> bool:
        # Anything else cannot be checked, but it is still the caller's answer.
        if not isinstance(result, str):
            warnings.warn(
                f"{self.__name__}() returned {type(result).__name__}, so it was not checked. "
                "Guard a function that returns the answer's text.",
                stacklevel=4,
            )
        return isinstance(result, str)

    def _request(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Request:
        if not args and kwargs:
            call = inspect.signature(self._function).bind(**kwargs)
            args, kwargs = call.args, call.kwargs
        if not args or not isinstance(args[0], str):
            raise InputError(
                f"The guarded {self.__name__}() takes the prompt, a string, as its first argument."
            )
        model = FunctionModel(self._function, args[1:], **kwargs)
        return Request(model, Prompt.of(args[0]), input=args[0])
