"""Sends feedback to LangSmith from a thread, since its client may wait for the network."""

from __future__ import annotations

import functools
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from semvol_guard.core.traces import LangSmithTrace
from semvol_guard.engine.telemetry import warn_of_loss

_MOST_WAITING = 10_000
# Feedback is dropped for these seconds after a failure, or a dead server would hold up the exit.
_PAUSE = 30.0
# LangSmith makes a project when its first run arrives, which may be after that run's verdict.
_WAITS_FOR_PROJECT = (0.0, 0.5, 1.0, 2.0)
# How long a project's id is cached. A project may be made late, or deleted and made again.
_PROJECT_SECONDS = 300.0
_FLUSH_SECONDS = 30.0


def submit(client: Any, trace: LangSmithTrace, feedback: list[dict[str, Any]]) -> None:
    """Queue calls of `create_feedback` with these arguments. Never waits."""
    _uploader(os.getpid()).submit(client, trace, feedback)


def flush() -> None:
    """Wait until all that was queued is sent or given up."""
    _uploader(os.getpid()).flush()


class _Uploader:
    """Sends feedback from one thread. Python waits for it at exit, while clients still run."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "semvol-langsmith")
        self._room = threading.Semaphore(_MOST_WAITING)
        self._paused_until: dict[Any, float] = {}
        self._projects: dict[tuple[Any, str | None], tuple[float, Any]] = {}

    def submit(self, *job: Any) -> None:
        if self._room.acquire(blocking=False):
            self._thread.submit(self._send, *job)
        else:
            warn_of_loss("LangSmith takes feedback more slowly than it comes")

    def flush(self) -> None:
        for client in self._thread.submit(list, self._paused_until).result():
            client.flush(timeout=_FLUSH_SECONDS)

    def _send(self, client: Any, trace: LangSmithTrace, feedback: list[dict[str, Any]]) -> None:
        from langsmith.run_trees import get_cached_client

        self._room.release()
        try:
            client = client or trace.client or get_cached_client()
            if time.monotonic() < self._paused_until.setdefault(client, 0.0):
                return warn_of_loss("LangSmith took no feedback")
            place = self._place(client, trace)
            for each in feedback:
                # With `trace_id`, the client uploads in batches where the server allows it.
                client.create_feedback(
                    trace.id,
                    trace_id=trace.id,
                    feedback_source_type="model",
                    stop_after_attempt=3,
                    **place,
                    **each,
                )
        except Exception as error:
            self._paused_until[client] = time.monotonic() + _PAUSE
            warn_of_loss(f"LangSmith took no feedback ({type(error).__name__})")

    def _place(self, client: Any, trace: LangSmithTrace) -> dict[str, Any]:
        """The arguments that name the run's project. Some servers cannot find a run by its id."""
        if trace.address:
            return {"address": trace.address}
        if trace.project_id:
            return {"session_id": trace.project_id}
        key, now = (client, trace.project), time.monotonic()
        if key not in self._projects or now > self._projects[key][0]:
            self._projects[key] = now + _PROJECT_SECONDS, _project_id(*key)
        return {"session_id": self._projects[key][1]}


def _project_id(client: Any, name: str | None) -> Any:
    from langsmith.utils import LangSmithError, LangSmithNotFoundError

    with suppress(LangSmithError):  # a key may be allowed to write, and not to read
        for seconds in _WAITS_FOR_PROJECT:
            time.sleep(seconds)
            with suppress(LangSmithNotFoundError):
                return client.read_project(project_name=name).id
    return None


@functools.cache
def _uploader(pid: int) -> _Uploader:
    """The uploader of this process. Each has its own, as threads do not survive a fork."""
    return _Uploader()
