"""The two drivers, which run the operations that the decision procedure yields."""

from __future__ import annotations

import asyncio
import concurrent.futures
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from contextvars import Context, copy_context
from functools import partial
from typing import Any, Generic, TypeVar, cast

from semvol_guard.core import interrupts
from semvol_guard.core.functions import in_event_loop, resolved
from semvol_guard.core.isolation import isolated
from semvol_guard.core.messages import Reply
from semvol_guard.core.steps import Ask, Failure, FirstAnswer, Operation, Steps, Work, is_interrupt
from semvol_guard.engine import telemetry
from semvol_guard.engine.event_loop import take_turn
from semvol_guard.engine.operations import answering, caught, length_of, patience_for, result_of
from semvol_guard.engine.runtime import Runtime
from semvol_guard.providers.retries import patience

T = TypeVar("T")
_SCORING_GRACE = 0.5
# Lets the application's own call reach a shared lock before its samples do.
_HEAD_START = 0.003
# A client hangs up just after the deadline, so that the verdict names the timeout, not its error.
_HANG_UP_GRACE = 0.25
_LEAST_WAIT_FOR_ANSWER = 30.0
# With no timeout, a round still ends after these seconds, or this multiple of the slowest answer
# if that is more. Many clients never give up on a hung call.
_LEAST_BACKSTOP, _BACKSTOP_ANSWERS = 120.0, 10


class _Driver(Generic[T]):
    """Runs a procedure. Entering starts it; the caller makes its own call, then calls `finish`.

    Leaving cancels whatever is still pending. If `held`, no model is called before `release` or
    `finish`. `span` is the parent of what the operations trace.
    """

    def __init__(
        self,
        steps: Steps[T],
        runtime: Runtime,
        timeout: float | None,
        *,
        held: bool = False,
        span: Any = None,
    ) -> None:
        self._steps, self._runtime, self._timeout, self._span = steps, runtime, timeout, span
        self._released: Future[None] = Future()
        self._released.set_running_or_notify_cancel()  # so that no cancelled waiter cancels it
        if not held:
            self.release()
        # By a model's role: what `interrupt()` returns in that model's own answer.
        self._replies: dict[str, list[Any]] = {}
        self._deadline: float | None = None
        self._began = time.monotonic()
        self._round: list[Operation] = []
        self._pending: list[Any] = []
        self._abandoned, self._answered = threading.Event(), threading.Event()
        self._returned: list[T] = []
        self._longest_text = 0

    def __enter__(self) -> Any:
        self._advance(None)
        return self

    def __exit__(self, *_: object) -> None:
        self._cancel()
        self.release()
        self._steps.close()

    def release(self) -> None:
        """Let the model calls start. Any thread may call this, any number of times."""
        with suppress(InvalidStateError):
            self._released.set_result(None)

    def _start(self, operation: Ask | Work) -> Any:
        raise NotImplementedError

    def _advance(self, results: Any) -> None:
        try:
            self._round = self._steps.send(results)
        except StopIteration as stop:
            self._returned.append(stop.value)
            return
        self._abandoned = threading.Event()
        for role in filter(None, map(answering, self._round)):
            with suppress(Exception):  # LangGraph's bookkeeping is private, and may change
                self._replies[role] = interrupts.replies_waiting()
        self._pending = [self._launch(operation) for operation in self._round]

    def _launch(self, operation: Operation) -> Any:
        """A future, or the result itself if the operation is not started."""
        if isinstance(operation, FirstAnswer):
            return None
        if self._time_left([operation]) == 0:
            return Failure(limit="timeout")
        try:
            return self._start(operation)
        except RuntimeError as error:  # no thread can start, as when the interpreter exits
            return Failure(error)

    def _start_clock(self) -> None:
        self._answered.set()
        self.release()
        # The timeout bounds what the guard adds, so it starts when the first answer is in.
        if self._timeout is not None:
            self._deadline = time.monotonic() + self._timeout
        took = time.monotonic() - self._began
        self._runtime.slowest_answer = max(self._runtime.slowest_answer, took)

    def _hang_up_after(self, ask: Ask) -> float | None:
        """The seconds after which a call in a thread is of no more use."""
        if self._timeout is None:
            return None
        if (left := self._time_left([ask])) is not None:
            return left + _HANG_UP_GRACE
        # The clock starts with the first answer, which is still to come.
        return self._timeout + max(_LEAST_WAIT_FOR_ANSWER, 3 * self._runtime.slowest_answer)

    def _longest_wait(self, first: Reply | None) -> float | None:
        """The most seconds to wait for the round that is running, or `None` for no limit."""
        if (
            self._timeout is None
            and first is not None  # a recording has no answer to hold up
            and any(isinstance(each, Ask) for each in self._round)
        ):
            return max(_LEAST_BACKSTOP, _BACKSTOP_ANSWERS * self._runtime.slowest_answer)
        return self._time_left(self._round)

    def _time_left(self, operations: Sequence[Operation]) -> float | None:
        kinds = {operation.kind for operation in operations if isinstance(operation, Work)}
        if self._deadline is None or kinds & {"user", "notify"}:
            return None
        return max(self._deadline + _SCORING_GRACE * ("score" in kinds) - time.monotonic(), 0)

    def _running(self) -> list[Any]:
        return [future for future in self._pending if not isinstance(future, Failure | None)]

    def _collect(self, first: Reply | None) -> None:
        results = [
            first if isinstance(operation, FirstAnswer) else result_of(future)
            for operation, future in zip(self._round, self._pending, strict=True)
        ]
        self._cancel()
        self._longest_text = max([self._longest_text, *map(length_of, self._round, results)])
        for at, (operation, result) in enumerate(zip(self._round, results, strict=True)):
            if isinstance(result, Failure) and is_interrupt(result.error):
                if isinstance(operation, Work) or answering(operation):
                    raise cast(Exception, result.error)
                results[at] = Failure(RuntimeError("it tried to pause the run"))
        self._advance(results)

    def _cancel(self) -> None:
        self._abandoned.set()
        for future in self._running():
            future.cancel()

    def _ask_in_thread(self, ask: Ask, *, queue: bool = True) -> Future[Any]:
        abandoned, slots = self._abandoned, self._runtime.slots

        def call() -> Any:
            self._answered.wait(_HEAD_START)
            self._released.result()
            with slots.queue() as turn:
                if queue:
                    turn.result()
                if abandoned.is_set():
                    return Failure(limit="timeout")
                ask.sent = True
                # A client's retries would outlive the timeout, as a thread cannot be stopped.
                seconds = self._hang_up_after(ask)
                patience.set(patience_for(ask, seconds, abandoned))
                return ask.model.ask(ask.prompt, ask.sampling)

        return self._runtime.call_threads.submit(partial(self._context(ask).run, caught, call))

    def _work_in_thread(self, work: Work) -> Future[Any]:
        runtime, scores = self._runtime, work.kind == "score"
        threads = runtime.score_threads(self._longest_text) if scores else runtime.search_threads
        return threads.submit(partial(self._context(work).run, caught, work.run))

    def _context(self, operation: Ask | Work) -> Context:
        if isinstance(operation, Work):
            if operation.kind in ("user", "notify"):
                return copy_context()
            context = isolated("retrieve") if operation.kind == "search" else copy_context()
        else:
            context = isolated(operation.purpose)
            if not answering(operation):  # a model pauses a graph once, not once for each sample
                with suppress(Exception):
                    context.run(interrupts.replay, self._replies.get(operation.model.role, []))
        context.run(telemetry.enter, self._span)
        return context


class SyncDriver(_Driver[T]):
    """Runs model calls in the guard's threads."""

    def finish(self, first: Reply | None = None) -> T:
        """Run the procedure to its end."""
        self._start_clock()
        while not self._returned:
            concurrent.futures.wait(self._running(), self._longest_wait(first))
            self._collect(first)
        return self._returned[0]

    def _start(self, operation: Ask | Work) -> Future[Any]:
        if isinstance(operation, Ask):
            # A loop that this call blocks could never hand back the slots that its tasks hold.
            return self._ask_in_thread(operation, queue=not in_event_loop())
        if self._time_left([operation]) is not None:
            return self._work_in_thread(operation)
        # The caller's own thread suits a retriever that is bound to it, as SQLite is.
        done: Future[Any] = Future()
        done.set_result(self._context(operation).run(caught, operation.run))
        return done


class AsyncDriver(_Driver[T]):
    """Runs model calls as tasks, and whatever would block the loop in threads."""

    _turn: asyncio.Task[None]

    def __enter__(self) -> Any:
        # The first samples go behind the calls whose answers other users are waiting for.
        self._turn = asyncio.create_task(take_turn())
        return super().__enter__()

    def __exit__(self, *_: object) -> None:
        self._turn.cancel()
        super().__exit__()

    async def finish(self, first: Reply | None = None) -> T:
        """Run the procedure to its end."""
        self._start_clock()
        while not self._returned:
            if running := self._running():
                await asyncio.wait(running, timeout=self._longest_wait(first))
            self._collect(first)
        return self._returned[0]

    def _start(self, operation: Ask | Work) -> asyncio.Future[Any]:
        if isinstance(operation, Ask):
            if operation.model.blocking:
                return asyncio.wrap_future(self._ask_in_thread(operation))
        elif operation.arun is None and operation.kind in ("search", "score"):
            return asyncio.wrap_future(self._work_in_thread(operation))
        return asyncio.create_task(self._perform(operation), context=self._context(operation))

    async def _perform(self, operation: Ask | Work) -> Any:
        try:
            if isinstance(operation, Ask):
                if not self._released.done():
                    await asyncio.wrap_future(self._released)
                await asyncio.shield(self._turn)
                with self._runtime.slots.queue() as turn:
                    if not turn.done():
                        await asyncio.wrap_future(turn)
                    operation.sent = True
                    patience.set(patience_for(operation, None, self._abandoned))
                    return await operation.model.aask(operation.prompt, operation.sampling)
            if operation.arun is None and operation.kind == "user":
                return await resolved(await asyncio.to_thread(operation.run))
            return await resolved((operation.arun or operation.run)())
        except Exception as error:
            return Failure(error)
