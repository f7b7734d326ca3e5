"""Replaying a guard's own log gives its live score and decision."""

import json
import tempfile
from pathlib import Path

from hypothesis import example, given, settings
from hypothesis import strategies as st
from langchain_core.messages import AIMessage

from semvol_guard.evaluation.row_scoring import RowScorer
from semvol_guard.files.rows import read_rows
from semvol_guard.scoring.scorer import Scorer
from semvol_guard.testing import ScriptedModel
from tests.judging.shop import ASKED, CLEAR, POLICY, RIGHT, THIRTY, WRONG, check, claim, run
from tests.scripts import DOSE, DOSE_REVIEW, DOSES, REFUSAL, point, review

SCORER = Scorer()
FAILURE = ConnectionError("no route")
FILTERED = AIMessage("Blocked.", response_metadata={"finish_reason": "content_filter"})
CUT = AIMessage("You", response_metadata={"finish_reason": "length"})
CALL = AIMessage("One moment.", tool_calls=[{"name": "search", "args": {}, "id": "1"}])
TEXTS = [WRONG, RIGHT, DOSE, REFUSAL, "I don't know.", '{"days": 30, "note": "a"}', "[1, 2]", ""]
TEXTS.append(json.dumps({"role": "assistant", "content": WRONG}))
QUESTIONS = [ASKED, json.dumps([{"role": "user", "content": "30 days?"}]), '{"input": "30"}', "[]"]
LONG = "".join(f"Shelf {n} holds a book. " for n in range(900))
REVIEWS = [DOSE_REVIEW, review(), review("open"), review("answer", point("30", "14", "=", "-"))]
CHECKS = [
    CLEAR,
    THIRTY,
    check(from_memory=True),
    check(kind="unknown"),
    check(claim("30", "unsupported", sure=5), claim("800 mg", "contradicted", "not there")),
    check(claim("days", "ambiguous", "14 days", others=["five working days"]), from_memory=True),
]


@settings(max_examples=150)
@given(
    answer=st.sampled_from([*TEXTS, FILTERED]),
    samples=st.lists(st.sampled_from([*TEXTS, *DOSES, FILTERED, CUT, CALL, FAILURE]), max_size=6),
    written=st.sampled_from([*REVIEWS, "No idea.", FAILURE, FILTERED]),
    checked=st.sampled_from([*CHECKS, "No idea.", FAILURE, None]),
    question=st.sampled_from(QUESTIONS),
    system=st.sampled_from(["", POLICY, LONG + POLICY + LONG]),
    options=st.fixed_dictionaries(
        {"against": st.sampled_from(["auto", "auto", "samples", "sources", "both"])},
        optional={"min_samples": st.sampled_from([1, 2, 5, 10]), "fields": st.just(["days"])},
    ),
    panel=st.booleans(),
)
@example(DOSE, DOSES, FAILURE, None, ASKED, "", {}, False)
@example("Blocked.", [FILTERED, RIGHT], review(), None, ASKED, "", {}, False)
@example("30 days", ["30 weeks", "days"], "No idea.", None, QUESTIONS[1], "", {}, False)
def test_a_log_replays_as_it_was_judged(
    answer, samples, written, checked, question, system, options, panel
):
    model = ScriptedModel(answer, samples=samples, review=written, source_check=checked)
    messages = [("system", system)] * bool(system) + [("user", question)]
    samplers = [model, ScriptedModel(RIGHT, model_name="other")] if panel else None
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.jsonl"
        settings = {"log_to": log, "log_all": True, "clarify": False, "sampler": samplers}
        live = run(model, messages, **settings, **options)[1].internal
        [row] = read_rows(log)
    assert row.question == question
    for adaptive in (True, False):
        assert list(RowScorer(SCORER, adaptive=adaptive).each([row])) == [live]
