import pytest

from tests.langchain.agents.bank import RUNS, Bank
from tests.providers.conftest import server  # noqa: F401


@pytest.fixture
def bank():
    return Bank()


@pytest.fixture(params=RUNS)
def run(request):
    return RUNS[request.param]
