import numpy as np
import pytest

from semvol_guard.calibration.error_bound import fewest_rows, promised_threshold
from semvol_guard.calibration.replays import Replays, fixed_span

# A third of the scores are exactly 0.
SCORES = np.maximum(np.linspace(-0.5, 1, 3000), 0)
RISKS = {
    "rising": 0.01 + 0.8 * SCORES**3,
    "just too high everywhere": np.full_like(SCORES, 0.101),
    "worst at the lowest scores": np.where(SCORES == 0, 0.16, 0.03 + 0.3 * SCORES**2),
}


def simulate(risks, rows, runs=400):
    """For each run, the true share of errors among passed answers, and the share passed."""
    random = np.random.default_rng(0)
    for _ in range(runs):
        drawn = random.integers(len(SCORES), size=rows)
        wrong = random.random(rows) < risks[drawn]
        threshold = promised_threshold(Replays.fixed(SCORES[drawn]), wrong, 0.1)
        passed = np.zeros(1, bool) if threshold is None else threshold >= SCORES
        yield risks[passed].mean() if passed.any() else 0, passed.mean()


@pytest.mark.parametrize("name", RISKS)
def test_the_promise_is_broken_in_at_most_a_tenth_of_runs(name):
    assert np.mean([error > 0.1 for error, _ in simulate(RISKS[name], 300)]) <= 0.1


def test_a_few_hundred_rows_pass_most_of_what_could_pass():
    risks = RISKS["rising"]
    possible = np.mean(np.cumsum(risks) / np.arange(1, len(risks) + 1) <= 0.1)
    assert np.mean([passed for _, passed in simulate(risks, 300, 100)]) > 0.85 * possible


@pytest.mark.parametrize("rate", [0.01, 0.05, 0.2])
def test_the_fewest_rows_are_needed_and_can_be_enough(rate):
    def promise(rows):
        return promised_threshold(Replays.fixed(np.zeros(rows)), np.zeros(rows, bool), rate)

    assert promise(fewest_rows(rate)) == 0
    assert promise(fewest_rows(rate) - 1) is None


def test_a_wrong_answer_that_lacks_samples_might_have_passed():
    wrong = np.arange(300) % 3 == 0

    def promise(short):
        rows = [fixed_span(float(bad), short=short and bad) for bad in wrong]
        return promised_threshold(Replays.of(rows), wrong, 0.05)

    assert 0 <= promise(short=False) < 1
    assert promise(short=True) is None


@pytest.mark.parametrize(("rights", "wrongs"), [((100, 1), (1, 30)), ((30, 20), (10, 1))])
def test_repeats_neither_hide_an_error_nor_prove_that_there_are_few(rights, wrongs):
    """Each pair is a number of cases, and how often each of them occurs."""
    times = np.repeat([rights[1], wrongs[1]], [rights[0], wrongs[0]])
    cases = np.repeat(np.arange(len(times)), times)
    replays, wrong = Replays.fixed(np.zeros(len(cases))), cases >= rights[0]
    firsts = np.unique(cases, return_index=True)[1]
    singly = promised_threshold(Replays.fixed(np.zeros(len(firsts))), wrong[firsts], 0.1)
    assert {singly, promised_threshold(replays, wrong, 0.1)} == {0, None}
    assert promised_threshold(replays, wrong, 0.1, cases) is None
