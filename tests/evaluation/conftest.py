import json

import pytest

from semvol_guard.recording import asking
from tests.calibration.made_up import write_rows
from tests.cli.running import exit_status


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command, with any rows in rows.jsonl. Gives the status and what was printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(asking, "RETRY_SECONDS", ())

    def run(line, rows=None):
        if rows is not None:
            write_rows(tmp_path / "rows.jsonl", rows)
        return exit_status(*line.split()), *capsys.readouterr()

    return run


@pytest.fixture
def scored(run):
    """The lines that `score` prints."""

    def scored(line, rows=None):
        status, out, err = run(f"score {line}", rows)
        assert status == 0, err
        return [json.loads(each) for each in out.splitlines()]

    return scored
