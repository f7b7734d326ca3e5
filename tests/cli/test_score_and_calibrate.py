import json
import subprocess
import sys
import threading

import pytest

from semvol_guard import Calibration, score, score_query
from semvol_guard.scoring.scorer import Scorer
from tests.calibration.made_up import answer_rows, question_rows, write_rows
from tests.calibration.replaying import replay
from tests.cli.running import exit_status

COMMAND = [sys.executable, "-m", "semvol_guard"]
ROWS = answer_rows(40)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_rows(tmp_path / "rows.jsonl", ROWS)

    def run(line):
        return exit_status(*line.split()), *capsys.readouterr()

    return run


def lines(out):
    return [json.loads(line) for line in out.splitlines()]


def printed(scores):
    return [
        {"score": s.value, "uncertain": s.uncertain, "samples_used": len(s.samples)}
        | {name: s.to_dict()[name] for name in ("kind", "reviewed", "disputes", "against")}
        for s in scores
    ]


@pytest.mark.parametrize(("scorer", "count"), [("default", 99), ("default", 4), ("paper", 99)])
def test_score_prints_what_the_functions_give(run, tmp_path, scorer, count):
    (asked,) = question_rows(1)
    write_rows(tmp_path / "mixed.jsonl", [*ROWS[:5], asked])
    expected = [score(r["answer"], r["samples"][:count], r["question"], scorer) for r in ROWS[:5]]
    rewrites, answers = asked["rewrites"][:count], asked["rewrite_answers"][:count]
    expected.append(score_query(asked["question"], rewrites, scorer, answers=answers))
    status, out, err = run(f"score mixed.jsonl --scorer {scorer} --samples {count}")
    assert (status, lines(out), err) == (0, printed(expected), "")


def test_adaptive_replays_the_stopping_rule(run):
    expected = printed(replay(Scorer(), r["answer"], r["samples"], r["question"]) for r in ROWS)
    assert lines(run("score rows.jsonl --adaptive")[1]) == expected


def test_a_question_that_the_guard_would_not_score_keeps_its_line(run, tmp_path):
    write_rows(tmp_path / "q.jsonl", [{"question": "Who wrote Emma?", "rewrites": ["Austen"] * 5}])
    unscored = {
        "score": None,
        "uncertain": None,
        "samples_used": 0,
        "kind": None,
        "reviewed": False,
        "disputes": [],
        "against": None,
    }
    assert lines(run("score q.jsonl --adaptive")[1]) == [unscored]


def test_score_reproduces_what_calibrate_reports(run):
    status, out, _ = run("calibrate rows.jsonl --out c.json --min-samples 4 --max-samples 6")
    assert status == 0
    assert "flagging everything" in out
    assert "cross-validated calibration error" in out
    part = Calibration.load("c.json").answers
    scored = lines(run("score rows.jsonl --calibration c.json --adaptive")[1])
    assert sum(line["uncertain"] for line in scored) / 40 == part.report["flagged"]
    assert sum(line["samples_used"] for line in scored) / 40 == part.report["mean_samples"]
    assert all(line["probability"] == part.probability(line["score"]) for line in scored)
    status, _, err = run("score rows.jsonl --calibration c.json --scorer paper")
    assert (status, "scorer='default'" in err) == (2, True)


@pytest.mark.parametrize("goal", ["--target median", "--flag-rate 0.2", "--max-error 0.45"])
def test_each_goal_is_summarised(run, goal):
    status, out, _ = run(f"calibrate rows.jsonl --out c.json {goal}")
    assert status == 0
    assert f"{Calibration.load('c.json').answers.threshold:.4g}" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("score gone.jsonl", "gone.jsonl: No such file"),
        ("score rows.jsonl --scorer best", "scorer must be one of"),
        ("score rows.jsonl --samples 0", "samples"),
        ("score rows.jsonl --embedder ./nowhere/", "neither a folder"),
        ("score rows.jsonl --scorer lexical --adaptive", "needs a threshold"),
        ("score rows.jsonl --calibration rows.jsonl", "not one JSON object"),
        ("calibrate rows.jsonl --out rows.jsonl", "overwrite the input"),
        ("calibrate rows.jsonl --out link.json", "overwrite the input"),
        ("calibrate rows.jsonl --out .", "is a folder"),
        ("calibrate rows.jsonl --out no/c.json", "no folder"),
        ("calibrate rows.jsonl --out c.json --flag-rate 20", "between 0 and 1"),
        ("calibrate rows.jsonl --out c.json --max-error 0.01", "cannot support"),
    ],
)
def test_bad_input_exits_with_2_and_changes_nothing(run, tmp_path, line, message):
    (tmp_path / "link.json").symlink_to("rows.jsonl")
    (tmp_path / "c.json").write_text("old")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_rows_before_a_bad_one_are_printed(run, tmp_path):
    write_rows(tmp_path / "bad.jsonl", [ROWS[0], {**ROWS[0], "samples": ["a"] * 5000}])
    status, out, err = run("score bad.jsonl")
    assert (status, len(lines(out))) == (2, 1)
    assert "bad.jsonl, line 2: samples" in err


def test_a_message_cannot_command_the_terminal(run):
    assert "Cannot read \\x1b[2J[bold]:" in run("score \x1b[2J[bold]")[2]


def test_a_pipe_is_scored_row_by_row_and_may_be_closed():
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "score", "-"], text=True, bufsize=1, **pipes) as process:
        # Killing it ends the wait below, should the row be held back.
        watchdog = threading.Timer(60, process.kill)
        watchdog.start()
        process.stdin.write(json.dumps(ROWS[0]) + "\n")
        first = process.stdout.readline()
        watchdog.cancel()
        assert json.loads(first)["samples_used"] == 20
        process.stdout.close()
        process.stdin.write(json.dumps(ROWS[1]) + "\n")
        assert (process.wait(60), process.stderr.read()) == (0, "")


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "calibrate" in done.stdout
    assert not imported & {"numpy", "sklearn", "torch", "langchain_core", "onnxruntime"}


def test_score_imports_no_framework(tmp_path):
    write_rows(tmp_path / "rows.jsonl", ROWS[:2])
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "score", tmp_path / "rows.jsonl"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "numpy" in done.stderr
    assert not any(name in done.stderr for name in ("langchain_core", "llama_index", "sklearn"))
