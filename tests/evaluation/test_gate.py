"""`--labels`, and the limits that `evaluate` holds a guard to."""

import json
from pathlib import Path

import pytest

from semvol_guard import Calibration, InputError, calibrate, evaluate
from tests.calibration.made_up import question_rows, write_rows
from tests.evaluation.made_up import check, sampled, sampled_rows, sourced, sourced_rows, without

UNSCORED = {"version": 1, "question": "Who?", "answer": "Ada", "unscored": True}
CALL = {**UNSCORED, "tool_calls": [{"name": "refund", "arguments": {}}]}
# Of the four wrong answers each check catches one, one passes, and one has no score.
SMALL = [
    sourced(0, True),
    sampled(0, True),
    sampled(1, True, scatters=False),
    {**UNSCORED, "label": 1},
    {**CALL, "label": 1},
    sourced(1, False, 8),
    *(sourced(at, False, None) for at in range(2, 6)),
]


@pytest.mark.parametrize(
    ("limits", "status"),
    [
        ("--min-caught 0.5 --max-flagged 0.2", 0),
        ("--min-caught 0.51 --max-flagged 0.2", 1),
        ("--min-caught 0.5 --max-flagged 0.19", 1),
        ("--min-caught 0.6", 1),
        ("--max-flagged 0", 1),
    ],
)
def test_either_limit_fails_a_small_file_at_the_default_thresholds(run, limits, status):
    code, out, _ = run(f"evaluate rows.jsonl {limits}", SMALL)
    assert (code, out.count("FAILED")) == (status, status)
    assert "caught: 2 of 4, 50.0% (95% interval 15.0% to 85.0%), with 1 unscored" in out
    assert "flagged: 1 of 5, 20.0% (95% interval 3.6% to 62.4%)" in out


def test_the_calibration_decides_and_the_tables_stay(run):
    rows = [sourced(at, at % 3 == 0, 5 if at % 3 == 0 else None) for at in range(30)]
    run("calibrate rows.jsonl --out c.json --min-samples 2", rows + sampled_rows())
    assert run("evaluate rows.jsonl --min-caught 0.7")[0] == 1
    status, out, _ = run("evaluate rows.jsonl --min-caught 0.7 --calibration c.json --json")
    found = json.loads(out)
    assert (status, found["gate"]["passed"], found["gate"]["wrong"]["flagged"]) == (0, True, 20)
    assert [section["kind"] for section in found["sections"]] == ["answers", "sources"]
    assert (
        "made for min_samples=2"
        in run("evaluate rows.jsonl --calibration c.json --min-samples 4")[2]
    )


def test_an_answer_with_rivals_does_not_pass():
    rivals = check("14 days", "ambiguous", others=["open on weekdays"])
    gate = evaluate([sourced(0, False) | {"source_check": rivals}], max_flagged=0.5).gate
    assert (gate.passed, gate.right.flagged, gate.wrong.share) == (False, 1, None)


@pytest.mark.parametrize(
    ("flags", "rows", "message"),
    [
        ("--min-caught 70", SMALL, "share from 0 to 1"),
        ("--max-flagged nan", SMALL, "share from 0 to 1"),
        ("--min-caught 0.5", SMALL[5:], "No answer is labelled wrong"),
        ("--max-flagged 0.5", without("label", SMALL), "No answer is labelled"),
        ("--max-flagged 0.5 --calibration old.json", SMALL, "would prove nothing"),
        ("--max-flagged 0.5 --scorer lexical", SMALL, "no threshold"),
        ("--calibration gone.json", SMALL, "Cannot use the calibration"),
    ],
)
def test_a_limit_that_cannot_be_judged_is_an_error_and_no_pass(run, flags, rows, message):
    calibrate(sampled_rows()).save("old.json")
    status, out, err = run(f"evaluate rows.jsonl {flags}", rows)
    assert (status, out) == (2, "")
    assert message in err


def labels_of(rows, **more):
    return [{"id": row["id"], "label": ("right", "wrong")[row["label"]], **more} for row in rows]


@pytest.mark.parametrize("command", ["evaluate", "calibrate --out c.json"])
def test_label_files_give_what_labels_in_the_rows_give(run, command):
    rows = sourced_rows() + sampled_rows()
    expected = run(f"{command} rows.jsonl", rows)
    write_rows(Path("a.jsonl"), [*labels_of(rows[:40]), {"id": "other", "label": "right"}])
    Path("b.csv").write_text("ID;Label\n" + "".join(f"{r['id']};{r['label']}\n" for r in rows[35:]))
    found = run(f"{command} rows.jsonl --labels a.jsonl --labels b.csv", without("label", rows))
    assert found[:2] == expected[:2]
    assert "1 id fit no row" in found[2]


def test_a_promise_takes_only_the_labels_of_the_random_queue(tmp_path):
    rows = sourced_rows(60)
    picked = write_rows(tmp_path / "picked.jsonl", labels_of(rows, random=False))
    fair = write_rows(tmp_path / "fair.jsonl", labels_of(rows, random=True))
    assert calibrate(without("label", rows), labels=picked).sources.report["labelled"] == 60
    assert calibrate(without("label", rows), labels=[fair], max_error=0.1).sources
    with pytest.raises(InputError, match="It has 0 labelled answers"):
        calibrate(without("label", rows), labels=picked, max_error=0.1)


def test_labelling_answers_leaves_the_questions_of_a_log_alone(run):
    write_rows(Path("a.jsonl"), labels_of(sampled_rows()))
    log = without("label", [*sampled_rows(), *question_rows(24)])
    assert run("calibrate rows.jsonl --labels a.jsonl --out c.json", log)[0] == 0
    assert Calibration.load("c.json").questions is None
    assert "questions" not in run("evaluate rows.jsonl --labels a.jsonl")[2]


def test_labels_are_never_written_over(run):
    write_rows(Path("a.txt"), labels_of(sampled_rows()))
    for line in ("calibrate --out a.txt", "evaluate --report a.txt"):
        assert run(f"{line} rows.jsonl --labels a.txt", sampled_rows())[0] == 2
    assert Path("a.txt").read_text().startswith('{"id"')
