import json
import os
import pickle
from dataclasses import replace
from pathlib import Path

import pytest

from semvol_guard import Calibration, ConfigurationError, InputError
from semvol_guard.calibration.file import CheckCalibration
from semvol_guard.scoring.scorer import Scorer
from tests.calibration.made_up import letters, made_for

SAMPLE = Path(__file__).parents[1] / "formats" / "calibration_v1.json"


def edited(tmp_path, path, value):
    data = holder = json.loads(SAMPLE.read_text())
    *parents, name = path.split(".")
    for parent in parents:
        holder = holder[parent]
    holder[name] = value
    if value is ...:
        del holder[name]
    (tmp_path / "c.json").write_text(json.dumps(data))
    return tmp_path / "c.json"


def test_version_1_opens_and_is_written_back_unchanged(tmp_path):
    calibration = Calibration.load(SAMPLE)
    assert (calibration.answers.threshold, calibration.answers.probability(0.5)) == (0.25, 0.5)
    assert [calibration.questions.probability(v) for v in (-1, 0.75, 9)] == [0, 0.625, 0.75]
    calibration.save(tmp_path / "c.json")
    assert (tmp_path / "c.json").read_text() == SAMPLE.read_text()
    assert pickle.loads(pickle.dumps(calibration)) == calibration


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_saved_on_windows_opens(tmp_path, encoding):
    (tmp_path / "c.json").write_text(SAMPLE.read_text(), encoding, newline="\r\n")
    assert Calibration.load(tmp_path / "c.json") == Calibration.load(SAMPLE)


def test_a_threshold_may_be_edited(tmp_path):
    assert Calibration.load(edited(tmp_path, "answers.threshold", 1)).answers.threshold == 1.0


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("version", 2, "version 2.*upgrade"),
        ("version", ..., "'version' is missing"),
        ("answers.threshold", "0,3", "'answers.threshold' must be a number"),
        ("answers.threshold", float("nan"), "must be a number"),
        ("answers.threshold", 10**400, "must be a number"),
        ("answers.threshold", True, "must be a number"),
        ("answers.threshold", ..., "'answers.threshold' is missing"),
        ("answers", 0.3, "'answers' must be an object"),
        ("min_samples", 30, "above 'max_samples'"),
        ("answers.probability.method", "beta", "platt"),
        ("questions.probability.scores", [0, 1, 1], "must rise"),
        ("questions.probability.probabilities", [0, 1, 2], "from 0 to 1"),
    ],
)
def test_a_bad_edit_is_named(tmp_path, path, value, message):
    with pytest.raises(ConfigurationError, match=f"c.json.*{message}"):
        Calibration.load(edited(tmp_path, path, value))


@pytest.mark.parametrize(
    "content", [b"", b"[]", b"\x80\x04", b"[" * 9999, SAMPLE.read_bytes()[:99]]
)
def test_a_corrupt_file_is_refused(tmp_path, content):
    (tmp_path / "c.json").write_bytes(content)
    with pytest.raises(ConfigurationError, match="JSON object"):
        Calibration.load(tmp_path / "c.json")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ConfigurationError, match=r"gone\.json: No such file"):
        Calibration.load(tmp_path / "gone.json")


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "c.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        Calibration.load(SAMPLE).save(tmp_path / "c.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_saving_keeps_a_link_and_the_permissions(tmp_path):
    real, link = tmp_path / "real.json", tmp_path / "link.json"
    real.touch(0o640)
    link.symlink_to(real)
    Calibration.load(SAMPLE).save(link)
    assert link.is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == (SAMPLE.read_text(), 0o640)


def test_check_names_all_that_differs():
    scorer = Scorer()
    made_for(scorer).check(scorer, 3, 20)
    with pytest.raises(ConfigurationError) as caught:
        made_for(scorer).check(Scorer("lexical", letters), 4, 10)
    for words in ("'lexical'", "'letters'", "min_samples=3 (here it is 4)", "max_samples=20"):
        assert words in str(caught.value)
    with pytest.raises(ConfigurationError, match="scorer_version=99"):
        replace(made_for(scorer), scorer_version=99).check(scorer, 3, 20)


def test_an_earlier_scorer_version_is_only_warned_of(caplog):
    replace(made_for(Scorer()), scorer_version=0).check(Scorer(), 3, 20)
    assert "calibrate` again" in caplog.text


def test_check_ignores_counts_that_do_not_shape_the_score():
    default, paper = Scorer(), Scorer("paper")
    made_for(default, questions=CheckCalibration(0.3)).check(default, 5, 5)
    made_for(paper).check(paper, 20, 20)
    with pytest.raises(ConfigurationError, match="max_samples"):
        made_for(paper, questions=CheckCalibration(-50)).check(paper, 3, 10)
