"""LlamaIndex's OpenAI-like client, under faults. Its settings are in tests/llamaindex."""

import asyncio

import pytest
from llama_index.core.llms import ChatMessage

from semvol_guard import guard, watch
from semvol_guard.engine import drivers
from tests.loopback import clients
from tests.loopback.scripts import (
    BIG,
    RIGHT,
    await_until,
    checked,
    guesser,
    on_samples,
    samples,
    wait_until,
)
from tests.loopback.server import (
    CUT,
    HANG,
    RATE_LIMIT,
    SERVER_ERROR,
    TRUNCATED,
)
from tests.scripts import QUESTION

MESSAGES = [ChatMessage(QUESTION)]


def cold(server, chat=True):
    return clients.openai_like(server, temperature=0, is_chat_model=chat, max_tokens=500)


def completed(llm):
    with watch() as verdicts:
        return llm.complete(QUESTION).text, verdicts[0]


async def achatted(llm):
    with watch() as verdicts:
        return (await llm.achat(MESSAGES)).message.content, verdicts[0]


@pytest.mark.parametrize("chat", [True, False], ids=["chat", "completions"])
@pytest.mark.parametrize("fault", [RATE_LIMIT, SERVER_ERROR, CUT, TRUNCATED])
async def test_failed_samples_are_not_retried_and_leave_the_answer_unscored(server, chat, fault):
    server.reply, server.fault = RIGHT, on_samples(fault)
    llm = cold(server, chat)
    for output, verdict in (completed(guard(llm)), await achatted(guard(llm))):
        assert (output, verdict.uncertainty, verdict.confident) == (RIGHT, "unknown", False)
    assert [each.n for each in samples(server)] == [3] * 4


def test_a_provider_that_keeps_failing_is_left_alone(server, long_pause):
    server.reply, server.fault = RIGHT, on_samples(SERVER_ERROR)
    llm = guard(cold(server))
    outputs = [completed(llm) for _ in range(12)]
    assert {output for output, _ in outputs} == {RIGHT}
    assert (len(samples(server)), outputs[-1][1].limits) == (10, ("backoff",))


async def test_the_timeout_and_cancelling_close_connections(server):
    server.reply, server.fault = RIGHT, on_samples(HANG)
    output, verdict = await achatted(guard(cold(server), timeout=0.5))
    assert (output, verdict.limits) == (RIGHT, ("timeout",))
    await await_until(lambda: not server.in_flight)

    task = asyncio.create_task(guard(cold(server)).achat(MESSAGES))
    await await_until(lambda: len(samples(server)) == 2)
    task.cancel()
    await await_until(lambda: not server.in_flight)
    assert [each.dropped for each in samples(server)] == [True, True]


def test_a_hung_call_in_a_thread_is_hung_up_on(server, monkeypatch):
    monkeypatch.setattr(drivers, "_LEAST_WAIT_FOR_ANSWER", 0.5)
    server.reply, server.fault = RIGHT, on_samples(HANG)
    output, verdict = completed(guard(cold(server), timeout=0.3))
    assert (output, verdict.limits) == (RIGHT, ("timeout",))
    wait_until(lambda: samples(server) and not server.in_flight)
    assert [each.dropped for each in samples(server)] == [True]


@pytest.mark.parametrize("other", clients.CHAT)
def test_escalation_crosses_frameworks_both_ways(server, other):
    server.reply = guesser()
    llm = guard(cold(server), escalate_to=other(server, BIG))
    with watch() as verdicts:
        assert "".join(each.delta for each in llm.stream_chat(MESSAGES)) == RIGHT
    model = guard(other(server, temperature=0), escalate_to=clients.openai_like(server, BIG))
    output, verdict = checked(model)
    assert (output.text, verdict.route, verdicts[0].route) == (RIGHT, "escalate", "escalate")
