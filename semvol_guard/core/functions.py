"""Calls a user's function from either kind of code, whether it is sync or async."""

from __future__ import annotations

import asyncio
import inspect
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any


def is_async(function: Callable[..., Any]) -> bool:
    """Whether calling it gives a coroutine."""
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
    """Call it, and wait for the result if that is awaitable."""
    result = function()
    if not inspect.isawaitable(result):
        return result
    if not in_event_loop():
        return asyncio.run(resolved(result))
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(copy_context().run, asyncio.run, resolved(result)).result()


async def resolved(result: Awaitable[Any] | Any) -> Any:
    """The result, awaited if it is awaitable."""
    return await result if inspect.isawaitable(result) else result
