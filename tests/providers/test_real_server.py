"""The guard over llama.cpp's server and a real, very small model.

Samples are random, so each test asserts only what the model does all but always.
"""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Literal

import pytest
from pydantic import BaseModel

from semvol_guard import guard, watch
from semvol_guard.diagnosis.sampling import try_sampler
from semvol_guard.engine.caller import Caller
from tests.loopback import clients
from tests.loopback.scripts import achecked, checked

pytestmark = pytest.mark.live

UNKNOWABLE = "List twenty made-up names for a dragon, separated by commas."
SETTINGS = {"temperature": 0, "max_tokens": 12}
SAMPLES_ONLY = {"clarify": False, "reviewer": False}


@contextmanager
def serving(folder, *seed):
    log = folder / "log"
    command = [sys.executable, str(Path(__file__).parents[1] / "loopback/llama_server.py"), *seed]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with log.open("w") as errors, subprocess.Popen(command, stderr=errors, **pipes) as process:
        try:
            url = next((line.split()[1] for line in process.stdout if "serving http" in line), None)
            assert url, log.read_text()
            yield SimpleNamespace(url=url, openai_url=f"{url}/v1")
        finally:
            process.kill()


@pytest.fixture(scope="module")
def llama(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("llama")) as server:
        yield server


def assert_scattered(verdict):
    assert (verdict.uncertainty, verdict.errors) == ("internal", ())
    assert len(set(verdict.internal.samples)) > 1
    assert verdict.usage.input_tokens and not verdict.usage.estimated


def test_a_seeded_greedy_model_keeps_its_answer_and_its_samples_vary(llama):
    model = clients.openai(llama, seed=1, **SETTINGS)
    output, verdict = checked(
        guard(model, **SAMPLES_ONLY, min_samples=4, max_samples=4), UNKNOWABLE
    )
    assert_scattered(verdict)
    assert (output.text, verdict.usage.calls) == (verdict.attempts[0].answer, 1)


async def test_more_samples_than_the_server_has_slots_are_drawn_singly(llama):
    model = guard(clients.openai(llama, **SETTINGS), **SAMPLES_ONLY, min_samples=5, max_samples=5)
    for calls in (6, 5):
        _, verdict = await achecked(model, UNKNOWABLE)
        assert_scattered(verdict)
        assert (len(verdict.internal.samples), verdict.usage.calls) == (5, calls)


def test_a_structure_that_the_server_enforces_passes(llama):
    class Capital(BaseModel):
        city: Literal["Paris"]

    model = guard(clients.openai(llama, temperature=0, max_tokens=100))
    output, verdict = checked(model.with_structured_output(Capital), "The capital of France?")
    assert (output.city, verdict.confident) == ("Paris", True)


def test_the_anthropic_protocol(llama):
    model = guard(clients.anthropic(llama, **SETTINGS), clarify=False, min_samples=4, max_samples=4)
    assert_scattered(checked(model, UNKNOWABLE)[1])


def test_a_llamaindex_stream(llama):
    llm = guard(clients.openai_like(llama, **SETTINGS), clarify=False, min_samples=4, max_samples=4)
    with watch() as verdicts:
        streamed = "".join(each.delta for each in llm.stream_complete(UNKNOWABLE))
    assert_scattered(verdicts[0])
    assert streamed == verdicts[0].attempts[0].answer


def test_check_finds_a_seed_on_the_server(llama, tmp_path):
    def samples(server):
        """Only the first trial, since the others take this model minutes."""
        return try_sampler(Caller(clients.openai(server, **SETTINGS)))

    assert samples(llama).status == "ok"
    with serving(tmp_path, "7") as seeded:
        assert "fixed seed" in samples(seeded).message
