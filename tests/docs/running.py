"""Runs examples, both those of today's pages and those kept from each release."""

import os
import shlex
import sys
import types

import pytest
import typer

from semvol_guard.cli import app
from tests.docs.model import model
from tests.loopback.server import ProviderServer


@pytest.fixture
def run_example(request, tmp_path, monkeypatch):
    """Examples build real clients, which these variables point at a loopback server."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    with ProviderServer(model(getattr(request, "param", True))) as server:
        os.environ["OPENAI_BASE_URL"] = os.environ["OPENAI_API_BASE"] = server.openai_url
        os.environ["OPENAI_API_KEY"] = "none"
        yield lambda code, path: exec(compile(code, str(path), "exec"), vars(module))
    assert server.rejections == []


def unparsed(line):
    """The arguments that a command line leaves over. Raises for an option that is wrong."""
    _, name, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
    with typer.main.get_command(app).commands[name].make_context(name, arguments) as context:
        return context.args
