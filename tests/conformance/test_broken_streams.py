"""A stream that its reader leaves, or whose model fails, ends as it would unguarded."""

import asyncio
import gc
import threading
from contextlib import aclosing, suppress

import pytest
from llama_index.core.llms import ChatMessage
from opentelemetry.sdk.trace import SpanProcessor, TracerProvider

from semvol_guard import guard, watch
from semvol_guard.core.functions import in_event_loop
from semvol_guard.core.isolation import current_purpose
from semvol_guard.engine import telemetry
from semvol_guard.testing import ScriptedModel
from tests.conformance.streams import STREAMS
from tests.conformance.test_amend import CORRECTED
from tests.llamaindex import parts
from tests.loopback import clients
from tests.loopback.scripts import await_until, guesser, on_samples, wait_until
from tests.loopback.server import CUT, HANG, ProviderServer
from tests.scripts import FIRST, GUESSES, QUESTION, guessing, purposes, sure

everywhere = pytest.mark.parametrize("entry", STREAMS)


class Left(Exception):
    pass


class OpenChecks(SpanProcessor):
    begun = count = 0

    def on_start(self, span, parent_context=None):
        self.begun += 1
        self.count += 1

    def on_end(self, span):
        self.count -= 1


@pytest.fixture
def open_checks(monkeypatch):
    """Counts by their spans. No collection runs, so a check must be closed by the code."""
    provider, checks = TracerProvider(), OpenChecks()
    provider.add_span_processor(checks)
    monkeypatch.setitem(telemetry.instruments(), "tracer", provider.get_tracer("test"))
    gc.disable()
    yield checks
    gc.enable()


def leave(piece):
    if piece:
        raise Left


@everywhere
def test_a_reader_that_leaves_ends_the_check_and_the_guard_goes_on(entry, open_checks):
    read = STREAMS[entry](guessing(), stream="amend", escalate_to=sure(), max_concurrency=1)
    with suppress(Left):
        read(QUESTION, leave)
    wait_until(lambda: open_checks.count == 0, 5)
    assert (open_checks.begun, current_purpose()) == (1, None)
    pieces = []
    read(QUESTION, pieces.append)
    assert "".join(pieces) == CORRECTED


class Failing(ScriptedModel):
    def _stream(self, *args, **kwargs):
        yield next(super()._stream(*args, **kwargs))
        raise ConnectionError("the line dropped")


@everywhere
def test_a_model_that_fails_keeps_its_words_and_its_error(entry, open_checks, monkeypatch):
    def one_word(text):
        yield text.split()[0]
        # LlamaIndex's chat engines read in a thread, and drop what is unread when it fails.
        if not in_event_loop():
            wait_until(lambda: any(pieces))
        raise ConnectionError("the line dropped")

    monkeypatch.setattr(parts, "words", one_word)
    monkeypatch.setattr(threading, "excepthook", lambda _: None)
    model, strong, pieces = Failing(FIRST, samples=GUESSES), sure(), []
    with watch() as verdicts, pytest.raises(ConnectionError, match="the line dropped"):
        STREAMS[entry](model, stream="amend", escalate_to=strong)(QUESTION, pieces.append)
    assert "".join(pieces) == "Boris"
    wait_until(lambda: open_checks.count == 0, 5)
    assert (open_checks.begun, verdicts, strong.calls) == (1, [], [])
    assert set(purposes(model)) <= {"answer", "sample"}


async def opened(model):
    if hasattr(model, "invoke"):
        return model.astream(QUESTION)
    return await model.astream_chat([ChatMessage(QUESTION)])


@pytest.mark.parametrize("how", ["closes", "drops", "is cancelled", "is cut off"])
@pytest.mark.parametrize("client", [clients.openai, clients.anthropic, clients.openai_like])
async def test_samples_are_hung_up_on_when_the_stream(client, how, open_checks):
    async def read(model):
        stream = await opened(model)
        await anext(stream)
        await await_until(lambda: server.in_flight)
        if how == "closes":
            await stream.aclose()
        elif how != "drops":
            async with aclosing(stream):
                waiting.set()
                async for _ in stream:
                    pass

    def fault(request):
        return on_samples(HANG)(request) or (CUT if how == "is cut off" else None)

    waiting = asyncio.Event()
    with ProviderServer(guesser(), fault=fault) as server:
        reading = asyncio.create_task(read(guard(client(server, temperature=0), stream="amend")))
        if how == "is cancelled":
            await asyncio.wait_for(waiting.wait(), 15)
            await asyncio.sleep(0.1)
            reading.cancel()
        [result] = await asyncio.gather(reading, return_exceptions=True)
        assert (result is None) == (how in ("closes", "drops")), result
        del result, reading
        await await_until(lambda: not server.in_flight and open_checks.count == 0)
        assert all(each.dropped for each in server.requests if each.temperature)
