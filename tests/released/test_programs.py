"""Programs written against each release: the examples of its README and docs.

The files beside this one are never edited. If one fails, the library broke a promise. Each runs
with a model that can check sources, and with one that cannot.
"""

from pathlib import Path

import pytest

from tests.docs.running import unparsed

HERE = Path(__file__).parent
COMMANDS = [
    line for file in sorted(HERE.glob("*/commands.sh")) for line in file.read_text().splitlines()
]


@pytest.mark.parametrize("run_example", [True, False], ids=["capable", "weak"], indirect=True)
@pytest.mark.parametrize(
    "program", sorted(HERE.glob("*/*.txt")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_released_program_still_runs(program, run_example):
    run_example(program.read_text(), program)


@pytest.mark.parametrize("line", COMMANDS)
def test_a_released_command_line_still_parses(line):
    assert unparsed(line) == []
