"""The guard's threads hold up neither short requests nor the end of a process."""

import asyncio
import subprocess
import sys
import threading

from semvol_guard import guard, watch
from semvol_guard.engine import threads
from semvol_guard.engine.threads import Threads
from semvol_guard.scoring.scorer import Scorer
from tests.loopback.scripts import RIGHT, on_samples, wait_until
from tests.loopback.server import Fault, ProviderServer

EXITING = """
import atexit, sys, threading
from langchain_openai import ChatOpenAI
from semvol_guard import guard, warm_up, watch
from semvol_guard.embedders.minilm import MiniLM
from semvol_guard.engine import drivers

def verdict(model):
    with watch() as verdicts:
        model.invoke("Who?") if hasattr(model, "invoke") else model("Who?")
    return verdicts[0]

def embeds_for_ever(texts):
    while True:
        MiniLM()(["It opened in the spring."] * 50)

def late(when):
    print(when, verdict(guard(lambda prompt: "Ada")).confident)

drivers._LEAST_WAIT_FOR_ANSWER = 600
warm_up()
model = ChatOpenAI(model="small", base_url=sys.argv[1], api_key="none", temperature=0)
print(*verdict(guard(model, timeout=0.3)).limits)
names = iter(["Ada Okafor", "Tom Hadley", "Yuki Sato", "Priya Raman"])
print(*verdict(guard(lambda _: next(names), embedder=embeds_for_ever, timeout=0.1)).limits)
threading.Thread(target=lambda: (threading.main_thread().join(), late("after main"))).start()
atexit.register(late, "at exit")
"""


def test_a_process_ends_cleanly_while_calls_hang_and_scoring_runs_but_can_still_check():
    with ProviderServer(RIGHT, fault=on_samples(Fault(delay=600))) as server:
        command = [sys.executable, "-c", EXITING, server.openai_url]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    said = ["timeout", "timeout", "after main True", "at exit True"]
    assert (done.returncode, done.stdout.splitlines(), done.stderr) == (0, said, "")


async def test_short_answers_are_scored_while_a_long_one_is(monkeypatch):
    begun, release, compare = threading.Event(), threading.Event(), Scorer.compare

    def slow_if_long(self, answer, *args, **kwargs):
        if len(answer) > 1000:
            begun.set()
            release.wait(30)
        return compare(self, answer, *args, **kwargs)

    monkeypatch.setattr(Scorer, "compare", slow_if_long)

    async def model(prompt):
        return "Ada Okafor. " * (2000 if prompt == "Long?" else 1)

    guarded = guard(model)
    with watch() as verdicts:
        long = asyncio.create_task(guarded("Long?"))
        assert await asyncio.to_thread(begun.wait, 30)
        await asyncio.gather(*(guarded("Short?") for _ in range(5)))
        assert [(each.question, each.confident) for each in verdicts] == [("Short?", True)] * 5
        release.set()
        await long


def test_threads_start_only_when_needed_and_end_when_idle(monkeypatch):
    def running():
        return sum(each.name == "counted" for each in threading.enumerate())

    monkeypatch.setattr(threads, "_IDLE_SECONDS", 0.05)
    pool, release, ran = Threads(2, "counted"), threading.Event(), []
    held = [pool.submit(release.wait) for _ in range(2)]
    cancelled, failing = pool.submit(lambda: ran.append(1)), pool.submit(lambda: 1 / 0)
    assert (cancelled.cancel(), running()) == (True, 2)
    release.set()
    assert isinstance(failing.exception(30), ZeroDivisionError)
    wait_until(lambda: not running())
    assert ([each.result() for each in held], ran, pool.submit(int).result(30)) == (
        [True] * 2,
        [],
        0,
    )
