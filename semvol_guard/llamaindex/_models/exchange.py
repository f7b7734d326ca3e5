"""One call of the application on its way through the guard."""

from __future__ import annotations

from collections.abc import AsyncGenerator, AsyncIterator, Generator, Iterator
from contextlib import aclosing, closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

from semvol_guard.core.messages import Reply, Turn
from semvol_guard.core.request import Outcome
from semvol_guard.engine.engine import Engine
from semvol_guard.llamaindex._calls.call import Call
from semvol_guard.llamaindex._calls.call_counter import Tally
from semvol_guard.llamaindex._calls.events import guarded
from semvol_guard.llamaindex._calls.model import Run, build_request
from semvol_guard.llamaindex._calls.resampling import provider_of, share_clients, within
from semvol_guard.llamaindex._calls.serving import verdict_entry


@dataclass
class ChatTurn:
    """What a chat engine and the guard inside it tell each other during one message."""

    history: tuple[Turn, ...] = ()
    metadata: dict[str, Any] = field(default_factory=dict)


class Exchange:
    """Use one of `answer`, `stream`, `relay` and their async forms, once.

    Attributes:
        gated: Another reply may be served, so a stream must wait for `answer`.
    """

    def __init__(
        self, engine: Engine, call: Call, turn: ChatTurn | None = None, *, streaming: bool = False
    ) -> None:
        self._call, self._turn = call, turn
        self._check = engine.check(build_request(call), streaming=streaming)
        self.gated = self._check.gated
        # A budget prices the samples by what the first answer took. And Refine swallows errors
        # of a whole reply that it would raise from a stream.
        wanted = streaming or engine.options.token_budget is not None
        self._counted, self._streaming = wanted and self.gated and not call.direct, streaming

    def answer(self) -> Any:
        """The result to serve. The first call is not streamed, so no event shows its tokens."""
        with self._trace(), self._check as check:
            run = self._first_run(asynchronous=False)
            return self._serve(check.finish(self._first(run, self._call.start(run.llm))))

    async def aanswer(self) -> Any:
        """The async form of `answer`."""
        with self._trace():
            async with self._check as check:
                run = self._first_run(asynchronous=True)
                first = self._first(run, await self._call.start(run.llm, "a"))
                return self._serve(await check.afinish(first))

    def stream(self) -> Generator[Any, None, None]:
        """An LLM's stream. Like a provider's, it does nothing until it is read."""
        if self.gated:
            yield self._call.only_chunk(self.answer())
        else:
            yield from self.relay(self.open())

    async def astream(self) -> AsyncGenerator[Any, None]:
        """The async form of `stream`."""
        if self.gated:
            yield self._call.only_chunk(await self.aanswer())
            return
        async with aclosing(self.arelay(await self.aopen())) as relayed:
            async for chunk in relayed:
                yield chunk

    def open(self) -> Any:
        """Start the model's own stream."""
        with _guarding():
            return self._call.start(self._call.llm, "stream_")

    async def aopen(self) -> Any:
        """The async form of `open`."""
        with _guarding():
            return await self._call.start(self._call.llm, "astream_")

    def relay(self, chunks: Iterator[Any]) -> Generator[Any, None, None]:
        """Pass the model's own stream on at once, and check it when it has ended."""
        so_far = None
        with closing(self._call), self._check as check:
            while True:
                with _guarding():  # never across a yield, where the caller's code runs
                    if (chunk := next(chunks, None)) is None:
                        break
                so_far = self._call.joined(so_far, chunk)
                yield chunk
            outcome = check.finish(self._streamed(so_far))
        yield from self._close(so_far, outcome)

    async def arelay(self, chunks: AsyncIterator[Any]) -> AsyncGenerator[Any, None]:
        """The async form of `relay`."""
        so_far = None
        with closing(self._call):
            async with self._check as check:
                while True:
                    with _guarding():
                        if (chunk := await anext(chunks, None)) is None:
                            break
                    so_far = self._call.joined(so_far, chunk)
                    yield chunk
                outcome = await check.afinish(self._streamed(so_far))
        for chunk in self._close(so_far, outcome):
            yield chunk

    @contextmanager
    def _trace(self) -> Iterator[None]:
        """To LlamaIndex's tracers, the answer and its samples are one trace."""
        with closing(self._call), _guarding(), self._call.llm.callback_manager.as_trace("semvol"):
            yield

    def _first_run(self, *, asynchronous: bool) -> Run:
        llm = self._call.llm
        if not self._counted:
            return Run(self._call, llm, None)
        share_clients(provider_of(llm), asynchronous=asynchronous)
        tally = Tally()
        return Run(self._call, within(llm, tally.attach), tally)

    def _first(self, run: Run, result: Any) -> Reply:
        return (run.sound_replies if self._streaming else run.replies)(result)[0]

    def _streamed(self, whole: Any) -> Reply:
        return Reply("") if whole is None else self._call.read(whole, self._call.llm)[0]

    def _serve(self, outcome: Outcome) -> Any:
        self._report(outcome)
        return self._call.serve(outcome)

    def _close(self, whole: Any, outcome: Outcome) -> list[Any]:
        self._report(outcome)
        return [] if whole is None else self._call.closing_chunks(whole, outcome)

    def _report(self, outcome: Outcome) -> None:
        if self._turn:
            self._turn.metadata.update(verdict_entry(outcome.verdict))


@contextmanager
def _guarding() -> Iterator[None]:
    token = guarded.set(True)
    try:
        yield
    finally:
        guarded.reset(token)


def once(chunk: Any) -> Generator[Any, None, None]:
    """A stream of one chunk."""
    yield chunk


async def aonce(chunk: Any) -> AsyncGenerator[Any, None]:
    """The async form of `once`."""
    yield chunk
