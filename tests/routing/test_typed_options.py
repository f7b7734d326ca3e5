"""mypy knows the options at every entry point."""

import re
from pathlib import Path

from mypy import api

ROOT = Path(__file__).parents[2]
START = """\
from typing import Any
from semvol_guard import guard, langchain, llamaindex
model: Any = None
"""
ENTRY_POINTS = [
    "guard(model, {})",
    "langchain.SemanticVolumeMiddleware(check_tools=True, {})",
    "langchain.SemanticVolumeCallbackHandler(model, max_queue=5, {})",
    "llamaindex.SemanticVolumeCallbackHandler(model, {})",
]
GOOD = ['threshold=0.4, stream="amend", sample_rate=0.5, on_uncertain=lambda v: v.reason']
BAD = ["treshold=0.4", 'on_uncertain="abstian"', 'timeout="5"', "on_verdict=lambda v: v.rout"]


def test_mypy_rejects_the_bad_calls_and_no_others(tmp_path, monkeypatch):
    calls = {entry.format(each): each in BAD for entry in ENTRY_POINTS for each in GOOD + BAD}
    lines = [*START.splitlines(), *calls]
    (program := tmp_path / "program.py").write_text("\n".join(lines))
    monkeypatch.chdir(ROOT)  # for the project's settings, and the cache of `make lint`
    report, _, _ = api.run([str(program)])
    rejected = {lines[int(at) - 1] for at in re.findall(r"program\.py:(\d+): error", report)}
    assert rejected == {call for call, bad in calls.items() if bad}, report
