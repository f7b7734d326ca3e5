"""What `report` prints."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from semvol_guard.core.usage import Spending
from semvol_guard.files.labels import id_of
from semvol_guard.files.rows import read_rows
from tests.reporting.made_up import call, dispute, row, write

FORMATS = Path(__file__).parents[1] / "formats"
ANSWER = "You have 30 days."
DOUBTED = {"answer": ANSWER, "disputes": [dispute(ANSWER, "30 days")]}
LEFT_OUT = {"reason": "Not checked, because the `when` option left it out."}


def failed(message):
    return {"errors": (f"the review failed (TimeoutError: {message})",)}


ROWS = [
    row("a", 0.1, seconds=1),
    row("b", 0.9, route="escalate", seconds=2, minute=90, **DOUBTED),
    {"version": 1, "id": "b", "question": "How long?", "rewrites": ["To return?", "To pay?"]},
    row("c", 0.5, samples=["x", "y"], seconds=3),
    call("d", 0.0, seconds=4),
    call("e", 0.8, route="abstain", seconds=5),
    call("f", 0.8, route="pass", seconds=6),
    call("g", None, route="skip", verdict=LEFT_OUT, spent=(), seconds=0),
    row("h", None, verdict={"limits": ("timeout",)}, spent=(), seconds=7),
    row("i", None, verdict=failed("a secret"), spent=(), seconds=8),
    row("j", None, verdict=failed("another"), spent=(), seconds=9, minute=-5),
]


def test_each_request_is_counted_once_with_its_cause(summary):
    found = summary(ROWS)
    endings = ["requests", "passed", "flagged", "stopped", "unscored", "skipped", "no_verdict"]
    assert [found[name] for name in endings] == [10, 2, 2, 2, 3, 1, 0]
    assert found["checked"] == {"answers": 3, "tool_calls": 3}
    assert found["why"] == {
        "flagged": {"contradicted": 1, "scattered": 1},
        "stopped": {"unsupported": 2},
        "unscored": {"The review failed (TimeoutError)": 2, "timeout": 1},
        "skipped": {"The when option left it out": 1},
    }
    assert found["then"] == {
        "flagged": {"escalate": 1, "flag": 1},
        "stopped": {"abstain": 1, "made": 1},
    }
    assert found["seconds"] == {"median": 5, "p95": pytest.approx(8.6)}
    assert (found["first"][:16], found["last"][:16]) == ("2026-03-01T23:55", "2026-03-02T01:30")
    assert found["notes"] == []


def test_the_text_says_the_same(run):
    lines = [" ".join(line.split()) for line in run(rows=ROWS)[1].splitlines()]
    assert {
        "Requests: 10, 2026-03-01 23:55 to 2026-03-02 01:30 UTC",
        "Flagged 2 20.0% the first answer was in doubt",
        "why 1 Contradicts its sources",
        "then 1 A stronger model answered",
        "why 2 Has a value that nobody supplied",
        "1 The time limit was reached",
        "Time added: median 5.00 s, 95% within 8.60 s",
        "Source check 6 600 60 $0.06",
    } <= set(lines)


def test_rare_causes_are_summed_up(summary):
    rows = [row(f"r{n}", None, verdict={"errors": (f"step {n} failed",)}) for n in range(30)]
    why = summary(rows)["why"]["unscored"]
    assert (len(why), why["other"]) == (9, 22)


def test_a_model_with_no_price_is_never_free(run, summary):
    spent = (Spending("sample", "big", 3, 900, 30, 0.5), Spending("review", "new", 1, 200, 20))
    found = summary([row("a", spent=spent), row("b", spent=spent[:1])])
    assert (found["added"]["cost"], found["added"]["known_cost"]) == (None, 1.0)
    assert [found["added"][name] for name in ("calls", "input_tokens")] == [7, 2000]
    assert {name: bill["cost"] for name, bill in found["by_model"].items()} == {
        "big": 1,
        "new": None,
    }
    assert list(found["by_check"]) == ["sample", "review"]
    out = run("log.jsonl")[1]
    assert all(words in out for words in ("over $1.00", " unknown\n", "no known price: new"))


def test_a_log_that_cannot_hold_tool_calls_says_so(summary):
    assert "log_all=True" in summary([row("a")])["notes"][0]
    (note,) = summary([row("a", shadow=True), row("b")])["notes"]
    assert note.startswith("1 of the 2 requests were only watched")


def test_older_logs_open_and_say_what_they_lack(summary, tmp_path):
    old = [FORMATS / "recording_v1.jsonl", FORMATS / "recording_v1_reviewed.jsonl"]
    found = summary([row("a")], f"{old[0]} {old[1]} --labels {FORMATS / 'labels_v1.jsonl'}")
    assert (found["requests"], found["no_verdict"], found["passed"]) == (6, 5, 1)
    assert "5 of the 6 requests" in found["notes"][0]
    assert "no time, score, verdict or cost" in found["notes"][0]
    assert (found["labels"]["right"], found["labels"]["wrong"]) == (1, 1)


@pytest.mark.parametrize(
    "context", [None, "Rules.", ["One.", "Two."], [{"role": "user", "content": "Hi"}]]
)
@pytest.mark.parametrize(
    "question",
    ["Why?", [{"role": "system", "content": "Be brief."}, {"role": "user", "content": "Why?"}]],
)
def test_an_older_row_has_the_id_that_calibrate_gives_it(summary, question, context):
    old = {"prompt": question, "response": 42, "samples": ["41"], "passages": context}
    Path("l.csv").write_text(f"id,label\n{id_of(next(read_rows([old])))},wrong\n")
    assert summary([old], "--labels l.csv")["labels"]["wrong"] == 1


def test_labels_are_joined_and_conflicts_named(run):
    Path("ann.csv").write_text("id,label\na,wrong\nb,wrong\nc,right\nd,right\nh,wrong\nzz,right\n")
    Path("bo.csv").write_text("id,label\nd,wrong\n")
    _, out, err = run("--labels ann.csv --labels bo.csv", ROWS)
    assert "Labels: 1 right, 3 wrong, 1 in conflict" in out
    assert "Wrong answers caught: 1 of 2 (50%)" in out
    assert "Right answers flagged: 1 of 1 (100%)" in out
    assert "d (right in ann.csv, wrong in bo.csv)" in err
    assert "fit no row that was read: zz" in err


def test_several_logs_gzip_and_standard_input_give_one_summary(summary, tmp_path):
    whole = summary(ROWS)
    first, second, third = (write(tmp_path / f"{n}", ROWS[n : n + 5]) for n in (0, 4, 8))
    second.write_bytes(gzip.compress(second.read_bytes()))
    command = [sys.executable, "-m", "semvol_guard", "report", first, second, "-", "--json"]
    done = subprocess.run(command, input=third.read_bytes(), capture_output=True, check=True)
    assert json.loads(done.stdout) == whole
    assert b"repeat an earlier row's id are left out: 2" in done.stderr


def test_a_log_that_went_through_a_data_frame_gives_the_same(summary):
    rows = [*ROWS, row("k", 0.7, shadow=True), row("l", shadow=False)]
    whole = summary(rows)
    frame = pd.read_json("log.jsonl", lines=True)
    frame.to_csv("log.csv")
    frame.to_json("again.jsonl", orient="records", lines=True)
    assert summary(line="log.csv") == summary(line="again.jsonl") == whole


def test_a_cut_line_costs_that_row_and_a_warning(run, tmp_path):
    lines = [json.dumps(row(name)) for name in "abc"]
    Path("cut.jsonl").write_text(f"{lines[0]}\n{lines[1][:150]}\n{lines[2]}\n{lines[1][:40]}")
    status, out, err = run("cut.jsonl")
    assert (status, out.split(",")[0]) == (0, "Requests: 2")
    assert "line 2" in err


def test_a_name_cannot_command_the_terminal(run):
    spent = (Spending("x\nFlagged 0", "\x1b[2Jbig\nStopped 9\u202e", 1, 1, 1),)
    out = run(rows=[row("a", None, spent=spent, verdict={"errors": ("\x1b]0;title\x07",)})])[1]
    assert not {"\x1b", "\x07", "\u202e"} & set(out)
    assert "\nStopped 9" not in out
    assert "\nFlagged 0" not in out


@pytest.mark.parametrize(
    ("rows", "line", "message"),
    [
        ([], "", "There are no requests in log.jsonl"),
        (None, "missing.jsonl", "Cannot read missing.jsonl"),
        ([{"id": "a", "label": "wrong"}], "", "give label files as --labels"),
        ([row("a"), row("b", version=2)], "", "line 2: the row has format version 2"),
        ([row("a") | {"verdict": {"version": 9}}], "", "line 1: This verdict has format version 9"),
        ([row("a", time="Tuesday")], "", "line 1: the row is damaged (Invalid isoformat"),
        ([row("a") | {"spent": [{"calls": "many"}]}], "", "damaged (purpose: Field required)"),
        ([row("a", route="Pass")], "", "damaged (route: Input should be 'pass', "),
        ([row("a")], "--out other.jsonl", "must end in .html"),
        ([row("a")], "--out nowhere/page.html", "there is no folder nowhere"),
    ],
)
def test_bad_input_gets_a_clear_error(run, rows, line, message):
    status, out, err = run(line, rows)
    assert (status, out) == (2, "")
    assert message in err


def test_the_page_is_private_and_a_failed_run_leaves_it_alone(run):
    err = run("--out page.html", ROWS)[2]
    assert "with 10 of 10 requests as cases. It holds your users' words" in err
    page = Path("page.html")
    before = page.read_bytes()
    assert page.stat().st_mode & 0o777 == 0o600
    assert run("--out page.html", [row("a"), {"no": "answer"}])[0] == 2
    assert page.read_bytes() == before
