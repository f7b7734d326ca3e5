import itertools
import json
import os
import re
import subprocess
import sys

import pytest

from semvol_guard import Verdict
from semvol_guard.cli import demo
from semvol_guard.routing.prompts import quoted_question
from tests.cli.running import exit_status
from tests.evaluation.made_up import check
from tests.loopback.scripts import is_source_check
from tests.loopback.server import Fault, ProviderServer
from tests.scripts import ACTORS, AMBIGUOUS, GUESSES, PASSAGE, QUESTION


def guesser(knows):
    guesses = itertools.cycle(GUESSES)

    def reply(request):
        if "Reply with the question alone" in request.text:
            return quoted_question(request.text)
        return next((said for text, said in knows.items() if text in request.text), next(guesses))

    return reply


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def run(*arguments):
        return exit_status(*arguments), *capsys.readouterr()

    return run


@pytest.fixture
def server():
    with ProviderServer(guesser({PASSAGE: "Ada Okafor", **ACTORS})) as running:
        running.name = f"{running.openai_url}#small"
        yield running


@pytest.fixture
def docs(tmp_path):
    (tmp_path / "company.txt").write_text(PASSAGE, encoding="utf-16")
    (tmp_path / "films.md").write_text("\n\n".join(ACTORS))
    return tmp_path


def test_ask_shows_the_guesses_the_file_and_the_reply(run, server, docs):
    status, out, err = run("ask", QUESTION, "--model", server.name, "--docs", docs)
    assert (status, err) == (0, "")
    assert sum(f"1 x {guess}" in out for guess in GUESSES) >= 3
    assert re.search(r"unsure: score.*from company\.txt.* sure: score 0\.00", out, re.DOTALL)
    assert "Route     retrieve" in out
    assert out.endswith("Reply     Ada Okafor\n")


def test_ask_sends_an_ambiguous_question_back_as_json(run, server, docs):
    status, out, _ = run("ask", AMBIGUOUS, "--model", server.name, "--docs", docs, "--json")
    result = json.loads(out)
    assert (status, Verdict.from_dict(result["verdict"]).route) == (0, "clarify")
    assert all(actor in result["reply"] for actor in ACTORS.values())


def test_ask_escalates_past_a_model_that_fails(run, server):
    server.fault = lambda request: Fault(401, "Bad key.") if request.body["model"] == "b" else None
    with ProviderServer("Ada Okafor") as strong:
        stronger = ["--escalate-to", f"{server.openai_url}#b"]
        stronger += ["--escalate-to", f"{strong.openai_url}#c"]
        status, out, err = run("ask", QUESTION, "--model", server.name, *stronger)
    assert status == 0
    assert "Escalate  c: Ada Okafor" in out
    assert "Bad key." in " ".join(out.split())
    assert "Traceback" not in err


def test_ask_sets_each_claim_beside_its_source_and_shows_the_revision(run, server, tmp_path):
    def reply(request):
        if not is_source_check(request):
            return "You have 14 days." if "30 days" in request.text else "30 days, post-free."
        if "You have 14 days." in request.text:
            return json.dumps(check())
        invented = {"says": "post-free", "status": "unsupported", "sure": 8}
        return json.dumps(check() | {"claims": [*check("30 days")["claims"], invented]})

    server.reply = reply
    (tmp_path / "returns.txt").write_text('Return "Ridge" boots within 14 days.')
    flags = "--docs", tmp_path, "--docs-first", "--revise"
    status, out, _ = run("ask", "When must I return my boots?", "--model", server.name, *flags)
    assert status == 0
    assert "within 14 days" in server.requests[0].text
    assert (
        "Claim     30 days (contradicted)\n"
        "Source    within 14 days (returns.txt)\n"
        "Claim     post-free (unsupported)\n"
        "Source    nothing in the material backs it\n"
        "Revise    small: You have 14 days.\n"
    ) in out
    assert "Route     revise" in out


def test_ask_says_when_no_passage_is_near(run, server, docs):
    server.reply = "Salt"
    status, _, err = run(
        "ask", "What is NaCl?", "--model", server.name, "--docs", docs, "--docs-first"
    )
    assert (status, "No passage is near enough" in err) == (0, True)


def test_ask_names_what_each_sampler_said_and_replaces_one_that_fails(run, server):
    server.reply = lambda request: {"b": "Lima", "c": "Quito"}.get(request.model, "Oslo")
    server.fault = lambda request: Fault(401, "Bad key.") if request.model == "d" else None
    samplers = [f"--sampler={server.openai_url}#{name}" for name in "bcd"]
    _, out, _ = run("ask", "Where?", "--model", server.name, *samplers)
    said = re.findall(r"(\d) x (\w): (\w+)", out)
    assert [each[1:] for each in said] == [("b", "Lima"), ("c", "Quito")]
    assert sum(int(each[0]) for each in said) == 3


def test_an_answer_that_could_not_be_scored_says_so(run, server):
    server.fault = lambda request: Fault(403, "No.") if request.temperature else None
    status, out, _ = run("ask", QUESTION, "--model", server.name)
    assert status == 0
    assert "not scored\nRoute     flag" in out


def test_text_stays_text_and_fits_the_width(run, server):
    server.reply = "[red]a[/b] :smile: \x1b[2J\x07\u202e " + "long" * 60 + " 長" * 60 + "\nend"
    _, out, _ = run("ask", "[/x] \x1b]0;title\x07?", "--model", server.name)
    assert "Question  [/x] \\x1b]0;title\\x07?" in out
    assert "Reply     [red]a[/b] :smile: \\x1b[2J\\x07\\u202e" in out
    assert not re.search("[\x1b\x07\u202e]", out)
    assert max(len(line) + line.count("長") for line in out.splitlines()) == 80
    assert out.endswith("end\n")


def test_a_pipe_that_takes_only_ascii(server):
    server.reply = "Zoë 長" * 40
    command = [sys.executable, "-m", "semvol_guard", "ask", "Who?", "--model", server.name]
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, env=environment, capture_output=True, check=True)
    assert b"Zo\\xeb \\u9577" in done.stdout


@pytest.mark.parametrize("status", [401, 404, 500])
def test_an_error_of_the_model_is_one_message(run, server, status):
    server.fault = lambda request: Fault(status, "Out of order.")
    code, out, err = run("ask", QUESTION, "--model", server.name)
    assert (code, out) == (2, "")
    assert re.search(f"^Error: The model {server.name} did not answer.*Out of order", err, re.M)
    assert "Traceback" not in err


def test_bad_input_is_refused_before_any_call(run, server, tmp_path):
    for arguments, message in [
        ([" "], "question is empty"),
        (["caf\udce9?"], "not valid UTF-8"),
        ([QUESTION, "--docs", tmp_path], "found no text"),
        ([QUESTION, "--docs", tmp_path / "gone"], "no folder or file"),
        ([QUESTION, "--docs-first"], "--docs FOLDER"),
        ([QUESTION, "--escalate-to", ""], "name is empty"),
    ]:
        status, out, err = run("ask", *arguments, "--model", server.name)
        assert (status, out) == (2, "")
        assert message in err
    assert server.requests == []


@pytest.fixture
def seeded():
    import torch

    torch.manual_seed(0)


@pytest.mark.live
def test_ask_with_a_local_model(run, docs, seeded):
    status, out, _ = run("ask", QUESTION, "--model", demo.SMALL, "--docs", docs, "--json")
    result = json.loads(out)
    assert (status, result["verdict"]["route"]) == (0, "retrieve")
    assert "Ada Okafor" in result["reply"]


@pytest.mark.live
def test_the_demo_shows_every_route(run, seeded):
    status, out, _ = run("demo")
    assert status == 0
    routes = re.findall(r"^Route +(\w+)", out, re.MULTILINE)
    # The small model is now and then unsure of the follow-up, and threads reorder seeded draws.
    assert routes.pop(3) in ("retrieve", "escalate")
    assert routes == ["pass", "retrieve", "clarify", "escalate"]
    for answer in ("positive", "Ada Okafor", "Andrew Garfield", "banana"):
        assert f"Reply     {answer}" in out
    assert max(map(len, out.splitlines())) <= 80


def test_the_demo_reports_what_happened_and_not_what_usually_does(run, server, monkeypatch):
    server.reply = "Always the same"
    monkeypatch.setattr(demo, "SMALL", server.name)
    monkeypatch.setattr(demo, "STRONGER", server.name)
    _, out, _ = run("demo")
    assert re.findall(r"^Route +(\w+)", out, re.MULTILINE) == ["pass"] * 4
    assert out.count("most runs take the route") == 3
