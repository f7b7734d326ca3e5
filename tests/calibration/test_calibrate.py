import copy
import itertools
import json

import numpy as np
import pandas as pd
import pytest

from semvol_guard import ConfigurationError, InputError, calibrate, guard, watch
from semvol_guard.evaluation.row_scoring import RowScorer
from semvol_guard.files.rows import read_rows
from semvol_guard.scoring.scorer import Scorer
from semvol_guard.testing import ScriptedModel
from tests.calibration.made_up import SETTINGS, answer_rows, letters, question_rows, write_rows
from tests.calibration.replaying import replay

ROWS = answer_rows(100)
SCORER = Scorer(**SETTINGS)


def decisions(rows, threshold):
    scores = (replay(SCORER, r["answer"], r["samples"], r["question"], threshold) for r in rows)
    return np.array([score.uncertain for score in scores])


def test_no_threshold_does_better_when_the_stopping_rule_is_replayed():
    rows = ROWS[:40]
    wrong = np.array([row["label"] for row in rows], bool)

    def f1(threshold):
        flagged = decisions(rows, threshold)
        return 2 * (flagged & wrong).sum() / (flagged.sum() + wrong.sum())

    part = calibrate(rows, **SETTINGS).answers
    assert f1(part.threshold) == part.report["f1"] >= max(map(f1, np.linspace(-0.01, 1, 21)))


def test_the_real_guard_decides_as_the_calibration_reports():
    rows = ROWS[:30]
    calibration = calibrate(rows, flag_rate=0.2, **SETTINGS)
    with watch() as verdicts:
        for row in rows:
            model = ScriptedModel(row["answer"], samples=row["samples"])
            guard(model, calibration=calibration, clarify=False, **SETTINGS).invoke(row["question"])
    scores, report = [verdict.internal for verdict in verdicts], calibration.answers.report
    assert 0 < np.mean([score.uncertain for score in scores]) == report["flagged"] <= 0.2
    assert np.mean([len(score.samples) for score in scores]) == report["mean_samples"]
    assert scores[0].probability == calibration.answers.probability(scores[0].value)


def test_questions_are_scored_as_the_real_guard_scores_them(tmp_path):
    """The guard's log is replayed, so a change to its check that is not mirrored fails here."""
    rows = question_rows(24)
    calibration = calibrate(rows, embedder=letters)
    options = {"calibration": calibration, "embedder": letters, "order": "query_first"}
    with watch() as verdicts:
        for row in rows[:8]:
            model = ScriptedModel("Ada", readings=row["rewrites"])
            guard(model, log_to=tmp_path / "log.jsonl", **options).invoke(row["question"])
    rows_scorer = RowScorer(Scorer(embedder=letters), adaptive=True, calibration=calibration)
    logged = [row for row in read_rows(tmp_path / "log.jsonl") if row.rewrites]
    assert list(rows_scorer.each(logged)) == [verdict.external for verdict in verdicts]
    replayed = rows_scorer.each(read_rows(rows[:8]))
    assert [sorted(s.samples) for s in replayed] == [sorted(row.rewrites) for row in logged]


def test_a_path_rows_and_a_frame_give_one_result_and_are_not_changed(tmp_path):
    rows = copy.deepcopy(ROWS[:40])
    sources = [write_rows(tmp_path / "a.jsonl", rows), rows, iter(rows), pd.DataFrame(rows)]
    results = [calibrate(source, **SETTINGS) for source in sources]
    assert all(first == second for first, second in itertools.pairwise(results))
    assert rows == ROWS[:40]
    assert json.loads(json.dumps(results[0].to_dict())) == results[0].to_dict()


def test_both_kinds_are_calibrated_from_several_sources():
    calibration = calibrate(ROWS[:30], question_rows(24), target="accuracy", **SETTINGS)
    assert (calibration.answers.report["rows"], calibration.questions.report["rows"]) == (30, 24)
    assert calibration.questions.report["rule"] == "accuracy"


def test_stray_rows_of_the_other_kind_are_reported_and_left(caplog):
    assert calibrate(ROWS + question_rows(2), **SETTINGS).questions is None
    assert "questions were not calibrated" in caplog.text


def test_without_labels_the_median_is_used_and_there_is_no_probability():
    rows = answer_rows(60, labelled=False)
    part = calibrate(rows, **SETTINGS).answers
    assert (part.report["rule"], part.probability(0.5)) == ("median", None)
    assert 0.3 < decisions(rows, part.threshold).mean() <= 0.5


def test_unlabelled_rows_do_not_move_a_threshold_chosen_by_labels():
    mixed = calibrate(answer_rows(30, seed=1, labelled=False) + ROWS, **SETTINGS).answers
    alone = calibrate(ROWS, **SETTINGS).answers
    assert (mixed.threshold, mixed.curve) == (alone.threshold, alone.curve)


def test_ties_that_leave_a_budget_unspent_are_reported(caplog):
    assert calibrate(ROWS, flag_rate=0.9, **SETTINGS).answers.report["flagged"] < 0.6
    assert "same score" in caplog.text


def test_rows_with_too_few_samples_are_reported(caplog):
    rows = answer_rows(100, samples=3)
    assert calibrate(rows, max_samples=3, **SETTINGS).answers.report["short_rows"] == 0
    assert not caplog.text
    assert calibrate(rows, **SETTINGS).answers.report["short_rows"] > 0
    assert "fewer samples than the guard would draw" in caplog.text


def test_labels_the_wrong_way_round_are_reported(caplog):
    calibrate([{**row, "label": 1 - row["label"]} for row in ROWS], **SETTINGS)
    assert "Check that 1 means wrong" in caplog.text
    assert "than flagging all" in caplog.text


def test_the_promise_holds_on_new_rows():
    part = calibrate(answer_rows(300), max_error=0.15, **SETTINGS).answers
    fresh = answer_rows(400, seed=1)
    passed = ~decisions(fresh, part.threshold)
    assert passed.mean() > 0.5
    assert np.array([row["label"] for row in fresh])[passed].mean() <= 0.15


def test_the_paper_scorer_needs_its_full_count():
    rows, settings = answer_rows(30, samples=10), {"scorer": "paper", "embedder": letters}
    with pytest.raises(InputError, match=r"Row 1.*--max-samples 10"):
        calibrate(rows, **settings)
    assert calibrate(rows, max_samples=6, **settings).answers.report["mean_samples"] == 6


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([], {}, "no rows"),
        (ROWS[:10], {}, "Too few|one class"),
        (ROWS[:10], {"flag_rate": 0.2}, "Too few answers"),
        ([{**row, "label": 0} for row in ROWS[:30]], {}, "one class only"),
        ([{**row, "label": 0} for row in ROWS], {"max_error": 0.1}, "both classes"),
        (answer_rows(30, labelled=False), {"target": "f1"}, "None of the answers has a 'label'"),
        (ROWS, {"max_error": 0.01}, "cannot support.*too few"),
        (
            [{**row, "label": row["label"] or at % 6 == 0} for at, row in enumerate(ROWS)],
            {"max_error": 0.05},
            r"cannot support.*surest answers.*support --max-error 0\.",
        ),
        (question_rows(2), {"max_error": 0.1}, "promise about answers"),
        (ROWS[0], {}, "a list of rows"),
    ],
)
def test_rows_that_cannot_serve_get_a_message(rows, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(rows, **options, **SETTINGS)


@pytest.mark.parametrize(
    "options",
    [
        {"target": "auc"},
        {"flag_rate": 20},
        {"flag_rate": "0.2"},
        {"max_error": 0},
        {"max_error": float("nan")},
        {"flag_rate": 0.2, "max_error": 0.1},
        {"min_samples": 5, "max_samples": 4},
    ],
)
def test_impossible_options_are_refused_before_reading(options):
    with pytest.raises(ConfigurationError):
        calibrate("no such file", **options)
