"""Calls a user's function, sync or async, from sync or async code."""

from __future__ import annotations

import asyncio
import inspect
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import ContextVar, copy_context
from typing import Any
from weakref import WeakSet

home_loop: ContextVar[asyncio.AbstractEventLoop | None] = ContextVar("semvol_loop", default=None)
"""The event loop on which a background check runs async functions. Clients may be bound to it."""

blocked_loops: WeakSet[asyncio.AbstractEventLoop] = WeakSet()
"""The event loops whose thread is waiting in `flush`, and so cannot run any part of a check."""

_POLL_SECONDS = 0.05


def is_async(function: Callable[..., Any]) -> bool:
    """Whether calling this function or object returns a coroutine."""
    return inspect.iscoroutinefunction(function) or inspect.iscoroutinefunction(
        type(function).__call__
    )


def in_event_loop() -> bool:
    """Whether this thread is running an event loop, as a notebook's does."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def call_blocking(function: Callable[[], Any]) -> Any:
    """Call a function and return its result, waiting for it if it is awaitable."""
    result = function()
    if not inspect.isawaitable(result):
        return result
    if not in_event_loop():
        if (loop := home_loop.get()) is not None and _is_free(loop):
            # Whoever takes it from this list awaits it: the loop, or else this thread.
            unbegun = [result]
            if (done := _on_loop(unbegun, loop)) is not None:
                return done.result()
            try:
                result = unbegun.pop()
            except IndexError:
                result = function()
        return asyncio.run(resolved(result))
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(copy_context().run, asyncio.run, resolved(result)).result()


def _is_free(loop: asyncio.AbstractEventLoop) -> bool:
    return loop.is_running() and loop not in blocked_loops


def _on_loop(unbegun: list[Awaitable[Any]], loop: asyncio.AbstractEventLoop) -> Future[Any] | None:
    """Await the list's item on `loop`, and give its future. `None` if the loop ends or blocks."""

    async def begin() -> Any:
        try:
            awaitable = unbegun.pop()
        except IndexError:
            return None
        return await awaitable

    future = asyncio.run_coroutine_threadsafe(begin(), loop)
    while not future.done() and _is_free(loop):
        wait([future], _POLL_SECONDS)
    with suppress(RuntimeError):  # the loop may be closed
        future.cancel()
    return None if future.cancelled() else future


async def resolved(result: Awaitable[Any] | Any) -> Any:
    """The result, awaited if it is awaitable."""
    return await result if inspect.isawaitable(result) else result
