"""Which cases and counts go into the page."""

import json
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from semvol_guard.files.labels import Labels
from semvol_guard.reporting import choosing
from semvol_guard.reporting.cases import as_case
from semvol_guard.reporting.log import _entry
from semvol_guard.reporting.plots import Plots
from semvol_guard.scoring.result import Dispute
from tests.reporting.made_up import call, row


@pytest.fixture
def data(run):
    def data(rows, line=""):
        assert run(f"{line} --out page.html", rows)[0] == 0
        page = Path("page.html").read_text(encoding="utf-8")
        return json.loads(re.search('id="data">(.*?)</script>', page)[1])

    return data


def entry(fields):
    return _entry(json.loads(json.dumps(fields)), "a row", Labels())


def test_a_large_log_is_counted_whole_and_sampled_fairly(data, monkeypatch):
    room = {"queue": 100, "flagged": 60, "stopped": 2, "other": 3, "labelled": 2}
    monkeypatch.setattr(choosing, "ROOM", room)
    # The flagged fifth comes last, so neither the first rows nor the most doubted would be fair.
    rows = [row(f"a{n}", 0.9 if n >= 400 else 0.1) for n in range(500)]
    rows += [call(f"c{n}", 0.9) for n in range(9)] + [row(f"u{n}", None) for n in range(9)]
    Path("l.csv").write_text(
        "id,label\n" + "".join(f"a{n},0\n" for n in range(50)) + "u8,0\nu8,1\n"
    )
    found = data(rows, "--labels l.csv")
    assert (found["summary"]["requests"], found["scores"]["kinds"]["sources"]["answers"]) == (
        518,
        500,
    )
    cases = {each["id"]: each["ending"] for each in found["cases"]}
    assert len(found["queue"]) == 100
    assert 10 <= [cases[name] for name in found["queue"]].count("flagged") <= 30
    assert [[*cases.values()].count(name) for name in ("flagged", "stopped")] == [60, 2]
    assert len(cases) <= sum(room.values())
    assert "u8" in cases
    assert len(found["labels"]) == 51
    assert data(rows[::-1])["queue"] == found["queue"]


def test_a_small_log_is_shown_whole_and_only_scored_answers_are_queued(data):
    found = data([*(row(f"a{n}") for n in range(20)), call("c"), row("u", None)])
    assert len(found["cases"]) == 22
    in_order = [f"a{n}" for n in range(20)]
    assert sorted(found["queue"]) == sorted(in_order)
    assert found["queue"] not in (in_order, sorted(in_order))


def test_a_huge_text_is_cut_and_a_repeated_prompt_is_kept_once(data):
    context = [{"role": "system", "content": "Rules. " * 2000}]
    found = data([row(f"a{n}", context=context, answer="x" * 20_500) for n in range(3)])
    assert found["cases"][0]["answer"].endswith("x [500 more characters in the log]")
    assert found["texts"] == [context[0]["content"], "How long do I have?"]


def test_a_call_that_was_not_checked_is_spelt_out():
    case = as_case(entry(call("a", None, route="skip", answer="One moment.")), {})
    assert case["answer"] == 'One moment.\nCalls refund({"order": 7})'


@given(st.text(), st.text(min_size=1), st.text())
def test_a_span_marks_the_same_words_in_javascript(before, words, after):
    disputed = Dispute(words, (len(before), len(before + words)))
    case = as_case(entry(row("a", 0.9, answer=before + words + after, disputes=[disputed])), {})
    start, end = case["disputes"][0]["span"]
    assert case["answer"].encode("utf-16-le")[2 * start : 2 * end].decode("utf-16-le") == words


def test_a_span_that_is_not_of_the_answer_marks_the_words_or_nothing():
    disputes = [Dispute("12", (0, 2)), Dispute("absent", (0, 6))]
    case = as_case(entry(row("a", 0.9, answer='{"total": 12}', disputes=disputes)), {})
    assert [each["span"] for each in case["disputes"]] == [[10, 12], None]


SCORES = st.one_of(st.floats(0, 1), st.integers(0, 100).map(lambda n: n / 100), st.floats(-90, 5))


@given(st.lists(st.tuples(SCORES, st.integers(0, 3_000_000)), min_size=1, max_size=10))
def test_the_plots_count_every_request_exactly(pairs):
    plots = Plots()
    for value, minute in pairs:
        plots.add(entry(row("a", value, minute=minute)))
    scores, bars = plots.scores(), plots.timeline()["counts"].values()
    above = [sum(value > step for value, _ in pairs) for step in scores["steps"]]
    assert scores["kinds"]["sources"]["above"] == above
    assert above[-1] == 0
    assert sum(map(sum, bars)) == len(pairs)
    assert len({*map(len, bars)}) == 1
    assert max(map(len, bars)) <= 48
