"""Turns guards off: for the whole process, or for the calls in one block."""

from __future__ import annotations

import functools
import inspect
import os
from collections.abc import AsyncGenerator, Callable, Generator
from contextvars import ContextVar
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_enabled = True
_unchecked = ContextVar("semvol_unchecked", default=False)


def set_enabled(enabled: bool) -> None:
    """Switch every guard of this process on or off. `SEMVOL_GUARD_DISABLED=1` overrides it."""
    global _enabled
    _enabled = enabled


class _Unchecked:
    def __enter__(self) -> None:
        self._outer = _unchecked.get()
        _unchecked.set(True)

    def __exit__(self, *_: object) -> None:
        # Not reset(): a generator may be closed in another context than it began in.
        _unchecked.set(self._outer)

    def __call__(self, function: Function) -> Function:
        """Decorate a function. `contextlib` would end the block before an async one began."""

        def call(*args: Any, **kwargs: Any) -> Any:
            with _Unchecked():
                return function(*args, **kwargs)

        async def acall(*args: Any, **kwargs: Any) -> Any:
            with _Unchecked():
                return await function(*args, **kwargs)

        # A generator is unchecked only while it runs, and its caller is checked between items.
        def stream(*args: Any, **kwargs: Any) -> Generator[Any, Any, Any]:
            items = function(*args, **kwargs)
            step, given = items.send, None
            while True:
                try:
                    with _Unchecked():
                        item = step(given)
                except StopIteration as end:
                    return end.value
                try:
                    step, given = items.send, (yield item)
                except BaseException as error:
                    step, given = items.throw, error

        async def astream(*args: Any, **kwargs: Any) -> AsyncGenerator[Any, Any]:
            items = function(*args, **kwargs)
            step, given = items.asend, None
            while True:
                try:
                    with _Unchecked():
                        item = await step(given)
                except StopAsyncIteration:
                    return
                try:
                    step, given = items.asend, (yield item)
                except BaseException as error:
                    step, given = items.athrow, error

        kinds = (
            (inspect.iscoroutinefunction, acall),
            (inspect.isgeneratorfunction, stream),
            (inspect.isasyncgenfunction, astream),
        )
        wrapper: Any = next((each for is_kind, each in kinds if is_kind(function)), call)
        return cast(Function, functools.wraps(function)(wrapper))


def unchecked() -> _Unchecked:
    """Let the calls in a block, or in a decorated function, pass through every guard and handler.

    Like `watch`, it follows the context, and never reaches another thread's or task's requests.
    """
    return _Unchecked()


def why_off() -> str | None:
    """Why guards check nothing here, or `None` if they do check."""
    disabled = os.environ.get("SEMVOL_GUARD_DISABLED", "").strip().lower()
    if not _enabled or disabled not in ("", "0", "false", "no", "off"):
        return "guards are switched off"
    return "it was made inside unchecked()" if _unchecked.get() else None
