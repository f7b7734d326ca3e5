"""A request under `shadow=True`: its reply is served untouched, and checked afterwards."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome
from semvol_guard.engine.check import Check
from semvol_guard.engine.holdback import Holdback


class Shadow(Check):
    """A `Check` that makes no call itself, and hands the finished reply to `later`."""

    routes = gated = limited = False

    def __init__(
        self, later: Callable[[Reply], None], failed: Callable[[BaseException], None]
    ) -> None:
        self._later, self._failed = later, failed

    def __enter__(self) -> Shadow:
        return self

    async def __aenter__(self) -> Shadow:
        return self

    def __exit__(self, _: object = None, error: BaseException | None = None, *__: object) -> None:
        if error is not None:
            self._failed(error)

    def holdback(self) -> Holdback[Any]:
        """A `Holdback` that lets every chunk through."""
        return Holdback(json=False, tool_calls=False)

    def admitted(self) -> None:
        """Do nothing, since a shadow request has no samples waiting to start."""

    def begun(self) -> None:
        """Do nothing, since a shadow request has no samples waiting to start."""

    def finish(self, first: Reply, *, shown: bool = False) -> Outcome:
        """Queue the reply to be checked later, and return it unchanged, with no verdict."""
        self._later(first)
        return Outcome(first, None)

    async def afinish(self, first: Reply, *, shown: bool = False) -> Outcome:
        """The async form of `finish`."""
        return self.finish(first)
