import json
import os
import shutil
from pathlib import Path

import pytest

from tests.cli.running import exit_status
from tests.reporting.made_up import write

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs `report`, on the rows if there are any. Gives the status and what was printed."""
    monkeypatch.chdir(tmp_path)

    def run(line="", rows=None):
        logs = [] if rows is None else [write(tmp_path / "log.jsonl", rows).name]
        return exit_status("report", *logs, *line.split()), *capsys.readouterr()

    return run


@pytest.fixture
def summary(run):
    def summary(rows=None, line=""):
        status, out, err = run(f"{line} --json", rows)
        assert status == 0, err
        return json.loads(out)

    return summary


# Not for the session: while it is open, its event loop keeps other tests from running theirs.
@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        missing = pytest.fail if os.environ.get("SEMVOL_REQUIRE_BROWSER") else pytest.skip
        missing("The tests of the report's page need chromium on the PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET.split())


@pytest.fixture
def open_page(browser, run):
    """Opens the page of some rows. A script's error, a dialog or a request fails the test."""
    context, faults = browser.new_context(viewport={"width": 1280, "height": 800}), []
    context.set_default_timeout(20_000)
    context.on("weberror", lambda error: faults.append(error.error))
    context.on("console", lambda message: faults.append(message.text))
    context.on("dialog", lambda dialog: (faults.append(dialog.type), dialog.accept()))
    context.on("request", lambda r: r.url.startswith(address()) or faults.append(r.url))

    def address():
        return Path("page.html").resolve().as_uri()

    def open_page(rows=None, line="", view="cases"):
        status, _, err = run(f"{line} --out page.html", rows)
        assert status == 0, err
        page = context.new_page()
        page.goto(f"{address()}#{view}")
        return page

    open_page.context, open_page.faults = context, faults
    yield open_page
    context.close()
    assert faults == []
