"""Makes the guard's decisions in a test, so that the entry points alone are tested."""

import asyncio
from dataclasses import replace

import pytest

from semvol_guard.core.messages import Feedback
from semvol_guard.engine.engine import Engine

TOLD = "Nobody gave you that."


def with_feedback(request, first):
    return replace(request.prompt, feedback=Feedback(first, TOLD))


@pytest.fixture
def steer(monkeypatch):
    """Has `decide(request, first, shown)` give each outcome. Returns the requests."""

    def install(decide):
        requests, begin = [], Engine.check

        def check(engine, request, **how):
            requests.append(request)
            begun = begin(engine, request, **how)
            begun.finish = lambda first, shown=False: decide(request, first, shown)
            begun.afinish = lambda *args, **kw: asyncio.to_thread(begun.finish, *args, **kw)
            return begun

        monkeypatch.setattr(Engine, "check", check)
        return requests

    return install


def again(request, first):
    [reply] = request.model.ask(with_feedback(request, first), None)
    return request.adopt(first, reply) if request.adopt else reply
