import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from semvol_guard import guard, watch
from semvol_guard.core.isolation import current_purpose
from semvol_guard.engine import drivers
from semvol_guard.providers import health, tokens
from semvol_guard.testing import ScriptedModel
from tests.scripts import PASSAGE, QUESTION, guessing, purposes, sure


class Gauge:
    def __init__(self):
        self.now = self.peak = 0
        self.lock = threading.Lock()

    def move(self, step):
        with self.lock:
            self.now += step
            self.peak = max(self.peak, self.now)


async def test_max_concurrency_holds_across_threads_and_loops():
    gauge = Gauge()

    async def sampler(prompt):
        gauge.move(1)
        await asyncio.sleep(0.01)
        gauge.move(-1)
        return "Ada Okafor"

    model = guard(sure(), sampler=sampler, max_concurrency=2)
    replies = await asyncio.gather(
        *(model.ainvoke(QUESTION) for _ in range(5)),
        *(asyncio.to_thread(model.invoke, QUESTION) for _ in range(3)),
        asyncio.to_thread(asyncio.run, model.ainvoke(QUESTION)),
    )
    assert all(reply.response_metadata["semvol"]["confident"] for reply in replies)
    assert gauge.peak == 2


def test_the_first_call_never_waits_for_a_slot():
    all_answering = threading.Barrier(4, timeout=20)
    answered = threading.Event()

    def model(prompt):
        if current_purpose() == "answer":
            all_answering.wait()
            answered.set()
        assert answered.wait(20)
        return "Ada Okafor"

    verdicts = []
    guarded = guard(model, max_concurrency=1, on_verdict=verdicts.append)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(guarded, [QUESTION] * 4))
    assert [verdict.confident for verdict in verdicts] == [True] * 4


async def test_a_sync_call_inside_a_loop_does_not_wait_for_that_loops_slots():
    model = guard(sure(delay=0.05), max_concurrency=1, timeout=20)
    background = asyncio.create_task(model.ainvoke(QUESTION))
    await asyncio.sleep(0.02)
    assert model.invoke(QUESTION).response_metadata["semvol"]["confident"]
    await background


@pytest.mark.parametrize("budget", [10, 20, 60, 200, 700, 900])
def test_the_token_budget_holds_on_every_route(budget):
    options = {"retriever": lambda _: [PASSAGE], "escalate_to": guessing()}
    with watch() as verdicts:
        guard(guessing(), token_budget=budget, **options).invoke(QUESTION)
    usage = verdicts[0].usage
    assert 0 < usage.input_tokens + usage.output_tokens <= budget


@pytest.mark.parametrize("part", ["retriever", "escalate_to", "embedder"])
@pytest.mark.parametrize("use_async", [True, False])
async def test_a_part_that_hangs_ends_at_the_timeout(part, use_async):
    release = threading.Event()
    model = guard(guessing(), timeout=0.3, **{part: lambda _: release.wait(30)})
    try:
        reply = await model.ainvoke(QUESTION) if use_async else model.invoke(QUESTION)
    finally:
        release.set()
    verdict = reply.response_metadata["semvol"]
    assert (verdict["route"], verdict["limits"]) == ("flag", ["timeout"])
    assert "timeout" in verdict["reason"]


def test_a_failing_model_is_left_alone_and_then_tried_again(monkeypatch):
    model = ScriptedModel("Ada Okafor", samples=[RuntimeError("overloaded")])
    guarded, clock = guard(model), [0.0]
    monkeypatch.setattr(health, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    with watch() as verdicts:
        for _ in range(30):
            guarded.invoke(QUESTION)
        assert purposes(model).count("sample") <= 12
        assert verdicts[-1].limits == ("backoff",)
        model.samples, clock[0] = (), 60.0
        guarded.invoke(QUESTION)
    assert verdicts[-1].confident


def test_a_failed_sample_is_replaced():
    model = ScriptedModel("Ada", samples=[RuntimeError("lost"), "Ada", "Ada", "Ada"])
    verdict = guard(model).invoke(QUESTION).response_metadata["semvol"]
    assert (verdict["confident"], len(verdict["internal"]["samples"])) == (True, 3)
    assert "lost" in verdict["errors"][0]


def test_an_answer_too_long_to_score_is_still_served():
    long = "word " * 1_000_000
    with watch() as verdicts:
        assert guard(lambda prompt: long)(QUESTION) == long
    assert (verdicts[0].uncertainty, verdicts[0].confident) == ("unknown", False)


def test_tokens_come_from_tiktoken_where_it_is_loaded_and_else_are_marked(monkeypatch):
    import tiktoken
    from tiktoken import registry

    def usage():
        with watch() as verdicts:
            guard(lambda prompt: "Ada")("Who?")
        return verdicts[0].usage

    monkeypatch.setattr(tokens, "load_tables", lambda: None)
    monkeypatch.setattr(registry, "ENCODINGS", {})
    assert usage().estimated
    bytewise = {bytes([byte]): byte for byte in range(256)}
    registry.ENCODINGS["cl100k_base"] = tiktoken.Encoding(
        "bytes", pat_str=".", mergeable_ranks=bytewise, special_tokens={}
    )
    counted = usage()
    assert (counted.input_tokens, counted.output_tokens, counted.estimated) == (12, 9, False)


def test_tiktoken_is_not_asked_for_tables_that_it_would_download(monkeypatch, tmp_path):
    asked = []
    monkeypatch.setenv("TIKTOKEN_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("tiktoken.get_encoding", asked.append)
    tokens._load_if_cached()
    assert not asked
    (tmp_path / "9b5ad71b2ce5302211f9c61530b329a4922fc6a4").touch()
    tokens._load_if_cached()
    assert asked == ["cl100k_base"]


@pytest.mark.parametrize("use_async", [True, False])
async def test_with_no_timeout_a_hung_sample_does_not_hold_the_answer_for_ever(
    monkeypatch, use_async
):
    monkeypatch.setattr(drivers, "_LEAST_BACKSTOP", 0.05)
    release = threading.Event()
    model = guard(sure(), sampler=lambda _: release.wait(60))
    try:
        reply = await model.ainvoke(QUESTION) if use_async else model.invoke(QUESTION)
    finally:
        release.set()
    assert (reply.text, reply.response_metadata["semvol"]["limits"]) == ("Ada Okafor", ["timeout"])
