"""Source checks in the rows that `score`, `calibrate` and `evaluate` read."""

import json
from pathlib import Path

import pandas as pd
import pytest

from semvol_guard import (
    Calibration,
    ConfigurationError,
    InputError,
    calibrate,
    evaluate,
    guard,
    watch,
)
from semvol_guard.files.rows import read_rows
from semvol_guard.testing import ScriptedModel
from tests.evaluation.made_up import (
    FILLER,
    check,
    checker,
    sampled,
    sampled_rows,
    sourced,
    sourced_rows,
    without,
)
from tests.recording.chat_server import chat_server

FORMATS = Path(__file__).parents[1] / "formats"
AGREEING = {"samples": ["It is a while."] * 3}


def recorded():
    """As 0.2.0 recorded questions with passages: the samples repeat each answer."""
    return [
        row | {"samples": [row["answer"]] * 3} for row in without("source_check", sourced_rows())
    ]


def live(row, **options):
    model = ScriptedModel(
        row["answer"], samples=row.get("samples", ()), source_check=row["source_check"]
    )
    with watch() as verdicts:
        asked = [("system", row["context"]), ("user", row["question"])]
        guard(model, clarify=False, **options).invoke(asked)
    return verdicts[0].internal


def test_score_says_what_each_row_was_checked_against(scored):
    wrong, right, plain = scored("rows.jsonl", [*sourced_rows(2), sampled(0, True)])
    assert [line["against"] for line in (wrong, right, plain)] == ["sources", "sources", "samples"]
    assert (wrong["uncertain"], right["uncertain"], wrong["samples_used"]) == (True, False, 0)
    assert wrong["score"] == live(sourced(0, True)).value
    assert (wrong["disputes"][0]["status"], wrong["disputes"][0]["source"]) == (
        "contradicted",
        "within 14 days",
    )


@pytest.mark.parametrize(
    ("flags", "against", "uncertain"),
    [
        ("", "sources", True),
        ("--against both", "both", True),
        ("--against samples", "samples", False),
        ("--no-review", "samples", False),
    ],
)
def test_against_chooses_the_check(scored, flags, against, uncertain):
    [line] = scored(f"rows.jsonl {flags}", [sourced(0, True, samples=["You have 30 days."] * 3)])
    assert (line["against"], line["uncertain"]) == (against, uncertain)


def test_a_row_with_no_samples_has_no_score_by_them_and_that_is_said(run):
    status, out, err = run("score rows.jsonl --against samples", sourced_rows(3))
    assert (status, out.count('"score": null'), err.count("has no samples")) == (0, 3, 1)
    assert "has a score" in run("calibrate rows.jsonl --against samples --out c.json")[2]


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        (check() | {"kind": "réponse"}, "is unusable"),
        (check("a year"), "words that the answer lacks"),
    ],
)
def test_a_source_check_that_gives_no_score_is_named_once(run, written, cause):
    rows = [row | {"source_check": written} for row in sourced_rows(2)]
    status, out, err = run("score rows.jsonl", rows)
    assert (status, out.count('"score": null'), err.count(cause)) == (0, 2, 1)


@pytest.mark.parametrize("command", ["score", "evaluate", "calibrate --out c.json"])
def test_missing_source_checks_are_refused_then_made_once(run, command):
    whole = run(f"{command} rows.jsonl", sourced_rows(21))
    status, _, err = run(f"{command} rows.jsonl", without("source_check", sourced_rows(21)))
    assert (status, "no 'source_check' to replay. --reviewer" in err) == (2, True)
    with chat_server(checker) as server:
        for _ in range(2):
            assert run(f"{command} rows.jsonl --reviewer {server.url}#tiny")[:2] == whole[:2]
    assert len(server.bodies) == 21


def test_a_history_of_speakers_reaches_the_checker_and_its_replies_back_nothing():
    history = [{"speaker": "user", "text": "Hello."}, {"speaker": "agent", "text": "It is blue."}]
    [row] = read_rows(without("source_check", [sourced(0, True, history=history)]))
    assert [(turn["role"], turn["content"][-8:]) for turn in row.context] == [
        ("system", "14 days."),
        ("user", "Hello."),
        ("assistant", "is blue."),
    ]


@pytest.mark.parametrize("name", ["f.csv", "f.xlsx", "f.parquet"])
def test_source_checks_survive_a_table(scored, name):
    rows = [*sourced_rows(3), sampled(0, True, sampled_by=list("abcabcab"))]
    getattr(pd.DataFrame(rows), f"to_{name[2:].replace('xlsx', 'excel')}")(name)
    assert scored(name) == scored("rows.jsonl", rows)


def test_each_check_gets_its_own_threshold_and_a_guard_uses_it(run, scored):
    """The checker is only half sure of the wrong answers, so the default passes them all."""
    rows = [sourced(at, at % 3 == 0, 5 if at % 3 == 0 else 1) for at in range(30)]
    status, out, _ = run("calibrate rows.jsonl --out c.json", rows + sampled_rows())
    calibration = Calibration.load("c.json")
    assert status == 0
    assert calibration.sources.threshold < 0.25 < calibration.answers.threshold
    assert "Sources: 30 rows, 30 labelled" in out
    assert "10 of 10 wrong (at the default: 0)" in out
    served = live(rows[0], calibration="c.json")
    line = scored("rows.jsonl --calibration c.json --adaptive")[0]
    assert (live(rows[0]).uncertain, served.uncertain, line["uncertain"]) == (False, True, True)
    assert line["probability"] == served.probability > 0.5


def test_a_calibration_with_no_review_still_checks_sources(scored):
    calibrate(sourced_rows() + sampled_rows()).save("c.json")
    assert not Calibration.load("c.json").reviewed
    row = sourced(0, True, samples=["You have 30 days."] * 3)
    [line] = scored("rows.jsonl --calibration c.json --adaptive", [row])
    assert line["against"] == live(row, calibration="c.json").against == "sources"


@pytest.mark.parametrize(
    "few",
    [
        sourced_rows(4),
        without("label", sourced_rows()),
        [sourced(0, False, None, **AGREEING) | {"source_check": check(from_memory=True)}],
    ],
    ids=["few", "unlabelled", "from memory"],
)
def test_too_little_for_the_sources_leaves_them_the_default(run, few):
    status, out, _ = run("calibrate rows.jsonl --out c.json", sampled_rows() + few)
    assert (status, Calibration.load("c.json").sources.threshold) == (0, 0.35)
    assert "0.35 (the default, as these rows could not set one)" in out


@pytest.mark.parametrize("goal", [{"flag_rate": 0.9}, {"target": "median"}, {"target": "f1"}])
def test_new_words_alone_never_flag_an_answer(goal):
    """Else an answer from memory, whose words are all new, would never reach its samples."""
    rows = [sourced(at, at % 3 == 0, None) for at in range(30)]
    calibration = calibrate(rows, **goal)
    from_memory = {"answer": "Lima, of course.", "source_check": check(from_memory=True)}
    assert not live(rows[0] | from_memory, calibration=calibration).uncertain


def test_samples_drawn_early_do_not_set_the_threshold_for_samples():
    """They repeat an error that the sources caught, and the guard did not go by them."""
    logged = {"version": 1, "against": "auto"}
    early = [row | {"samples": [row["answer"]] * 3} for row in sourced_rows(**logged)]
    assert calibrate(early + sampled_rows()).answers == calibrate(sampled_rows()).answers


def test_a_promise_covers_both_checks_together():
    """Neither check has rows enough for it alone."""
    rows = [*sourced_rows(27), *sampled_rows(27)]
    with pytest.raises(InputError, match="cannot support"):
        calibrate(rows[:27], max_error=0.1)
    calibration = calibrate(rows, max_error=0.1)
    assert calibration.sources.threshold == calibration.answers.threshold
    assert evaluate(rows, calibration=calibration, min_caught=1, max_flagged=0).gate.passed
    missed = [sourced(at, True, None) for at in range(27, 37)]
    with pytest.raises(InputError, match="cannot support"):
        calibrate(rows + missed, max_error=0.1)


@pytest.mark.parametrize("reviewer", [None, checker])
def test_a_file_of_the_last_release_keeps_its_sections_and_parts(reviewer):
    before = evaluate(recorded(), against="samples", reviewer=reviewer).sections
    after = evaluate(recorded(), reviewer=reviewer).sections
    assert [each.kind for each in after] == ["answers", *["sources"] * bool(reviewer)]
    assert after[:1] == before
    calibration = calibrate(recorded(), reviewer=reviewer)
    assert (
        calibration.answers == calibrate(recorded(), against="samples", reviewer=reviewer).answers
    )
    assert bool(calibration.sources) == bool(reviewer)


def test_the_source_check_stands_beside_the_samples_and_the_baselines():
    told = []
    evaluation = evaluate(recorded(), reviewer=checker, on_progress=lambda *a: told.append(a[0]))
    aurocs = {name: result.auroc for name, result in evaluation.sections[1].results.items()}
    assert aurocs == {
        "source check, as shipped": 1,
        "source check, calibrated": 1,
        "samples, as shipped": 0.5,
        "word overlap": 1,
        "answer length": 0.5,
        "flag everything": 0.5,
    }
    assert "Reviews and source checks of the given rows by checker: up to 60 calls." in told


def test_evaluate_counts_what_its_table_lacks_in_text_json_and_page(run):
    markup = "<script>alert(1)</script>"
    rows = [
        *sourced_rows(12),
        sourced(12, False, context=f"{FILLER}within 14 days {markup}"),
        sourced(13, True) | {"source_check": {"novelty": 0.5}},
        sourced(14, True, **AGREEING) | {"source_check": check(from_memory=True)},
    ]
    status, out, _ = run("evaluate rows.jsonl rows.jsonl", rows)
    assert status == 0
    assert "flags 4 of the wrong ones and 1 of the right ones" in out
    assert "Not in this table: 1 that it left to samples; 1 whose check was unusable." in out
    assert "mean of 2 files of source-checked answers" in out
    [section] = json.loads(run("evaluate rows.jsonl --json --report r.html")[1])["sections"]
    assert (section["kind"], section["rows"], section["source_checks"]["unusable"]) == (
        "sources",
        13,
        1,
    )
    page = Path("r.html").read_text()
    assert "<dt>Source</dt><dd><bdi>within 14 days</bdi>" in page
    assert (markup in page, "&lt;script&gt;" in page, page.count("<img")) == (False, True, 4)


@pytest.mark.parametrize("function", [calibrate, evaluate])
@pytest.mark.parametrize("options", [{"against": "all"}, {"against": "both", "reviewer": False}])
def test_impossible_checks_are_refused(function, options):
    with pytest.raises(ConfigurationError, match="against"):
        function(sourced_rows(), **options)


def test_a_stored_log_replays_as_its_guard_judged_it(scored):
    log = FORMATS / "log_v1_sources.jsonl"
    rows = [json.loads(line) for line in log.read_text().splitlines()]
    found = [(line["against"], line["uncertain"]) for line in scored(f"{log} --adaptive")]
    assert found == [
        ("sources", True),
        ("sources", False),
        ("both", True),
        ("samples", True),
        (None, None),
        (None, None),
    ]
    assert (rows[4]["tool_calls"][0]["name"], rows[5]["unscored"]) == ("refund", True)


def test_a_stored_calibration_and_recording_with_sources_open(scored):
    calibration = FORMATS / "calibration_v1_sources.json"
    assert Calibration.load(calibration).to_dict() == json.loads(calibration.read_text())
    lines = scored(f"{FORMATS / 'recording_v1_sources.jsonl'} --calibration {calibration}")
    assert [(line["against"], line["uncertain"], line["probability"] > 0.5) for line in lines] == [
        ("sources", True, True),
        ("samples", False, False),
    ]
