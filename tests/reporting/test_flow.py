"""The way of docs/calibration.md: from a shadow log, through the page, to a gate."""

import json
from pathlib import Path

from semvol_guard import flush, guard, watch
from semvol_guard.files.labels import id_of
from semvol_guard.files.rows import read_rows
from tests.cli.running import exit_status
from tests.evaluation.made_up import FILLER, NAMES, check
from tests.loopback import clients
from tests.loopback.scripts import is_source_check
from tests.loopback.server import ProviderServer
from tests.reporting.test_page import saved


def reply(request):
    """It is wrong about every desk and sofa, and as a checker only half sure of that."""
    wrong = "desk" in request.text or "sofa" in request.text
    if is_source_check(request):
        return json.dumps(check("30 days" if wrong else None, sure=5))
    return "You have 30 days." if wrong else "You have 14 days."


def asked(name):
    return [("system", f"{FILLER}Return goods within 14 days."), ("user", f"And for a {name}?")]


def status(line):
    return exit_status(*line.split())


def test_labels_from_the_page_tune_the_guard_and_pass_its_gate(open_page):
    with ProviderServer(reply) as server:
        model = clients.openai(server)
        guard(model, shadow=True, log_to="traffic.jsonl").batch([*map(asked, NAMES[:20])])
        assert flush(60)
        page = open_page(line="traffic.jsonl")
        for _ in range(20):
            page.keyboard.press("w" if "30" in page.locator(".answer .text").inner_text() else "r")
        saved(page)
        gate = "evaluate traffic.jsonl --labels labels.jsonl --min-caught 1 --max-flagged 0"
        assert status(gate) == 1
        assert status("calibrate traffic.jsonl --labels labels.jsonl --out c.json") == 0
        assert status(f"{gate} --calibration c.json") == 0
        with watch() as verdicts:
            for name in ("new desk", "new lamp"):
                guard(model, calibration=Path("c.json"), clarify=False).invoke(asked(name))
    assert [verdict.confident for verdict in verdicts] == [False, True]


def test_a_context_of_blocks_is_shown_and_named_as_calibrate_names_it(open_page):
    blocks = [{"type": "text", "text": "Return goods within 14 days."}]
    row = {
        "question": "When?",
        "answer": "Soon.",
        "context": [{"role": "system", "content": blocks}],
    }
    page = open_page([row])
    assert "Return goods within 14 days." in page.locator(".conversation").inner_text()
    page.keyboard.press("w")
    assert list(saved(page)) == [id_of(next(read_rows([row])))]
