"""At a model's `rate_limiter`, the application's calls go ahead of all that the guard adds."""

import asyncio
import threading
import time

import pytest
from langchain_core.rate_limiters import BaseRateLimiter, InMemoryRateLimiter
from llama_index.core.rate_limiter import SlidingWindowRateLimiter, TokenBucketRateLimiter

from semvol_guard import guard
from semvol_guard.core.isolation import current_purpose
from semvol_guard.providers.quotas.limiters import line_of
from tests.loopback.clients import anthropic, openai_like
from tests.loopback.scripts import RIGHT, await_until, samples
from tests.providers.test_quota import FORMS, OWN, clock, verdict_of  # noqa: F401


class Turnstile(BaseRateLimiter):
    """Lets through as many calls as it has `turns`. Added calls are the quicker to take one."""

    def __init__(self, turns):
        self.turns, self.order, self.own_waiting = turns, [], set()
        self._lock = threading.Lock()

    def _take(self, caller):
        with self._lock:
            if not current_purpose():
                self.own_waiting.add(caller)
            if not self.turns:
                return False
            self.turns -= 1
            self.own_waiting.discard(caller)
            self.order.append(current_purpose() or "answer")
            return True

    def acquire(self, *, blocking=True):
        caller = object()
        while not (taken := self._take(caller)) and blocking:
            time.sleep(0.001 if current_purpose() else 0.1)
        return taken

    async def aacquire(self, *, blocking=True):
        return await asyncio.to_thread(self.acquire, blocking=blocking)


def started(model, form):
    if "async" in form:
        return asyncio.create_task(verdict_of(model, form=form))
    return asyncio.create_task(asyncio.to_thread(asyncio.run, verdict_of(model, form=form)))


def waiting(limiter):
    return len(line_of(limiter)._places)


@pytest.mark.parametrize("form", FORMS)
async def test_a_later_answer_goes_ahead_of_an_earlier_requests_samples(server, form):
    server.reply, limiter = RIGHT, Turnstile(1)
    first, second = (
        guard(anthropic(server, rate_limiter=limiter, **OWN), stream="observe") for _ in range(2)
    )
    requests = [started(first, form)]
    await await_until(lambda: waiting(limiter) == 3)
    requests.append(started(second, form))
    await await_until(lambda: limiter.own_waiting)
    await asyncio.sleep(0.02)
    limiter.turns = 7
    assert [each.confident for each in await asyncio.gather(*requests)] == [True, True]
    assert limiter.order == ["answer"] * 2 + ["sample"] * 6


@pytest.mark.parametrize("form", FORMS[:2])
async def test_samples_that_get_no_turn_give_up_and_for_a_while_no_others_wait(
    server,
    form,
    clock,  # noqa: F811
):
    server.reply, limiter = RIGHT, Turnstile(1)
    model = guard(anthropic(server, rate_limiter=limiter, **OWN))
    first = started(model, form)
    await await_until(lambda: waiting(limiter) == 3)
    clock.now += 11
    second = started(model, form)
    verdict = await first
    assert (verdict.limits, verdict.errors, verdict.usage.calls) == (("quota",), (), 0)
    limiter.turns = 20
    await second
    assert (await started(model, form)).limits == ("quota",)
    clock.now += 11
    assert (await started(model, form)).confident


async def test_a_call_that_was_given_up_on_leaves_the_line(server):
    server.reply, limiter = RIGHT, Turnstile(1)
    model = guard(anthropic(server, rate_limiter=limiter, **OWN), timeout=0.1)
    assert (await verdict_of(model)).limits == ("timeout",)
    await await_until(lambda: not waiting(limiter))
    assert samples(server) == []


@pytest.mark.parametrize("bucket", [1, 10])
async def test_a_batch_is_still_scored_behind_langchains_limiter(server, bucket):
    server.reply = RIGHT
    settings = {"requests_per_second": 60, "check_every_n_seconds": 0.01, "max_bucket_size": bucket}
    model = guard(anthropic(server, rate_limiter=InMemoryRateLimiter(**settings), **OWN))
    verdicts = await asyncio.gather(*(verdict_of(model, form="async call") for _ in range(5)))
    assert [each.confident for each in verdicts] == [True] * 5


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", [SlidingWindowRateLimiter, TokenBucketRateLimiter])
async def test_llamaindexs_limiters_are_never_used_up(server, kind, form):
    server.reply, limiter = RIGHT, kind(requests_per_minute=20)
    model = guard(openai_like(server, rate_limiter=limiter, **OWN), stream="observe")
    verdicts = [await verdict_of(model, form=form) for _ in range(16)]
    assert len(server.requests) <= 20
    assert (verdicts[0].confident, verdicts[-1].limits) == (True, ("quota",))
