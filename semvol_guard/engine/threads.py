"""The guard's threads. They keep no process from ending, and take work until it does."""

from __future__ import annotations

import atexit
import ctypes
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

_IDLE_SECONDS = 30.0
_LONGEST_WAIT_AT_EXIT = 0.3

_busy: set[int] = set()
_ending = threading.Event()


class Threads:
    """Runs functions in the order given, in up to `most` threads that end when they are idle.

    The standard library's pool is waited for at exit, and refuses work once the main thread ends.
    """

    def __init__(self, most: int, name: str) -> None:
        self._most, self._name = most, name
        self._jobs: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._changed = threading.Condition()
        self._count = self._idle = 0

    def submit(self, function: Callable[[], Any]) -> Future[Any]:
        """Queue a function. Raises `RuntimeError` if there is no thread and none can start."""
        future: Future[Any] = Future()
        with self._changed:
            if len(self._jobs) >= self._idle and self._count < self._most:
                self._add_thread()
            self._jobs.append((future, function))
            self._changed.notify()
        return future

    def _add_thread(self) -> None:
        try:
            threading.Thread(target=self._work, name=self._name, daemon=True).start()
            self._count += 1
        except RuntimeError:  # early releases of Python 3.12 start none after the main thread ends
            if not self._count:
                raise

    def _work(self) -> None:
        while job := self._next():
            _run(*job)
            del job  # or an idle thread would keep a request alive

    def _next(self) -> tuple[Future[Any], Callable[[], Any]] | None:
        with self._changed:
            self._idle += 1
            found = self._changed.wait_for(lambda: self._jobs, _IDLE_SECONDS)
            self._idle -= 1
            self._count -= not found
            return self._jobs.popleft() if found else None


@contextmanager
def stopped_at_exit() -> Iterator[None]:
    """Marks work that is interrupted when the process ends, if this is a daemon thread.

    Such a thread aborts the process if it is inside ONNX Runtime as the interpreter shuts down.
    """
    thread = threading.get_ident()
    if thread in _busy or not threading.current_thread().daemon:
        yield
        return
    _busy.add(thread)
    try:
        if _ending.is_set():
            raise RuntimeError("the process is ending")
        yield
    finally:
        _busy.discard(thread)


def _run(future: Future[Any], function: Callable[[], Any]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)


# Registered on import, so that it runs after the handlers of whatever uses these threads.
@atexit.register
def _stop() -> None:
    _ending.set()
    for thread in list(_busy):
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(thread), ctypes.py_object(SystemExit)
        )
    until = time.monotonic() + _LONGEST_WAIT_AT_EXIT
    while _busy and time.monotonic() < until:
        time.sleep(0.005)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_busy.clear)
