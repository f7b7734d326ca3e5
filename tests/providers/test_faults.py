"""Failing providers: the answer is always served, and never called confident without a score."""

import asyncio
import itertools
import pickle
import time

import pytest

from semvol_guard import guard, watch
from semvol_guard.engine import drivers
from semvol_guard.providers import health
from tests.loopback import clients
from tests.loopback.clients import anthropic, ollama, openai
from tests.loopback.scripts import (
    BIG,
    RIGHT,
    achecked,
    await_until,
    checked,
    guesser,
    is_review,
    on_samples,
    samples,
    text,
    wait_until,
)
from tests.loopback.server import (
    CUT,
    CUT_CLEANLY,
    EMPTY,
    HANG,
    RATE_LIMIT,
    SERVER_ERROR,
    TRUNCATED,
    Fault,
)
from tests.loopback.wire import Answer
from tests.scripts import FIRST, PASSAGE, QUESTION

FAULTS = {
    "429": RATE_LIMIT,
    "500": SERVER_ERROR,
    "cut": CUT,
    "cut cleanly": CUT_CLEANLY,
    "truncated": TRUNCATED,
}
every_client = pytest.mark.parametrize("client", clients.LANGCHAIN)


@every_client
@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
async def test_failed_samples_leave_the_answer_unscored(server, client, fault):
    server.reply, server.fault = RIGHT, on_samples(fault)
    model = client(server, temperature=0)
    for output, verdict in (checked(guard(model)), await achecked(guard(model))):
        assert (text(output), verdict.uncertainty, verdict.confident) == (RIGHT, "unknown", False)
        assert "sample" in verdict.reason
    # Each request draws three and replaces them once. The client adds no retries to that.
    assert sum(each.n for each in samples(server)) == 2 * 6
    assert len(samples(server)) == 2 * verdict.usage.calls


@every_client
def test_a_sample_that_fails_once_is_replaced(server, client):
    faults = iter([SERVER_ERROR])
    server.reply = RIGHT
    server.fault = lambda request: request.temperature and next(faults, None)
    _, verdict = checked(guard(client(server, temperature=0)))
    assert (verdict.confident, len(verdict.internal.samples), len(verdict.errors)) == (True, 3, 1)


@every_client
def test_empty_samples_disagree(server, client):
    server.reply, server.fault = RIGHT, on_samples(EMPTY)
    output, verdict = checked(guard(client(server, temperature=0), clarify=False))
    assert (text(output), verdict.uncertainty) == (RIGHT, "internal")


@every_client
def test_truncated_samples_count_where_they_had_as_much_room_as_the_answer(server, client):
    server.reply, server.fault = "Ada Okafor founded it in 1998.", lambda _: TRUNCATED
    model = guard(client(server, temperature=0), clarify=False)
    assert checked(model)[1].confident

    rambling = Answer("Well, that is a question which many people have", truncated=True)
    server.reply, server.fault = lambda request: RIGHT if request.pinned else rambling, None
    assert checked(model)[1].uncertainty == "internal"


@every_client
@pytest.mark.parametrize("fault", [RATE_LIMIT, CUT], ids=["429", "cut"])
def test_the_first_call_fails_as_it_would_unguarded(server, client, fault):
    server.fault = lambda request: None if request.temperature else fault
    model = client(
        server, temperature=0, **({} if "ollama" in client.__name__ else {"max_retries": 0})
    )
    with pytest.raises(Exception) as plain:
        model.invoke(QUESTION)
    with pytest.raises(type(plain.value)), watch() as verdicts:
        guard(model).invoke(QUESTION)
    assert verdicts == []


@pytest.mark.parametrize("client", [openai, anthropic])
def test_answers_that_may_be_served_get_a_second_try(server, client):
    faults = itertools.cycle([SERVER_ERROR, None])
    server.reply = guesser()
    server.fault = lambda request: (
        None if request.temperature or is_review(request) else next(faults)
    )
    options = {"retriever": lambda _: [PASSAGE], "clarify": False, "against": "samples"}
    model = guard(client(server, temperature=0), **options)
    output, verdict = checked(model)
    assert (output.text, verdict.route, verdict.errors) == (RIGHT, "retrieve", ())


@pytest.mark.parametrize(
    "stronger",
    [lambda s: openai(s, BIG, streaming=True, max_retries=0), lambda s: ollama(s, BIG)],
)
def test_half_of_a_stronger_models_answer_is_not_served(server, stronger):
    server.reply = guesser(lambda name: f"{name} founded it, with two friends, in a garage.")
    server.fault = lambda r: CUT_CLEANLY if r.model == BIG and r.temperature is None else None
    model = guard(openai(server, temperature=0), escalate_to=stronger(server), clarify=False)
    output, verdict = checked(model)
    assert output.text.startswith(FIRST)
    assert "escalate call" in verdict.reason


@pytest.mark.parametrize("fault", [EMPTY, TRUNCATED], ids=["empty", "truncated"])
def test_an_empty_or_truncated_remedy_does_not_replace_the_answer(server, fault):
    server.reply, server.fault = guesser(), lambda request: fault if request.model == BIG else None
    model = guard(openai(server, temperature=0), escalate_to=anthropic(server, BIG), clarify=False)
    output, verdict = checked(model)
    assert (output.text, verdict.route) == (FIRST, "flag")


@pytest.mark.parametrize("client", clients.CHAT)
@pytest.mark.parametrize("fault", [SERVER_ERROR, EMPTY], ids=["500", "empty"])
def test_a_provider_that_keeps_failing_is_left_alone(
    server, client, fault, monkeypatch, long_pause
):
    server.reply, server.fault = RIGHT, on_samples(fault)
    model = guard(client(server, temperature=0))
    outputs = [checked(model) for _ in range(12)]
    assert {(output.text, verdict.confident) for output, verdict in outputs} == {(RIGHT, False)}
    assert len(samples(server)) <= 16
    assert outputs[-1][1].limits == ("backoff",)

    later = time.monotonic() + 31
    monkeypatch.setattr(health, "time", type("Later", (), {"monotonic": lambda: later}))
    server.fault = None
    assert checked(model)[1].confident


@pytest.mark.parametrize("client", [openai, anthropic])
def test_retry_after_pauses_the_guard_and_not_the_request(server, client):
    server.reply, server.fault = RIGHT, on_samples(Fault(429, retry_after=20))
    model = guard(client(server, temperature=0))
    for _ in range(3):
        output, verdict = checked(model)
        assert (output.text, verdict.limits) == (RIGHT, ("backoff",))
    assert sum(each.n for each in samples(server)) == 3


@every_client
async def test_the_timeout_closes_hung_connections(server, client):
    server.reply, server.fault = RIGHT, on_samples(HANG)
    output, verdict = await achecked(guard(client(server, temperature=0), timeout=0.3))
    assert (text(output), verdict.uncertainty, verdict.limits) == (RIGHT, "unknown", ("timeout",))
    await await_until(lambda: samples(server) and not server.in_flight)
    assert all(each.dropped for each in samples(server))


@every_client
def test_hung_calls_in_threads_give_their_slots_back(server, client, monkeypatch):
    monkeypatch.setattr(drivers, "_LEAST_WAIT_FOR_ANSWER", 0.5)
    server.reply, server.fault = RIGHT, on_samples(HANG)
    own = client(server, temperature=0)
    model = guard(own, timeout=0.3, max_concurrency=1)
    output, verdict = checked(model)
    assert (text(output), verdict.limits) == (RIGHT, ("timeout",))
    wait_until(lambda: samples(server) and not server.in_flight)
    assert [each.dropped for each in samples(server)] == [True]


@pytest.mark.parametrize("client", [openai, anthropic, ollama])
def test_a_hung_stronger_model_is_hung_up_on_and_keeps_its_own_timeout(server, client):
    server.reply, server.fault = guesser(), lambda r: HANG if r.model == BIG else None
    stronger = client(server, BIG, temperature=0)
    model = guard(openai(server, temperature=0), escalate_to=stronger, clarify=False, timeout=1)
    output, verdict = checked(model)
    assert (output.text, verdict.limits) == (FIRST, ("timeout",))
    wait_until(lambda: not server.in_flight)

    server.fault = lambda _: Fault(delay=1.3)
    assert stronger.invoke(QUESTION).text == RIGHT
    # The guard's call and this one. A retry of the first would have come by now.
    assert sum(each.model == BIG and each.pinned for each in server.requests) == 2


@every_client
async def test_cancelling_a_request_closes_its_connections(server, client):
    server.fault = lambda _: HANG
    task = asyncio.create_task(guard(client(server, temperature=0)).ainvoke(QUESTION))
    await await_until(lambda: sum(each.n for each in server.in_flight) == 4)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    await await_until(lambda: not server.in_flight)
    assert all(each.dropped for each in server.requests)


@pytest.mark.parametrize("client", [openai, anthropic, ollama])
@pytest.mark.parametrize("asynchronous", [False, True])
async def test_max_concurrency_holds_back_samples_and_no_first_call(server, client, asynchronous):
    extra = []

    def slow(request):
        extra.append(sum(bool(each.temperature) for each in server.in_flight))
        return Fault(delay=0.03) if request.temperature else None

    server.reply, server.fault = RIGHT, slow
    model = guard(client(server, temperature=0), max_concurrency=2)
    with watch() as verdicts:
        questions = [QUESTION] * 6
        await (
            model.abatch(questions) if asynchronous else asyncio.to_thread(model.batch, questions)
        )
    assert [each.confident for each in verdicts] == [True] * 6
    assert max(extra) == 2


@every_client
@pytest.mark.parametrize("budget", [10, 100, 250, 600])
@pytest.mark.parametrize("padding", [0, 300], ids=["short", "rambling"])
def test_reported_usage_stays_within_the_token_budget(server, client, budget, padding):
    guess = guesser()
    server.reply = lambda request: guess(request) + " and so on" * padding * (not request.pinned)
    stronger = client(server, BIG, temperature=0)
    own = client(server, temperature=0)
    _, verdict = checked(guard(own, escalate_to=stronger, token_budget=budget))
    first = next(each for each in server.requests if each.pinned)
    spent = sum(sum(each.usage) for each in server.requests if each is not first)
    assert spent == verdict.usage.input_tokens + verdict.usage.output_tokens <= budget
    assert verdict.confident or "token_budget" in verdict.limits


def test_a_guard_pickles_if_its_client_does(server):
    server.reply = RIGHT
    unused = guard(anthropic(server, temperature=0), escalate_to=anthropic(server, BIG))
    assert checked(pickle.loads(pickle.dumps(unused)))[1].confident


@pytest.mark.parametrize("client", [openai, ollama, clients.completions])
def test_other_clients_cannot_be_pickled_guarded_or_not(server, client):
    for model in (client(server), guard(client(server))):
        with pytest.raises(TypeError, match="cannot pickle"):
            pickle.dumps(model)
