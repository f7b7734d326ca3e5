"""What `calibrate` says of a threshold that rests on too little."""

import pytest

from semvol_guard import InputError, calibrate
from tests.calibration.made_up import letters


def given(answer, samples, question):
    return float(answer)


given.threshold = 0.35
SETTINGS = {"scorer": given, "embedder": letters, "max_samples": 3}


def rows(*groups, distinct=10**6, context="Today is {}."):
    """Each group is a count, a score and a label."""
    every = [(score, label) for count, score, label in groups for _ in range(count)]
    return [
        {
            "question": f"Question {at % distinct}?",
            "context": context.format(at),
            "answer": str(score),
            "samples": ["a"] * 3,
            "label": label,
        }
        for at, (score, label) in enumerate(every)
    ]


@pytest.mark.parametrize(
    ("data", "doubts"),
    [
        (rows((100, 0, 0), (30, 0.8, 1)), []),
        (rows((100, 0, 0), (30, 0.8, 1), distinct=9), ["130 labelled answers come from only 9"]),
        (rows((40, 0, 0), (30, 0.8, 1)), ["Only 70 answers are labelled"]),
        (rows((100, 0, 0), (5, 0.8, 1)), ["Only 5 distinct answers are labelled wrong"]),
        (rows((100, 0, 0), (30, 0.056, 1)), ["it flags 0, and 100 more score within 0.1"]),
        (rows((10, 0, 0), (30, 0.3, 0), (90, 0.25, 1)), ["it flags 30, and 0 more"]),
        (
            rows((100, 0, None), (30, 0.8, None), distinct=9),
            ["130 answers come from only 9", "same score"],
        ),
    ],
    ids=["sound", "repeats", "few", "few wrong", "just above", "among", "unlabelled"],
)
def test_each_doubt_is_named_and_no_other(caplog, data, doubts):
    calibrate(data, **SETTINGS)
    said = [each for each in caplog.messages if "Check that 1 means" not in each]
    assert len(said) == len(doubts), said
    assert all(doubt in " ".join(said) for doubt in doubts)


@pytest.mark.parametrize(
    ("right", "wrong", "threshold"), [(0, 1, 0.35), (0, 0.2, 0.15), (0.3, 0.9, 0.45)]
)
def test_a_threshold_goes_towards_the_default_and_keeps_clear_of_both_sides(
    right, wrong, threshold
):
    part = calibrate(rows((20, right, 0), (10, wrong, 1)), **SETTINGS).answers
    assert part.threshold == pytest.approx(threshold)


def test_a_budget_that_flags_nothing_is_not_put_on_top_of_the_scores():
    assert calibrate(rows((30, 0, None)), flag_rate=0.1, **SETTINGS).answers.threshold == 0.35


def test_repeats_prove_no_promise():
    groups = (250, 0, 0), (50, 0.8, 1)
    assert calibrate(rows(*groups), max_error=0.05, **SETTINGS).answers.threshold == 0.35
    with pytest.raises(InputError, match="300 labelled answers to 9 distinct requests"):
        calibrate(rows(*groups, distinct=9), max_error=0.05, **SETTINGS)


def test_one_question_about_different_passages_is_no_repeat():
    data = rows((250, 0, 0), (50, 0.8, 1), distinct=1)
    data = [row | {"context": "ab"[at % 2] + "c" * at} for at, row in enumerate(data)]
    assert calibrate(data, max_error=0.05, **SETTINGS).answers.report["distinct"] == 300
