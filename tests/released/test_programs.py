"""Programs written against each release: the examples of its README and docs.

The files beside this one are never edited. If one fails, the library broke a promise.
"""

import os
import shlex
import sys
import types
from pathlib import Path

import pytest
import typer

from semvol_guard.cli import app

HERE = Path(__file__).parent
COMMANDS = [
    line for file in sorted(HERE.glob("*/commands.sh")) for line in file.read_text().splitlines()
]


@pytest.mark.parametrize(
    "program", sorted(HERE.glob("*/*.txt")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_released_program_still_runs(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    exec(compile(program.read_text(), str(program), "exec"), vars(module))


@pytest.mark.parametrize("line", COMMANDS)
def test_a_released_command_line_still_parses(line):
    _, name, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
    command = typer.main.get_command(app).commands[name]
    with command.make_context(name, arguments) as context:
        assert context.args == []
