"""Lets the application's call through a rate limiter ahead of its samples."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


class _Announcing:
    """A rate limiter of either framework, which tells when it has let a call through."""

    def __init__(self, limiter: Any, then: Callable[[], None]) -> None:
        self._limiter, self._then = limiter, then

    def acquire(self, *args: Any, **kwargs: Any) -> Any:
        return self._announced(self._limiter.acquire(*args, **kwargs))

    async def aacquire(self, *args: Any, **kwargs: Any) -> Any:
        return self._announced(await self._limiter.aacquire(*args, **kwargs))

    async def async_acquire(self, *args: Any, **kwargs: Any) -> Any:
        return self._announced(await self._limiter.async_acquire(*args, **kwargs))

    def _announced(self, result: Any) -> Any:
        self._then()
        return result


def announcing(model: Any, then: Callable[[], None]) -> Any:
    """A copy of a model with a `rate_limiter`, which calls `then` once that has let it through."""
    return model.model_copy(update={"rate_limiter": _Announcing(model.rate_limiter, then)})
