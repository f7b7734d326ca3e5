import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from semvol_guard.calibration.questions import replay_question, trace_question
from semvol_guard.calibration.replays import Replays
from semvol_guard.scoring import stopping
from semvol_guard.scoring.scorer import Scorer
from tests.calibration.made_up import SETTINGS, letters, question_rows
from tests.calibration.replaying import replay, trace

SCORER = Scorer(**SETTINGS)
SAMPLES = st.lists(st.sampled_from(["a", "b"]), min_size=1, max_size=22)


def edges(spans):
    starts = [span.start for span in spans[1:]]
    return [*starts, *(math.nextafter(start, -math.inf) for start in starts)]


@given(SAMPLES, st.floats(-0.5, 1.5), st.integers(1, 6), st.integers(0, 15))
def test_a_trace_agrees_with_the_stopping_rule_even_at_its_edges(samples, threshold, fewest, more):
    spans = trace(SCORER, "a", samples, None, fewest, fewest + more)
    for tried in [threshold, *edges(spans)]:
        score = replay(SCORER, "a", samples, None, tried, fewest, fewest + more)
        outcome = Replays.of([spans]).at(tried)
        assert (list(outcome.value), list(outcome.used)) == ([score.value], [len(score.samples)])


def test_a_rule_with_many_steps_is_traced(monkeypatch):
    def graded(scorer, score, fewest, most):
        return max(0, 10 - int(abs(score.value - score.threshold) * 40))

    monkeypatch.setattr(stopping, "next_draw", graded)
    spans = trace(SCORER, "a", ["a", "b"] * 10, None, 3, 20)
    assert [span.used for span in spans] == [*range(3, 13), *range(13, 2, -1)]


def test_a_row_is_short_only_where_the_guard_wants_more():
    spans = Replays.of([trace(SCORER, "a", ["a", "b", "a"], None, 3, 20)])
    assert spans.at(1 / 3).short.all()
    assert not spans.at(50).short.any()


@given(st.lists(SAMPLES, min_size=1, max_size=6))
def test_counts_match_the_rows_and_change_only_at_flips(rows):
    table = Replays.of([trace(SCORER, "a", samples, None, 3, 20) for samples in rows])
    thresholds = np.sort(np.concatenate([np.linspace(-0.5, 1.5, 41), table.flips()]))
    decisions = np.array([table.at(t).value > t for t in thresholds])
    assert list(table.flagged(thresholds)) == list(decisions.sum(axis=1))
    changed = (decisions[1:] != decisions[:-1]).any(axis=1)
    assert set(thresholds[1:][changed]) == set(table.flips())


@pytest.mark.parametrize("row", question_rows(6))
def test_a_question_trace_agrees_with_its_replay(row):
    scorer = Scorer(embedder=letters)
    texts = row["question"], row["rewrites"], row["rewrite_answers"]
    spans = trace_question(scorer, *texts, 20)
    for threshold in [-1, 0.05, 0.3, 2, *edges(spans)]:
        expected = replay_question(scorer, *texts, threshold).value
        assert list(Replays.of([spans]).at(threshold).value) == [expected]


def test_a_question_whose_rewrites_are_answers_is_unscored():
    assert trace_question(SCORER, "Who wrote the novel Emma?", ["Jane Austen"] * 5, (), 20) == []
