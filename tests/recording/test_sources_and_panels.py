"""`record` on questions with passages, and with other models as its samplers."""

import json
import shutil
from collections import Counter
from pathlib import Path

import pytest

from semvol_guard import ConfigurationError, SemvolError, record
from semvol_guard.files.rows import read_rows
from semvol_guard.recording import asking
from semvol_guard.testing import ScriptedModel
from tests.cli.running import exit_status
from tests.evaluation.made_up import check
from tests.loopback.scripts import is_review
from tests.loopback.server import Fault, ProviderServer
from tests.recording.test_recording import echo

FORMATS = Path(__file__).parents[1] / "formats"
ASKED = [{"question": "How long?", "context": "Return it within 14 days."}, "Why?"]
SAID = ["30 days", "A month", "Soon", "Never"]


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setattr(asking, "RETRY_SECONDS", ())
    return tmp_path / "run.jsonl"


@pytest.mark.parametrize(("written", "checks"), [(check("30 days"), 1), (None, 0)])
def test_source_checks_are_announced_made_and_stored(out, written, checks):
    model, told = ScriptedModel("30 days", samples=SAID, source_check=written), []
    record(ASKED, model, out, samples=3, concurrency=1, on_progress=lambda *a: told.append(a[0]))
    plan = f"8 calls, and up to 2 reviews{' and 1 source checks' * checks} by scripted."
    made = Counter(call.purpose for call in model.calls)
    assert told[0].endswith(plan)
    assert (made.total(), made["review"], made["sources"]) == (10 + checks, 2, checks)
    first, second = read_rows(out)
    assert (first.source_check or {}).get("claims") == (written and written["claims"])
    assert second.source_check is None


def test_a_failed_source_check_loses_neither_the_row_nor_its_review(out, caplog):
    settings = {"review": {"kind": "open", "points": []}, "source_check": ConnectionError("down")}
    record(ASKED[:1], ScriptedModel("30 days", samples=SAID, **settings), out, samples=3)
    [row] = read_rows(out)
    assert (row.review["kind"], row.source_check) == ("open", None)
    assert "is recorded with no source check" in caplog.text


def test_an_older_recording_is_added_to_as_it_was_begun(out):
    shutil.copy(FORMATS / "resumable_v1.jsonl", out)
    before = out.read_text()
    assert record(ASKED[:1], echo, out, samples=2).added == 1
    assert out.read_text().startswith(before)
    assert "source_check" not in out.read_text()


def test_a_stored_recording_of_a_panel_resumes_only_with_that_panel(out):
    shutil.copy(FORMATS / "recording_v1_sources.jsonl", out)
    model, *others = (
        ScriptedModel("14 days", model_name=name, source_check=check()) for name in "abc"
    )
    result = record([*ASKED, "New?"], model, out, samples=3, sampler=[model, *others])
    assert (result.added, result.kept) == (1, 2)
    with pytest.raises(ConfigurationError, match=r"samplers \['a', 'b', 'c'\], not None"):
        record(ASKED, model, out, samples=3)


def recorded(server, out, capsys, *samplers):
    questions = out.with_name("q.txt")
    questions.write_text("".join(f"Question {n}?\n" for n in range(8)))
    named = [word for name in samplers for word in ("--sampler", f"{server.openai_url}#{name}")]
    line = (
        f"record {questions} --model {server.openai_url}#a --out {out} --samples 5 --concurrency 1"
    )
    assert exit_status(*line.split(), *named) == 0
    return list(read_rows(out)), capsys.readouterr().err


def test_samplers_take_turns_in_the_calls_that_were_announced(out, capsys):
    with ProviderServer(lambda request: request.model) as server:
        rows, err = recorded(server, out, capsys, "a", "b", "c")
    assert {row.samples for row in rows} == {tuple("abcab")}
    assert [name[-1] for name in rows[0].sampled_by] == list("abcab")
    assert "32 calls (48 calls if" in err
    assert sum(not is_review(request) for request in server.requests) == 32


def test_a_sampler_that_fails_is_replaced_and_soon_left_alone(out, capsys):
    with ProviderServer(lambda request: request.model) as server:
        server.fault = lambda request: Fault(401, "Bad key.") if request.model == "b" else None
        rows, err = recorded(server, out, capsys, "a", "b", "c")
    assert (len(rows), {row.samples for row in rows}) == (8, {tuple("acaca")})
    assert err.count("Bad key.") == 1
    assert sum(request.model == "b" for request in server.requests) == asking.FAILURES_TO_STOP


def test_one_sampler_is_no_panel(out):
    record(["A?"], echo, out, samples=2, sampler=lambda prompt: "other", reviewer=False)
    row = json.loads(out.read_text())
    assert (row["samples"], "sampled_by" in row) == (["other"] * 2, False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": []}, "empty list"),
        ({"sampler": echo, "kind": "readings"}, "sampler is for answers"),
        ({"sampler": [ScriptedModel(ConnectionError("no route"))] * 2}, "no route"),
    ],
)
def test_samplers_that_cannot_serve_are_named(out, options, message):
    with pytest.raises(SemvolError, match=message):
        record(["A?"], echo, out, samples=2, **options)
