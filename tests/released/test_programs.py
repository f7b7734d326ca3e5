"""Programs written against each release: the examples of its README and docs.

The files beside this one are never edited. If one fails, the library broke a promise. Those from
before the source check must also go on working with a model that cannot make one.
"""

from pathlib import Path

import pytest

from tests.docs.running import unparsed

HERE = Path(__file__).parent
COMMANDS = [
    line for file in sorted(HERE.glob("*/commands.sh")) for line in file.read_text().splitlines()
]
RUNS = [
    pytest.param(path, model == "capable", id=f"{path.parent.name}-{path.stem}-{model}")
    for path in sorted(HERE.glob("*/*.txt"))
    for model in ("capable", "weak")
    if model == "capable" or path.parent.name in ("0.1.0", "0.2.0")
]


@pytest.mark.parametrize(("program", "run_example"), RUNS, indirect=["run_example"])
def test_a_released_program_still_runs(program, run_example):
    run_example(program.read_text(), program)


@pytest.mark.parametrize("line", COMMANDS)
def test_a_released_command_line_still_parses(line):
    assert unparsed(line) == []
