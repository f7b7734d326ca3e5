"""The report on logs that real guards wrote."""

import pytest

from semvol_guard import UncertainAnswer, guard, watch
from semvol_guard.testing import ScriptedModel
from tests.scripts import QUESTION, guessing, sure


def test_the_summary_agrees_with_the_verdicts(summary):
    log = {"log_to": "traffic.jsonl", "log_all": True}
    down = ScriptedModel("Paris", samples=[ConnectionError("down")])
    with watch() as verdicts:
        guard(sure(), **log).invoke(QUESTION)
        guard(guessing(), escalate_to=sure(), **log).invoke(QUESTION)
        with pytest.raises(UncertainAnswer):
            guard(guessing(), on_uncertain="raise", **log).invoke(QUESTION)
        guard(down, **log).invoke(QUESTION)
        guard(sure(), when=lambda _: False, **log).invoke(QUESTION)
    found = summary(line="traffic.jsonl")
    endings = ("requests", "passed", "flagged", "unscored", "skipped")
    assert [found[name] for name in endings] == [5, 1, 2, 1, 1]
    assert found["then"] == {"flagged": {"escalate": 1, "abstain": 1}}
    assert found["why"]["flagged"] == {"scattered": 2}
    assert found["why"]["unscored"] == {"The sample call to scripted failed (ConnectionError)": 1}
    assert found["why"]["skipped"] == {"The when option left it out": 1}
    for name in ("calls", "input_tokens", "output_tokens"):
        assert found["added"][name] == sum(getattr(each.usage, name) for each in verdicts)
    assert {"sample", "escalate"} <= found["by_check"].keys()
    assert found["added"]["cost"] is None
