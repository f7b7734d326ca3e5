"""Runs the examples in the README and the docs, and checks their links."""

import re
from pathlib import Path

import pytest

from semvol_guard.routing.options import GuardOptions
from tests.docs.running import unparsed

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
SHOWN = re.compile(r"^ *# > ?(.*)$", re.MULTILINE)
COMMANDS = [
    line
    for page in PAGES
    for line in re.findall(r"^semvol-guard .*", page.read_text().replace("\\\n", ""), re.MULTILINE)
]


def name(page):
    return page.name


@pytest.mark.parametrize("page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=name)
def test_examples_run_and_print_what_they_show(page, run_example, capsys):
    text = page.read_text()
    for example in EXAMPLE.finditer(text):
        # Padded, so that a traceback gives the line of the page.
        code = "\n" * text.count("\n", 0, example.start(1)) + example[1]
        run_example(code, page)
        assert capsys.readouterr().out.splitlines() == SHOWN.findall(code)


@pytest.mark.parametrize("line", COMMANDS)
def test_command_lines_parse(line):
    assert unparsed(line) == []


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)$", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h).lower().replace(" ", "-") for h in headings
            ]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_options_page_lists_every_option():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/options.md").read_text(), re.MULTILINE)
    assert set(re.findall(r"\w+", " ".join(rows))) == set(GuardOptions.__annotations__)
