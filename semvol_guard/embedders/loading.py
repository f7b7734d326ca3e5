"""Load a model once for the whole process."""

from __future__ import annotations

import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

# Imported early: if a load imported it while a fork waits, only half of its fork hooks would run.
import filelock  # noqa: F401

from semvol_guard._errors import ConfigurationError, ScoringError

Model = TypeVar("Model")
T = TypeVar("T")

RETRY_SECONDS = 60.0
# How long an application's answer waits for a host that does not answer. With the imports that
# come first, that makes two seconds at most.
STALL_SECONDS = 1.5
_POLL_SECONDS = 0.02
_LONGEST_WAIT_TO_FORK = 10.0


@dataclass
class _Load:
    """One attempt to load. `stalled` holds when it began to wait for a host, and an error text."""

    done: threading.Event = field(default_factory=threading.Event)
    stalled: tuple[float, str] | None = None
    error: ScoringError | None = None
    retry_at: float = 0.0

    def wait(self, seconds: float = float("inf")) -> str | None:
        """Wait up to `seconds` for the load. Returns the error text if it stalls too long."""
        until = time.monotonic() + seconds
        while not self.done.is_set() and time.monotonic() < until:
            if (stalled := self.stalled) and time.monotonic() - stalled[0] >= STALL_SECONDS:
                return stalled[1]
            self.done.wait(_POLL_SECONDS)
        return None


_impatient: ContextVar[bool] = ContextVar("semvol_impatient", default=False)
_current: ContextVar[_Load | None] = ContextVar("semvol_load", default=None)
_loaders: weakref.WeakSet[Loader[Any]] = weakref.WeakSet()
# Held to start a load, and across a fork, so that none starts while the fork waits for others.
_starting = threading.Lock()


def impatiently(function: Callable[[], T]) -> Callable[[], T]:
    """Wrap `function` so that it raises if a download stalls. The load itself goes on."""

    def run() -> T:
        token = _impatient.set(True)
        try:
            return function()
        finally:
            _impatient.reset(token)

    return run


@contextmanager
def stalling(message: str) -> Iterator[None]:
    """Marks the part of a load that waits for a host which is not known to answer."""
    load = _current.get() or _Load()
    load.stalled = time.monotonic(), message
    try:
        yield
    finally:
        load.stalled = None


class Loader(Generic[Model]):
    """Caches the model that `load` returns for each source, and an error for `RETRY_SECONDS`.

    A failed download can take many seconds, which every request would otherwise pay again.
    """

    def __init__(self, load: Callable[[str], Model]) -> None:
        self._load = load
        self._models: dict[str, Model] = {}
        self._loads: dict[str, _Load] = {}
        _loaders.add(self)

    def get(self, source: str) -> Model:
        """The model from `source`, loaded on first use. Raises `ScoringError` if that fails."""
        if source not in self._models:
            load = self._started(source)
            if not _impatient.get():
                load.done.wait()
            elif message := load.wait():
                raise ScoringError(message)
            if load.error:
                raise ScoringError(str(load.error)) from load.error.__cause__
        return self._models[source]

    def _started(self, source: str) -> _Load:
        with _starting:
            load = self._loads.get(source)
            if load is None or (load.error and time.monotonic() >= load.retry_at):
                load = _Load()
                arguments = source, load
                threading.Thread(None, self._attempt, "semvol-load", arguments, daemon=True).start()
                self._loads[source] = load
            return load

    def _attempt(self, source: str, load: _Load) -> None:
        _current.set(load)
        try:
            self._models[source] = self._load(source)
        except BaseException as error:  # a Rust library's panic is no Exception
            explained = isinstance(error, ScoringError | ConfigurationError)
            message = str(error) if explained else f"Could not load the embedder {source}: {error}"
            load.retry_at, load.error = time.monotonic() + RETRY_SECONDS, ScoringError(message)
            load.error.__cause__ = error
        load.done.set()


def _before_fork() -> None:
    """Wait for loads, or a child would inherit half-imported modules whose locks stay held."""
    _starting.acquire()
    for loader in list(_loaders):
        for load in list(loader._loads.values()):
            if load is not _current.get():
                load.wait(_LONGEST_WAIT_TO_FORK)


def _in_child() -> None:
    """Forget the loads in progress, whose threads did not survive the fork."""
    for loader in _loaders:
        loader._loads = {}
    _starting.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_starting.release, after_in_child=_in_child
    )
