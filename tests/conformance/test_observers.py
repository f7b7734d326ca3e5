"""One set of scenarios for every entry point that only watches."""

import importlib
import threading
from pathlib import Path

import pytest

from semvol_guard import ConfigurationError, set_enabled, watch
from semvol_guard.files.rows import read_rows
from semvol_guard.testing import ScriptedModel
from tests.scripts import (
    AMBIGUOUS,
    DOSE,
    DOSE_QUESTION,
    FIRST,
    GUESSES,
    QUESTION,
    READINGS,
    broken,
    guesses_a_dose,
    guessing,
    purposes,
    sure,
)

OBSERVERS = {
    name: entry
    for file in sorted(Path(__file__).parent.glob("observers_*.py"))
    for name, entry in importlib.import_module(f"tests.conformance.{file.stem}").OBSERVERS.items()
}
PATIENCE = 60


@pytest.fixture(params=OBSERVERS)
def build(request):
    return OBSERVERS[request.param]


@pytest.fixture
def run(build):
    def run(model, question=QUESTION, **options):
        told = []
        ask, handler = build(model, on_verdict=told.append, **options)
        with watch() as verdicts:
            text = ask(question)
            assert handler.flush(PATIENCE)
        assert (told, handler.dropped) == (verdicts, 0)
        return text, told

    return run


def test_a_confident_answer_is_scored_once_and_its_samples_never(run):
    model = sure()
    text, [verdict] = run(model)
    assert (text, verdict.route, verdict.confident) == ("Ada Okafor", "pass", True)
    assert (verdict.question, verdict.usage.calls) == (QUESTION, 3)
    assert purposes(model) == ["answer", "sample", "sample", "sample"]


def test_a_guess_is_flagged_and_served_whatever_the_options(run):
    strong, searches = sure(), []
    text, [verdict] = run(
        guessing(), retriever=searches.append, escalate_to=strong, on_uncertain="raise"
    )
    assert (text, verdict.route, verdict.uncertainty) == (FIRST, "flag", "internal")
    assert (strong.calls, searches) == ([], [])


def test_an_ambiguous_question_is_reported_not_asked(run):
    text, [verdict] = run(guessing(readings=READINGS), AMBIGUOUS)
    assert (text, verdict.route, verdict.uncertainty) == (FIRST, "flag", "external")
    assert set(verdict.options) == set(READINGS)


def test_nothing_waits_and_a_full_queue_drops(build, caplog):
    entered, release, told = threading.Event(), threading.Event(), []

    def held(verdict):
        entered.set()
        release.wait(PATIENCE)
        told.append(verdict)

    ask, handler = build(sure(), on_verdict=held, max_queue=2, max_concurrency=1)
    try:
        ask(QUESTION)
        assert entered.wait(PATIENCE)
        assert [ask(QUESTION) for _ in range(5)] == ["Ada Okafor"] * 5
        assert (told, handler.dropped, handler.flush(0.01)) == ([], 3, False)
    finally:
        release.set()
    assert handler.flush(PATIENCE)
    assert len(told) == 3
    assert "dropped" in caplog.text


def test_sample_rate_checks_a_share(build):
    told = []
    ask, handler = build(sure(), sample_rate=0.5, on_verdict=told.append, when=lambda _: False)
    for _ in range(30):
        ask(QUESTION)
    assert handler.flush(PATIENCE)
    assert 0 < len(told) < 30


def test_a_rate_of_zero_and_the_switch_cost_nothing(run):
    unsampled, switched_off = guessing(), guessing()
    assert run(unsampled, sample_rate=0) == (FIRST, [])
    set_enabled(False)
    try:
        assert run(switched_off) == (FIRST, [])
    finally:
        set_enabled(True)
    assert purposes(unsampled) == purposes(switched_off) == ["answer"]


def test_failed_samples_are_unknown(run):
    text, [verdict] = run(ScriptedModel(FIRST, samples=[RuntimeError("down")]), on_error="raise")
    assert (text, verdict.uncertainty, verdict.confident) == (FIRST, "unknown", False)
    assert "down" in verdict.reason


def test_a_failed_on_verdict_harms_nothing(build):
    model = sure()
    ask, handler = build(model, on_verdict=broken)
    assert [ask(QUESTION), handler.flush(PATIENCE), ask(QUESTION)] == [
        "Ada Okafor",
        True,
        "Ada Okafor",
    ]
    assert handler.flush(PATIENCE)
    assert purposes(model).count("sample") == 6


def test_a_failed_call_is_raised_and_not_sampled(build):
    model = ScriptedModel(ConnectionError("provider is down"))
    ask, handler = build(model)
    with pytest.raises(ConnectionError, match="provider is down"):
        ask(QUESTION)
    assert handler.flush(PATIENCE)
    assert purposes(model) == ["answer"]


def test_limits(run):
    _, [verdict] = run(sure(), token_budget=1)
    assert (verdict.uncertainty, verdict.limits) == ("unknown", ("token_budget",))
    _, [verdict] = run(sure(), sampler=sure(delay=0.5), timeout=0.01)
    assert (verdict.uncertainty, verdict.limits) == ("unknown", ("timeout",))


def test_log_to_writes_rows_that_the_commands_read(run, tmp_path):
    run(guessing(), log_to=tmp_path / "log.jsonl")
    answer, question = read_rows(tmp_path / "log.jsonl")
    assert (answer.question, answer.answer) == (QUESTION, FIRST)
    assert set(answer.samples) >= set(GUESSES[:3])
    assert list(question.rewrites) == [QUESTION] * 5


@pytest.mark.parametrize("options", [{"sample_rate": 2}, {"max_queue": 0}, {"treshold": 0.3}])
def test_bad_options(build, options):
    with pytest.raises(ConfigurationError, match=next(iter(options))):
        build(sure(), **options)


def test_a_served_answer_is_reviewed_and_the_review_never(run):
    model = guesses_a_dose()
    text, [verdict] = run(model, DOSE_QUESTION, on_uncertain="caveat", clarify=False)
    assert (text, verdict.route, verdict.internal.disputes[0].text) == (DOSE, "flag", "800 mg")
    assert purposes(model) == ["answer", "review", "sample", "sample", "sample"]
