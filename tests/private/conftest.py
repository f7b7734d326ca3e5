import asyncio
from contextvars import copy_context

import pytest

from semvol_guard.private import names
from tests.llamaindex.conftest import no_defaults  # noqa: F401
from tests.loopback.server import ProviderServer
from tests.providers.conftest import loaded_embedder  # noqa: F401


@pytest.fixture
def server():
    """With `run` for coroutines, as an async client belongs to the loop that first used it."""
    with ProviderServer() as running, asyncio.Runner() as loop:
        running.run = lambda coroutine: loop.run(coroutine, context=copy_context())
        yield running


@pytest.fixture
def said(caplog):
    """Gives the warnings that the guard has logged, as in a new process."""
    names._warned.clear()
    return lambda: [each.getMessage() for each in caplog.records if each.name == "semvol_guard"]
