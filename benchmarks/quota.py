"""What a guard costs the application's own calls where the two share something scarce.

    python -m benchmarks.quota [MEASURE ...]

The clients are real, and the provider is the tests' loopback server with a quota that refills
over a real minute. Each figure stands beside the unguarded one from the same run.
"""

from __future__ import annotations

import argparse
import asyncio
import random
import statistics
import subprocess
import sys
import time

from langchain_core.rate_limiters import InMemoryRateLimiter
from llama_index.core.rate_limiter import SlidingWindowRateLimiter

from semvol_guard import guard, warm_up, watch
from tests.loopback import clients
from tests.loopback.limited_server import LimitedServer
from tests.loopback.scripts import RIGHT, on_samples
from tests.loopback.server import HANG, ProviderServer

QUOTA = 160_000
OWN = {"temperature": 0, "max_retries": 0}
# So that the same check is measured whatever the prompt holds.
SAMPLES = {"against": "samples"}


def prompt_of(tokens: int) -> str:
    """By the server's count, which is two for each word."""
    return "harbour " * (tokens // 2 - 4) + "Who founded Lumen Labs?"


async def paced(call, count: int, per_second: float, group: int = 1) -> list:
    """The results of groups of calls at an even pace, whether or not earlier ones have ended."""

    async def later(number: int):
        await asyncio.sleep(number // group * group / per_second)
        return await call(number)

    return await asyncio.gather(*map(later, range(count)), return_exceptions=True)


def scored(verdicts) -> str:
    return f"{sum(each.internal is not None for each in verdicts)} of {len(verdicts)} scored"


async def large_prompt() -> None:
    for client in (clients.openai, clients.anthropic):
        refused = 0
        for _ in range(12):
            with LimitedServer(150_000, RIGHT) as server:
                model = guard(client(server, **OWN), **SAMPLES)
                asked = model.ainvoke(prompt_of(100_000))
                [result] = await asyncio.gather(asked, return_exceptions=True)
                refused += isinstance(result, Exception)
        print(f"100k of 150k tokens, {client.__name__}: {refused} of 12 own calls refused")


async def busy() -> None:
    """Three minutes at 64 calls a minute, in groups of 8. Each case has a server of its own."""

    async def case(name, client=clients.openai, share=0.8, workers=1, headers=True, **options):
        with LimitedServer(QUOTA, RIGHT, delay=0.5, shows_limits=headers) as server:
            # Guards with different keys know no more of each other than processes would.
            models = [client(server, **OWN) for _ in range(workers)]
            if workers > 1:
                models = [
                    each.model_copy(update={"openai_organization": f"{id(each)}"})
                    for each in models
                ]
            apps = (
                models if name == "unguarded" else [guard(m, **SAMPLES, **options) for m in models]
            )
            prompt = prompt_of(round(share * QUOTA / 64))
            with watch() as verdicts:
                results = await paced(
                    lambda at: apps[at % workers].ainvoke(prompt), 192, 64 / 60, 8
                )
        refused = sum(isinstance(each, Exception) for each in results)
        print(f"at {share:.0%}, {name}: {refused} of 192 own calls refused, {scored(verdicts)}")

    await asyncio.gather(
        case("unguarded"),
        case("OpenAI's headers"),
        case("Anthropic's headers", clients.anthropic),
        case("OpenAI's headers, 4 workers", workers=4),
        case("tokens_per_minute", headers=False, tokens_per_minute=QUOTA // 5),
        case("neither", headers=False),
        case("Anthropic's headers", clients.anthropic, share=1 / 6),  # two thirds with samples
    )


async def burst() -> None:
    """A batch, eight at a time, that starts with nothing known of the quota."""
    for share in (0.8, 0.1, 0.03):
        with LimitedServer(QUOTA, RIGHT, delay=0.5) as server, watch() as verdicts:
            results = await guard(clients.openai(server, **OWN), **SAMPLES).abatch(
                [prompt_of(round(share * QUOTA / 64))] * 64,
                {"max_concurrency": 8},
                return_exceptions=True,
            )
        refused = sum(isinstance(each, Exception) for each in results)
        print(f"a batch of {share:.0%}: {refused} of 64 own calls refused, {scored(verdicts)}")


async def rate_limiter() -> None:
    """Streams for 75 s at 80% of two calls a second. The provider begins after 0.9 s."""

    async def run(app):
        async def stream(_):
            began, first = time.perf_counter(), None
            question = "Who founded Lumen Labs?"
            langchain = hasattr(app, "astream") and hasattr(app, "invoke")
            async for _ in (
                app.astream(question) if langchain else await app.astream_complete(question)
            ):
                first = first or time.perf_counter() - began
            return first, time.perf_counter() - began

        with watch() as verdicts:
            return *zip(*await paced(stream, 120, 1.6), strict=True), verdicts

    async def case(name, client, limiter):
        with ProviderServer(RIGHT, delay=0.9) as server:
            plain, model = (client(server, rate_limiter=limiter(), **OWN) for _ in range(2))
            (alone, _, _), (firsts, lasts, verdicts) = await asyncio.gather(
                run(plain), run(guard(model, stream="observe"))
            )
        median, worst = (of(firsts) / of(alone) for of in (statistics.median, max))
        print(
            f"{name}: first token {median:.2f} times unguarded, the slowest {worst:.2f}; "
            f"streams end after {statistics.median(lasts):.1f} s, the slowest {max(lasts):.1f} s; "
            f"{scored(verdicts)}"
        )

    def bucket(size):
        return lambda: InMemoryRateLimiter(requests_per_second=2, max_bucket_size=size)

    await asyncio.gather(
        case("LangChain, one call for all samples", clients.openai, bucket(1)),
        case("LangChain, three calls", clients.anthropic, bucket(1)),
        case("LangChain, a bucket of 10", clients.anthropic, bucket(10)),
        case(
            "LlamaIndex",
            clients.openai_like,
            lambda: SlidingWindowRateLimiter(requests_per_minute=120),
        ),
    )


async def long_answer() -> None:
    """Five short requests while an answer of 190,000 characters is scored."""
    dice = random.Random(0)
    words = ["depot", "river", "council", "harbour", "museum", "valley", "school", "bridge"]

    def essay(sentences: int) -> str:
        return " ".join(
            "The {} by the {} opened in {}.".format(*dice.sample(words, 2), dice.randrange(2000))
            for _ in range(sentences)
        )

    for delay in (0.3, 0):
        short, long = [essay(1) for _ in range(4)], [essay(4600) for _ in range(4)]
        replies = {"Short?": iter(short * 99), "Long?": iter(long * 9)}

        async def model(prompt: str, replies=replies, delay=delay) -> str:
            await asyncio.sleep(delay)
            return next(replies[prompt])

        app = guard(model, reviewer=False, clarify=False, max_samples=3)

        async def five(app=app) -> float:
            began = time.perf_counter()
            await asyncio.gather(*(app("Short?") for _ in range(5)))
            return time.perf_counter() - began

        await five()
        alone = statistics.median([await five() for _ in range(5)])
        scoring = asyncio.create_task(app("Long?"))
        await asyncio.sleep(delay + 0.2)
        beside = [await five() for _ in range(5)]
        assert not scoring.done(), "the long answer was scored too soon to be in the way"
        await scoring
        print(
            f"a model that takes {delay} s: {statistics.median(beside) / alone:.2f} times the "
            f"{alone:.2f} s alone, the slowest {max(beside) / alone:.2f}"
        )


_EXITING = """
import sys, time
from langchain_openai import ChatOpenAI
from semvol_guard import guard, warm_up
warm_up()
model = ChatOpenAI(model="small", base_url=sys.argv[1], api_key="none", temperature=0)
(guard(model, timeout=0.5) if sys.argv[2] == "guarded" else model).invoke("Who?")
print(time.time())
"""


async def at_exit() -> None:
    def seconds(url: str, kind: str) -> float:
        done = subprocess.run(
            [sys.executable, "-c", _EXITING, url, kind], capture_output=True, check=True
        )
        return time.time() - float(done.stdout)

    with ProviderServer(RIGHT, fault=on_samples(HANG)) as server:
        runs = [
            [seconds(server.openai_url, kind) for kind in ("plain", "guarded")] for _ in range(3)
        ]
    plain, guarded = map(statistics.median, zip(*runs, strict=True))
    print(f"exit with hung samples: {guarded:.2f} s, against {plain:.2f} s unguarded")


MEASURES = {
    each.__name__: each for each in (large_prompt, busy, burst, rate_limiter, long_answer, at_exit)
}


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measures", nargs="*", help=f"of {', '.join(MEASURES)}; all by default")
    names = parser.parse_args().measures or list(MEASURES)
    if unknown := set(names) - MEASURES.keys():
        parser.error(f"there is no measure {min(unknown)!r}; choose from {', '.join(MEASURES)}")
    warm_up()
    for name in names:
        await MEASURES[name]()


if __name__ == "__main__":
    asyncio.run(main())
