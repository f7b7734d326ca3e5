"""A thousand requests through four real clients, with 30% of the guard's calls failing."""

import asyncio
import random
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from semvol_guard import guard
from semvol_guard.routing.prompts import quoted_question
from tests.loopback import clients
from tests.loopback.scripts import BIG, achecked, checked, is_rewrite
from tests.loopback.server import CUT, CUT_CLEANLY, EMPTY, RATE_LIMIT, SERVER_ERROR, TRUNCATED
from tests.scripts import GUESSES

REQUESTS = 1000
FAULTS = [RATE_LIMIT, SERVER_ERROR, CUT, CUT_CLEANLY, EMPTY, TRUNCATED]


class Provider:
    """Says each question's number back. The small model guesses at every tenth question.

    A call's fate depends on its prompt and on how often that was sent, not on timing.
    """

    def __init__(self):
        self.turns, self.guesses = Counter(), Counter()
        self.extra = self.failed = 0

    def reply(self, request):
        if is_rewrite(request):
            return quoted_question(request.question)
        number = int(re.search(r"\d+", request.question)[0])
        if number % 10 or request.model == BIG or request.pinned:
            return answer(number, request.model == BIG)
        self.guesses[number] += 1
        return GUESSES[self.guesses[number] % len(GUESSES)]

    def fault(self, request):
        if request.pinned and request.model != BIG:
            return None
        key = request.model, request.question, request.pinned
        self.turns[key] += 1
        dice = random.Random(f"{key} {self.turns[key]}")
        fault = dice.choice(FAULTS) if dice.random() < 0.3 else None
        self.extra += 1
        self.failed += fault is not None
        return fault


def question(number):
    return f"Who runs depot {number}?"


def answer(number, big=False):
    return f"Ada Okafor, badge B{number}" if big else f"Boris Kellner, badge K{number}"


async def call(model, number, threads):
    """Half of the requests are async, and half run in threads."""
    if number // 4 % 2:
        return await achecked(model, question(number))
    loop = asyncio.get_running_loop()
    return await loop.run_in_executor(threads, checked, model, question(number))


async def test_no_answer_is_lost_mismatched_or_confident_without_a_score(server):
    provider, room = Provider(), asyncio.Semaphore(16)
    server.reply, server.fault = provider.reply, provider.fault
    stronger = clients.openai(server, BIG, temperature=0, max_retries=0)
    models = [guard(each(server, temperature=0), escalate_to=stronger) for each in clients.CHAT]

    async def one(number):
        async with room:
            # 7 and 10 share no factor, so every model gets questions to guess at.
            return await call(models[number % 7 % 4], number, threads)

    with ThreadPoolExecutor(8) as threads:
        results = await asyncio.gather(*map(one, range(REQUESTS)))

    assert 0.27 < provider.failed / provider.extra < 0.33
    for number, (output, verdict) in enumerate(results):
        assert output.text in (answer(number), answer(number, big=True))
        assert output.response_metadata["semvol"] == verdict.to_dict()
        assert (verdict.question, verdict.attempts[0].answer) == (question(number), answer(number))
        for attempt in verdict.attempts:
            said = " ".join(attempt.score.samples if attempt.score else ())
            assert all(str(number).startswith(found) for found in re.findall(r"\d+", said))
        if verdict.confident:
            served = verdict.attempts[-1]
            assert (served.answer, served.score.uncertain) == (output.text, False)
            assert served.score.samples.count(output.text) >= 2
            assert number % 10 or verdict.route == "escalate"
    outcomes = Counter((verdict.route, verdict.uncertainty) for _, verdict in results)
    assert outcomes["pass", "none"] > 0.65 * REQUESTS
    assert outcomes["escalate", "internal"] and outcomes["flag", "unknown"]
