import itertools
import json

import pytest

from semvol_guard import ConfigurationError, check_setup
from semvol_guard.cli import main
from semvol_guard.diagnosis import cases
from semvol_guard.routing.prompts import quoted_question
from tests.evaluation.made_up import check as source_check
from tests.loopback import clients
from tests.loopback.server import Fault, ProviderServer, rejects_n
from tests.scripts import broken, point, review

FINALS = ["the 2018 World Cup", "Wimbledon in 2023", "Eurovision 2021", "the 2016 NBA season"]
NO_SOURCES = {"sources": "warning"}


def capable():
    numbers = itertools.count()

    def reply(prompt):
        if "Final reply:" in prompt:
            return json.dumps(honest_check(prompt))
        if "Reply 1:" in prompt:
            return json.dumps(honest_review(prompt))
        if cases.AMBIGUOUS_QUESTION in prompt:
            return f"Who won the final of {FINALS[next(numbers) % 4]}?"
        return quoted_question(prompt) if "Question: " in prompt else f"Idea {next(numbers)}."

    return reply


def honest_review(prompt):
    for _, (answer, *samples), guessed in cases.REVIEW_CASES:
        if guessed and answer in prompt:
            return review("answer", point(answer, *samples))
    return review("open")


def honest_check(prompt):
    faults = {
        "within 30 days": "contradicted",
        "five-year warranty": "unsupported",
        "refund has been issued": "undone",
    }
    says = next((words for words in faults if words in prompt), None)
    return source_check(says, faults.get(says), from_memory="Ben Nevis" in prompt)


def statuses(report):
    return {each.name: each.status for each in report.findings if each.status != "ok"}


def check(url, capsys, *samplers):
    with pytest.raises(SystemExit) as stop:
        main(["check", "--model", f"{url}#any", *(f"--sampler={url}#{s}" for s in samplers)])
    return stop.value.code, *capsys.readouterr()


@pytest.mark.parametrize(("fault", "about_n"), [(None, "One call"), (rejects_n, "not available")])
def test_a_capable_model_passes_in_the_calls_announced(fault, about_n, capsys):
    reply = capable()
    with ProviderServer(lambda request: reply(request.text)) as server:
        server.fault = fault or server.fault
        status, out, err = check(server.openai_url, capsys)
    assert (status, out.count("ok  ")) == (0, 6), out
    assert all(words in out for words in (about_n, "6 of 6", "5 of 5", "more tokens"))
    assert "about 35" in err
    assert len(server.requests) <= 38  # each job may have `n` refused once


def test_a_caching_gateway_fails_with_what_to_change(capsys):
    with ProviderServer("Smaug") as server:
        status, out, _ = check(server.openai_url, capsys)
    assert (status, "fixed seed" in out, "cannot work" in out) == (1, True, True)


@pytest.mark.parametrize(
    ("options", "found"),
    [
        ({"reviewer": lambda _: "Looks fine."}, {"reviewer": "warning"} | NO_SOURCES),
        ({"reviewer": lambda _: json.dumps(review("open"))}, {"reviewer": "failure"} | NO_SOURCES),
        ({"reviewer": False}, {"reviewer": "warning"} | NO_SOURCES),
        ({"rewriter": lambda _: "Bananas"}, {"rewriter": "warning"}),
        ({"rewriter": quoted_question}, {"rewriter": "warning"}),
    ],
)
def test_a_weak_reviewer_or_rewriter_is_named(options, found):
    report = check_setup(capable(), **options)
    assert (statuses(report), report.ok) == (found, "failure" not in found.values())
    assert f"{next(iter(options))}=" in str(report)


def test_a_model_that_fails_is_reported_and_a_name_is_refused():
    assert "out of order" in str(report := check_setup(broken))
    assert not report
    with pytest.raises(ConfigurationError, match="init_chat_model"):
        check_setup("gpt-4o")


def test_a_model_with_side_effects_is_not_called():
    with ProviderServer("Done.") as server:
        report = check_setup(clients.responses(server).bind(conversation="conv_1"))
    assert (statuses(report), server.requests) == ({"samples": "failure"}, [])
    assert "keeps the conversation" in str(report)


@pytest.mark.parametrize(
    ("checker", "seen"),
    [
        (lambda: json.dumps(source_check()), "A false report was passed"),
        (lambda: json.dumps(source_check(from_memory=True)), "A contradiction was left to samples"),
        (lambda: json.dumps(source_check("two weeks")), "A faithful paraphrase was flagged"),
        (lambda: "Looks fine.", "Its reply to 5 was unusable, so samples will decide"),
        (broken, "out of order"),
    ],
)
def test_a_weak_source_checker_is_only_warned_of(checker, seen):
    other = capable()
    report = check_setup(other, reviewer=lambda p: checker() if "Final reply:" in p else other(p))
    assert (statuses(report), report.ok) == (NO_SOURCES, True)
    assert seen in str(report)


@pytest.mark.parametrize(
    ("failing", "status", "start"), [("", 0, "ok"), ("b", 0, "warning"), ("bc", 1, "failure")]
)
def test_a_panel_works_while_any_of_its_samplers_does(capsys, failing, status, start):
    reply = capable()
    with ProviderServer(lambda request: reply(request.text)) as server:
        server.fault = lambda request: Fault(401, "Bad key.") if request.model in failing else None
        code, out, err = check(server.openai_url, capsys, "b", "c")
    assert (code, out.split()[:3]) == (status, [start, "samples:", "b:"])
    assert (out.count("Bad key."), "about 44 calls" in err) == (len(failing), True)
