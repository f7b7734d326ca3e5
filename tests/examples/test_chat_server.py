"""The example chatbot, run by uvicorn as its docstring says, against a loopback provider."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from tests.loopback.scripts import BIG, RIGHT, is_review, is_rewrite, on_samples, wait_until
from tests.loopback.server import CUT, HANG, ProviderServer
from tests.scripts import FIRST, GUESSES, QUESTION

EXAMPLES = Path(__file__).parents[2] / "examples"
KNOWN = "What is the capital of France?"
CORRECTED = f"{FIRST}\n\nCorrection: {RIGHT}"


def provider_reply():
    guesses = iter(GUESSES * 10)

    def reply(request):
        if is_review(request) or is_rewrite(request):
            return "Pardon?"
        if request.question == KNOWN:
            return "It is Paris."
        return RIGHT if request.model == BIG else FIRST if request.stream else next(guesses)

    return reply


@pytest.fixture(scope="module")
def running():
    with ProviderServer(provider_reply()) as provider, socket.socket() as listening:
        listening.bind(("127.0.0.1", 0))
        listening.listen()
        settings = {
            "OPENAI_BASE_URL": provider.openai_url,
            "OPENAI_API_KEY": "none",
            "CHAT_MODEL": "openai:small-model",
            "STRONGER_MODEL": f"openai:{BIG}",
        }
        command = ["uvicorn", "chat_server:app", "--app-dir", EXAMPLES, "--fd", listening.fileno()]
        url = f"http://127.0.0.1:{listening.getsockname()[1]}"
        with subprocess.Popen(
            [sys.executable, "-m", *map(str, command)],
            env=os.environ | settings,
            pass_fds=[listening.fileno()],
        ) as process:
            listening.close()  # so that a server which fails to start refuses the connection
            try:
                with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
                    yield client, provider
            finally:
                process.kill()
    assert provider.rejections == []


@pytest.fixture
def client(running):
    return running[0]


@pytest.fixture
def provider(running):
    yield running[1]
    running[1].fault = None


def say(client, chat, message):
    """The text that was shown, and the last line."""
    response = client.post(f"/chats/{chat}", json={"message": message}).raise_for_status()
    *pieces, last = map(json.loads, response.text.splitlines())
    return "".join(piece["text"] for piece in pieces), last


def test_a_sure_reply_has_a_brief_verdict(client):
    shown, last = say(client, "sure", KNOWN)
    assert (shown, last["verdict"]["route"]) == ("It is Paris.", "pass")
    assert "Paris" not in json.dumps(last)


def test_a_guess_is_corrected_and_remembered_as_it_was_shown(client, provider):
    shown, last = say(client, "guess", QUESTION)
    assert (shown, last["verdict"]["route"]) == (CORRECTED, "escalate")
    assert client.get("/chats/guess").json() == [
        {"role": "human", "text": QUESTION},
        {"role": "ai", "text": CORRECTED},
    ]
    say(client, "guess", KNOWN)
    assert ("assistant", CORRECTED) in provider.requests[-1].turns


def test_words_come_before_the_samples_and_leaving_hangs_up_on_them(client, provider):
    provider.fault = on_samples(HANG)
    with client.stream("POST", "/chats/left", json={"message": KNOWN}) as response:
        lines, shown = response.iter_lines(), ""
        while shown != "It is Paris.":
            shown += json.loads(next(lines))["text"]
        wait_until(lambda: provider.in_flight)
    wait_until(lambda: not provider.in_flight)
    assert [each["text"] for each in client.get("/chats/left").json()] == [KNOWN, shown]


def test_a_failure_is_told_in_the_stream(client, provider):
    provider.fault = lambda request: CUT if request.stream else None
    shown, last = say(client, "cut", KNOWN)
    assert (shown, list(last)) == ("It is Pa", ["error"])
    assert [each["text"] for each in client.get("/chats/cut").json()] == [KNOWN, shown]


def test_bad_requests_are_refused(client):
    assert client.post("/chats/blank", json={"message": " "}).status_code == 422
    assert client.get("/chats/blank").status_code == 404
