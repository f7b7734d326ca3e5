import os

import pytest

from semvol_guard import warm_up
from semvol_guard.providers import health
from tests.loopback.server import ProviderServer

# Or else boto3 and LiteLLM reach for other hosts. `clients` imports them only when they are used.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["LITELLM_LOCAL_MODEL_COST_MAP"] = "True"


@pytest.fixture(scope="session", autouse=True)
def loaded_embedder():
    """So that no timeout in a test is spent on loading it."""
    warm_up()


@pytest.fixture
def server():
    with ProviderServer() as running:
        yield running
    assert running.rejections == []


@pytest.fixture
def long_pause(monkeypatch):
    """A back-off that outlasts the test, however slow the machine is."""
    monkeypatch.setattr(health, "_FIRST_PAUSE", 30)
