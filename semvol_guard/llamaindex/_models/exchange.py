"""One call of the application on its way through the guard."""

from __future__ import annotations

from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Generator, Iterator
from contextlib import (
    AbstractContextManager,
    aclosing,
    closing,
    contextmanager,
    nullcontext,
    suppress,
)
from dataclasses import dataclass, field, replace
from typing import Any

from llama_index.core.llms import ChatResponse
from llama_index_instrumentation.dispatcher import active_instrument_tags, instrument_tags

from semvol_guard.core.messages import Reply, Turn
from semvol_guard.core.request import Outcome
from semvol_guard.engine.engine import Engine
from semvol_guard.engine.holdback import Holdback, correction_in
from semvol_guard.engine.rate_limiter import announcing
from semvol_guard.llamaindex._calls.base import Call
from semvol_guard.llamaindex._calls.call_counter import CallCounter
from semvol_guard.llamaindex._calls.events import guarded
from semvol_guard.llamaindex._calls.model import Run, build_request
from semvol_guard.llamaindex._calls.resampling import provider_of, share_clients, within
from semvol_guard.llamaindex._calls.responses import to_reply
from semvol_guard.llamaindex._calls.serving import billed, cited, delta_of, joined, verdict_entry
from semvol_guard.providers.clients import client_of
from semvol_guard.providers.endings import ended_like
from semvol_guard.providers.prompt_cache import cached_prefixes

_CLOSING_CHUNKS = 3


@dataclass
class ChatTurn:
    """What a chat engine and the guard inside it tell each other during one message."""

    history: tuple[Turn, ...] = ()
    metadata: dict[str, Any] = field(default_factory=dict)


class Exchange:
    """Runs one guarded call. Use one of `answer`, `stream`, `relay` and their async forms, once.

    Attributes:
        gated: A stream must wait for `answer`. Otherwise it may flow through `relay`.
    """

    def __init__(
        self, engine: Engine, call: Call, turn: ChatTurn | None = None, *, streaming: bool = False
    ) -> None:
        self._call = call = call.snapshot()
        self._turn, self._streaming, self._shadow = turn, streaming, engine.options["shadow"]
        self._adopted: list[Reply] = []
        self._said, self._sent_back = "", False
        request, provider = replace(build_request(call), adopt=self._adopt), provider_of(call.llm)
        self._check = engine.check(
            request,
            streaming=streaming,
            limited=getattr(provider, "rate_limiter", None) is not None,
            prefixes=cached_prefixes(request.model.name, call.parts(), call.settings()),
        )
        self.gated = self._check.gated
        # A budget prices the samples by what the first answer took.
        self._counted = (
            engine.options["token_budget"] is not None and self.gated and not call.direct
        )

    def answer(self) -> Any:
        """The result to serve. A call that the application streams is streamed on the wire."""
        with self._trace(), self._check as check:
            run, result = self._first_run(asynchronous=False), None
            if self._streaming:
                with _held():
                    started = self._call.start(run.llm, "stream_")
                    chunks = [self._noted(each) for each in self._call.chunks_of(started)]
                    result = self._call.drained(started, chunks)
            if result is None:
                first = run.replies(self._call.start(run.llm))[0]
            else:
                first = self._ended(run.replies(result)[0], chunks)
            return self._serve(first, check.finish(first))

    async def aanswer(self) -> Any:
        """The async form of `answer`."""
        with self._trace():
            async with self._check as check:
                run, result = self._first_run(asynchronous=True), None
                if self._streaming:
                    with _held():
                        started = await self._call.start(run.llm, "astream_")
                        stream = _asynchronous(self._call.chunks_of(started))
                        chunks = [self._noted(each) async for each in stream]
                        result = self._call.drained(started, chunks)
                if result is None:
                    first = run.replies(await self._call.start(run.llm, "a"))[0]
                else:
                    first = self._ended(run.replies(result)[0], chunks)
                return self._serve(first, await check.afinish(first))

    def stream(self) -> Generator[Any, None, None]:
        """An LLM's stream. Like a provider's, it does nothing until it is read."""
        if self.gated:
            yield from self._marking([self._call.only_chunk(self.answer())])
        else:
            yield from self.relay(self.open())

    async def astream(self) -> AsyncGenerator[Any, None]:
        """The async form of `stream`."""
        if self.gated:
            for chunk in self._marking([self._call.only_chunk(await self.aanswer())]):
                yield chunk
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
        """The model's own stream as it comes, and then the guard's words and verdict."""
        seen, holdback = [], self._check.holdback()
        with self._lasting(), self._check as check:
            while True:
                with _guarding():  # never across a yield, where the caller's code runs
                    if (chunk := next(chunks, None)) is None:
                        break
                seen.append(self._noted(chunk))
                yield from self._admit(holdback, chunk)
            first = self._streamed(seen)
            outcome = check.finish(first, shown=holdback.shown)
        yield from self._marking(self._close(first, outcome, holdback))

    async def arelay(self, chunks: Any) -> AsyncGenerator[Any, None]:
        """The async form of `relay`."""
        seen, holdback, stream = [], self._check.holdback(), _asynchronous(chunks)
        with self._lasting():
            async with self._check as check:
                while True:
                    with _guarding():
                        if (chunk := await anext(stream, None)) is None:
                            break
                    seen.append(self._noted(chunk))
                    for admitted in self._admit(holdback, chunk):
                        yield admitted
                first = self._streamed(seen)
                outcome = await check.afinish(first, shown=holdback.shown)
        for chunk in self._marking(self._close(first, outcome, holdback)):
            yield chunk

    @contextmanager
    def _trace(self) -> Iterator[None]:
        """A block in which LlamaIndex's tracers see the answer and its samples as one trace."""
        with self._lasting(), _guarding(), self._call.llm.callback_manager.as_trace("semvol"):
            yield

    def _lasting(self) -> AbstractContextManager[Any]:
        """A block whose end stops the guard's calls, except in shadow mode, which calls later."""
        return nullcontext() if self._shadow else closing(self._call)

    def _adopt(self, first: Reply, reply: Reply) -> Reply:
        self._adopted.append(self._call.adopt(first, reply))
        return self._adopted[-1]

    def _admit(self, holdback: Holdback[Any], chunk: Any) -> list[Any]:
        text = delta_of(chunk)
        if not holdback.holds_calls:
            return holdback.admit(chunk, text)
        self._said += text
        calls = isinstance(chunk, ChatResponse) and bool(to_reply(chunk, self._call.llm).tool_calls)
        tied = self._call.may_lead_to_call(chunk, self._said)
        return holdback.admit(chunk, text, calls_tool=calls, tied=tied)

    def _first_run(self, *, asynchronous: bool) -> Run:
        llm, check, tally = self._call.llm, self._check, CallCounter() if self._counted else None
        # Where the answer takes several calls, the samples wait for them all.
        announces = check.limited and self._call.takes_n
        if tally or announces:
            share_clients(provider_of(llm), asynchronous=asynchronous)
        if announces:
            llm = within(llm, lambda provider: announcing(provider, check.admitted))
        return Run(self._call, within(llm, tally.attach) if tally else llm, tally)

    def _noted(self, chunk: Any) -> Any:
        self._check.begun()
        return chunk

    def _streamed(self, chunks: list[Any]) -> Reply:
        reply = self._call.read(joined(chunks), self._call.llm)[0] if chunks else Reply("")
        return self._ended(reply, chunks)

    def _ended(self, reply: Reply, chunks: list[Any]) -> Reply:
        """`reply` with how its stream ended, which may come before final chunks of usage only."""
        said = reply.text.strip() or reply.tool_calls
        if not said and client_of(provider_of(self._call.llm)).hides_blocks:
            return replace(reply, blocked=True)
        if not (chunks and self._call.direct):
            return reply
        last = [self._call.read(chunk, self._call.llm)[0] for chunk in chunks[-_CLOSING_CHUNKS:]]
        return ended_like(reply, *last)

    def _serve(self, first: Reply, outcome: Outcome) -> Any:
        self._report(outcome)
        result = billed(self._call.serve(outcome), first, outcome)
        if outcome.sent_back and not self._streaming:
            self._call.mark(result)
        return result

    def _close(self, first: Reply, outcome: Outcome, holdback: Holdback[Any]) -> list[Any]:
        self._report(outcome)
        call, stands = self._call, outcome.reply is first
        if not holdback.shown and (holdback.held or not stands):
            return [billed(call.replacing_chunk(outcome), first, outcome)]
        if not stands:
            rest = replace(outcome, addition=holdback.unfinished + outcome.addition)
            chunks = call.diverted(first.native, holdback.text, rest)
            return [billed(chunk, first, outcome) for chunk in chunks]
        closing_chunks = [] if first.native is None else call.closing_chunks(first.native, outcome)
        correction = correction_in(outcome.addition, self._adopted)
        return [*holdback.held, *(cited(chunk, correction) for chunk in closing_chunks)]

    def _marking(self, last_chunks: list[Any]) -> Iterator[Any]:
        """Yield the chunks, then mark the last, so that an agent keeps the mark unshown."""
        yield from last_chunks
        if self._sent_back and last_chunks:
            self._call.mark(last_chunks[-1])

    def _report(self, outcome: Outcome) -> None:
        self._sent_back = outcome.sent_back
        if self._turn:
            self._turn.metadata.update(verdict_entry(outcome.verdict))


@contextmanager
def _guarding() -> Iterator[None]:
    token = guarded.set(True)
    try:
        yield
    finally:
        guarded.reset(token)


@contextmanager
def _held() -> Iterator[None]:
    """Tag the events of a held-back stream, since the events themselves cannot be held.

    `NotImplementedError` is swallowed, as an LLM that cannot stream may still answer whole.
    """
    tags = {**active_instrument_tags.get(), "semvol": "held"}
    with instrument_tags(tags), suppress(NotImplementedError):
        yield


async def _asynchronous(chunks: Any) -> AsyncIterator[Any]:
    """Any stream as an async one, since an engine's async call may still give a plain one."""
    if isinstance(chunks, AsyncIterable):
        async for chunk in chunks:
            yield chunk
    else:
        for chunk in chunks:
            yield chunk


def once(chunk: Any) -> Generator[Any, None, None]:
    """A stream of one chunk."""
    yield chunk


async def aonce(chunk: Any) -> AsyncGenerator[Any, None]:
    """The async form of `once`."""
    yield chunk
