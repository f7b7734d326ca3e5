"""What the guard costs an application: time, round trips, event-loop stalls, threads and memory.

    python benchmarks/overhead.py

Each measure runs in a process of its own. The model is a stand-in that waits and then answers in
words that the embedder has not seen before.
"""

from __future__ import annotations

import asyncio
import re
import resource
import statistics
import subprocess
import sys
import threading
import time
from pathlib import Path

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage
from langchain_core.outputs import ChatGeneration, ChatResult

from semvol_guard import guard, warm_up, watch
from semvol_guard.testing import ScriptedModel

LATENCY = 0.5
# An answer that differs from its samples goes to the review.
PLAIN, WORDY = "It is {}.", "{}, I believe."
REVIEW = '{"kind": "answer", "points": []}'


class Fresh(BaseChatModel):
    """Agrees with itself, in an answer that is new for each question."""

    delay: float = LATENCY
    temperature: float = 0.0
    wording: str = PLAIN

    @property
    def _llm_type(self) -> str:
        return "fresh"

    def _generate(self, messages, stop=None, run_manager=None, **kwargs):
        time.sleep(self.delay)
        return self._reply(messages)

    async def _agenerate(self, messages, stop=None, run_manager=None, **kwargs):
        await asyncio.sleep(self.delay)
        return self._reply(messages)

    def _reply(self, messages):
        if asked := re.fullmatch(r"Where is meeting (\d+)\?", messages[-1].text):
            wording = PLAIN if self.temperature else self.wording
            text = wording.format(f"room {int(asked[1]) + 7}")
        else:
            text = REVIEW
        return ChatResult(generations=[ChatGeneration(message=AIMessage(text))])


def question(number: int) -> str:
    return f"Where is meeting {number}?"


def seconds(function, *arguments) -> float:
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def confident_request(wording: str = PLAIN) -> str:
    model = Fresh(wording=wording)
    guarded = guard(model)
    with watch() as verdicts:
        pairs = [[seconds(app.invoke, question(n)) for app in (model, guarded)] for n in range(7)]
    plain, checked = map(statistics.median, zip(*pairs, strict=True))
    assert all(verdict.confident and not verdict.errors for verdict in verdicts)
    calls = 1 + max(verdict.usage.calls for verdict in verdicts)
    added = 1000 * (checked - plain)
    return f"{checked / plain:.3f} times unguarded ({added:.0f} ms more), {calls} calls"


def reviewed_request() -> str:
    return confident_request(WORDY)


def retrieval_round_trips() -> str:
    def trips(readings: list[str], **options) -> int:
        knows = {"Ada": "Ada Okafor", "Who founded the": "Ada Okafor"}
        guesses = ["Priya Raman", "Tom Hadley", "Yuki Sato"]
        model = ScriptedModel(
            "Boris", samples=guesses, readings=readings, knows=knows, delay=LATENCY
        )
        guarded = guard(model, retriever=lambda _: ["Ada Okafor did."], **options)
        with watch() as verdicts:
            took = seconds(guarded.invoke, "Who founded Lumen?")
        assert verdicts[0].route == "retrieve", verdicts[0]
        return int(took / LATENCY)

    def close_call(answer, samples, question):
        return 0.49 if answer == "Ada Okafor" else 0.51

    scattered = [
        f"Who founded the {kind} Lumen?"
        for kind in ("Berlin laser maker", "Texan telecom company", "1990s rock band")
    ]
    worst = trips(scattered, scorer=close_call, threshold=0.5)
    return f"{trips([])} usually, {worst} when every check is a close call"


def import_time() -> str:
    code = (
        "import sys, time; t = time.perf_counter(); import semvol_guard; t1 = time.perf_counter();"
        "from semvol_guard import guard, watch; t2 = time.perf_counter();"
        "heavy = {'langchain_core', 'llama_index', 'torch', 'sklearn'} & set(sys.modules);"
        "print(t1 - t, t2 - t, len(heavy))"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code]).split() for _ in range(7)]
    bare, named, heavy = (
        statistics.median(map(float, column)) for column in zip(*runs, strict=True)
    )
    return f"{bare:.3f} s; {named:.3f} s with `guard` and `watch`; {heavy:.0f} heavy libraries"


def concurrent_requests() -> str:
    async def run(app, first: int) -> str:
        requests = asyncio.gather(*(app.ainvoke(question(first + n)) for n in range(200)))
        stall = threads = 0.0
        while not requests.done():
            before = time.perf_counter()
            await asyncio.sleep(0.001)
            stall = max(stall, time.perf_counter() - before - 0.001)
            threads = max(threads, threading.active_count())
        await requests
        return f"{1000 * stall:.0f} ms, {threads:.0f} threads"

    model = Fresh()
    apps = {"unguarded": model, "guarded": guard(model)}
    for app in apps.values():
        asyncio.run(app.ainvoke(question(0)))
    return "; ".join(
        f"{name} {asyncio.run(run(app, 1000 * at))}" for at, (name, app) in enumerate(apps.items())
    )


def memory() -> str:
    guarded, sizes = guard(Fresh(delay=0)), []
    for number in range(1, 4001):
        guarded.invoke(question(number))
        if number in (1, 1000, 2000, 3000, 4000):
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            sizes.append(f"{pages * resource.getpagesize() / 1e6:.0f} MB after {number:,}")
    return ", ".join(sizes)


MEASURES = {
    "a confident request, 500 ms model": confident_request,
    "the same, with a review": reviewed_request,
    "round trips of a request that retrieves": retrieval_round_trips,
    "`import semvol_guard`": import_time,
    "longest event-loop stall, 200 requests at once": concurrent_requests,
    "memory, by requests served": memory,
}

if __name__ == "__main__":
    if len(sys.argv) > 1:
        warm_up()
        print(globals()[sys.argv[1]]())
    else:
        print("| measure | result |\n| --- | --- |")
        for name, measure in MEASURES.items():
            result = subprocess.check_output(
                [sys.executable, __file__, measure.__name__], text=True
            )
            print(f"| {name} | {result.strip()} |", flush=True)
