"""How long the users of a guarded chat wait, as a multiple of the unguarded wait.

    python benchmarks/latency.py [MEASURE ...]

The client is the real `ChatOpenAI`, and the provider is `typing_server.py`. Guarded and unguarded
runs take turns, and each figure is the median of the runs. "Client alone" makes the three extra
calls with no guard, so it shows what part of a ratio is the work of the client.
"""

from __future__ import annotations

import argparse
import asyncio
import itertools
import statistics
import subprocess
import sys
import time
from pathlib import Path

from langchain_openai import ChatOpenAI

from semvol_guard import guard, warm_up, watch

SHORT, REWORDED, REPEATED = "Where is meeting {}?", "Explain order {}.", "Recite order {}."
PERSONA = "You are a warm and patient assistant, who answers in plain words. " * 30
_numbers = itertools.count(1000)


class FourCalls:
    """The answer and three samples, which nothing reads."""

    def __init__(self, model: ChatOpenAI) -> None:
        self._model = model

    async def ainvoke(self, question: str) -> None:
        await asyncio.gather(*(self._model.ainvoke(question) for _ in range(4)))


async def streamed(app, question: str, system: str = "") -> tuple[float, float]:
    """The seconds to the first token, and to the end of the stream."""
    messages = [("system", system)] * bool(system) + [("user", question.format(next(_numbers)))]
    started, first = time.perf_counter(), None
    async for chunk in app.astream(messages):
        first = first or (chunk.text and time.perf_counter() - started)
    return first, time.perf_counter() - started


async def invoked(app, question: str) -> float:
    started = time.perf_counter()
    await app.ainvoke(question.format(next(_numbers)))
    return time.perf_counter() - started


async def one_user(app) -> dict[str, float]:
    first, last = await streamed(app, REWORDED)
    return {"first token": first, "last token of 150 words, review included": last}


async def long_prompt(app) -> dict[str, float]:
    """The median leaves out a guard's first reply, whose samples still wait for its check."""
    _, last = await streamed(app, REWORDED, PERSONA)
    return {"the same from memory, under a long system prompt": last}


async def forty_users(app) -> dict[str, float]:
    async def slowest(question: str) -> float:
        return max(await asyncio.gather(*(invoked(app, question) for _ in range(40))))

    return {
        "the last of 40 users, one sentence each": await slowest(SHORT),
        "the last of 40 users, 150 words each": await slowest(REPEATED),
    }


async def forty_streams(app) -> dict[str, float]:
    firsts, lasts = zip(
        *await asyncio.gather(*(streamed(app, REPEATED) for _ in range(40))), strict=True
    )
    return {
        "the median first token of 40 streams": statistics.median(firsts),
        "the last token of 40 streams": max(lasts),
    }


async def stall(app) -> dict[str, float]:
    requests, longest = asyncio.gather(*(invoked(app, SHORT) for _ in range(200))), 0.0
    while not requests.done():
        before = time.perf_counter()
        await asyncio.sleep(0.001)
        longest = max(longest, time.perf_counter() - before - 0.001)
    await requests
    return {"longest event-loop stall, 200 requests": longest}


# With the guard's options, and the calls that it should add to each request.
MEASURES = {
    one_user: ({"stream": "amend"}, 4),
    long_prompt: ({"stream": "amend"}, 5),
    forty_users: ({}, 3),
    forty_streams: ({"stream": "amend"}, 3),
    stall: ({}, 3),
}


async def compare(measure, model: ChatOpenAI, runs: int) -> None:
    options, calls = MEASURES[measure]
    guarded = guard(model, **options)
    await streamed(guarded, SHORT)  # loads what is loaded once, and learns that there is no `n`
    apps = [model, guarded, *([FourCalls(model)] if measure is forty_users else [])]
    with watch() as verdicts:
        rounds = [[await measure(app) for app in apps] for _ in range(runs)]
    found = {(verdict.route, verdict.usage.calls) for verdict in verdicts}
    assert found == {("pass", calls)}, found
    for name in rounds[0][0]:
        plain, checked, *bare = (
            statistics.median(run[name] for run in of_app) for of_app in zip(*rounds, strict=True)
        )
        ratios = f"{checked / plain:.2f} | " + "".join(f"{each / plain:.2f}" for each in bare)
        print(f"| {name} | {plain:.2f} s | {checked:.2f} s | {ratios} |", flush=True)


async def main() -> None:
    by_name = {measure.__name__: measure for measure in MEASURES}
    parser = argparse.ArgumentParser(description="Measure how long a guarded chat's users wait.")
    parser.add_argument("measures", nargs="*", help=f"of {', '.join(by_name)}; all by default")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.measures) - by_name.keys():
        parser.error(f"there is no measure {min(unknown)!r}; choose from {', '.join(by_name)}")
    warm_up()
    script = Path(__file__).with_name("typing_server.py")
    server = await asyncio.create_subprocess_exec(
        sys.executable, script, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    port = int(await server.stdout.readline())
    # One for all: a client that is collected with open connections can stall the next one's.
    model = ChatOpenAI(model="typist", base_url=f"http://127.0.0.1:{port}/v1", api_key="none")
    print("| measure | unguarded | guarded | ratio | client alone |\n" + "| --- " * 5 + "|")
    try:
        for name in arguments.measures or by_name:
            await compare(by_name[name], model, arguments.runs)
    finally:
        server.stdin.close()
        await server.wait()


if __name__ == "__main__":
    asyncio.run(main())
