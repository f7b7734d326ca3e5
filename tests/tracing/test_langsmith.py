"""`to_langsmith`, with LangSmith's own client and tracer."""

import json
import os
import pickle
import subprocess
import sys

import pytest
from langchain_core.tracers import LangChainTracer
from langsmith import Client, traceable, tracing_context

from semvol_guard import ConfigurationError, guard, unchecked, watch
from semvol_guard.engine import telemetry
from semvol_guard.tracing import to_langsmith
from tests.scripts import FIRST, QUESTION, broken, guessing, sure
from tests.tracing.applications import DECORATED, GUARDED, MODES, WATCHED
from tests.tracing.collector import project_id


@pytest.fixture
def client(collector, monkeypatch):
    monkeypatch.setattr(telemetry, "_losses", {})
    client = Client(collector.url, api_key="none")
    yield client
    client.flush()
    client.cleanup()


@pytest.fixture
def traced(client):
    return {"callbacks": [LangChainTracer(project_name="shop", client=client)]}


def assert_on_the_root_run(collector, verdict, log):
    row = json.loads(log.read_text().splitlines()[0])
    root = collector.runs[row["trace_id"]]
    assert root.get("parent_run_id") is None
    assert root["id"] == min(collector.runs.values(), key=lambda run: run["dotted_order"])["id"]
    found = {each["key"]: each.get("value") or each["score"] for each in collector.feedback}
    score = pytest.approx(verdict.internal.value, abs=1e-4)
    assert found == {"semvol_route": verdict.route, "semvol_score": score}
    for each in collector.feedback:
        assert (each["run_id"], each["trace_id"]) == (root["id"], root["id"])
        assert each["session_id"] == project_id("shop")
        assert each["feedback_source"]["metadata"]["verdict_id"] == verdict.id
        assert each.get("comment") is None


@pytest.mark.parametrize("mode", ["invoke", "astream"])
@pytest.mark.parametrize("application", [*GUARDED, *WATCHED])
def test_langchain_runs_get_feedback(collector, client, traced, tmp_path, application, mode):
    send, log, verdicts = to_langsmith(), tmp_path / "log.jsonl", []

    def later(verdict):
        verdicts.append(verdict)
        client.flush()  # so that the project exists, and is not waited for
        send(verdict)

    application(MODES[mode], traced["callbacks"], {"on_verdict": later, "log_to": log})
    send.flush()
    assert_on_the_root_run(collector, *verdicts, log)


@pytest.mark.parametrize("application", DECORATED)
def test_traceable_functions_get_feedback(collector, client, tmp_path, application):
    @traceable(client=client, project_name="shop", process_outputs=lambda _: {})
    def request(call):
        return call()

    send, log, verdicts = to_langsmith(), tmp_path / "log.jsonl", []

    async def both(verdict):
        verdicts.append(verdict)
        send(verdict)

    with tracing_context(enabled=True):
        application(request, {"on_verdict": both, "log_to": log})
    send.flush()
    assert_on_the_root_run(collector, *verdicts, log)


@pytest.mark.parametrize("reason", [False, True])
def test_text_goes_out_only_if_asked_for(collector, traced, reason):
    send = to_langsmith(reason=reason)
    with watch() as verdicts:
        guard(sure(FIRST, samples=[RuntimeError(QUESTION)]), on_verdict=send).invoke(
            QUESTION, traced
        )
    send.flush()
    [feedback] = collector.feedback  # an unscored answer has a route and no score
    assert feedback.pop("comment", None) == (verdicts[0].reason if reason else None)
    assert "Lumen" not in str(feedback)
    assert FIRST not in str(feedback)


async def test_a_server_that_hangs_holds_up_no_request(collector, traced):
    collector.awake.clear()
    model = guard(sure(), on_verdict=(send := to_langsmith()))
    assert model.invoke(QUESTION, traced).text == (await model.ainvoke(QUESTION, traced)).text
    assert collector.feedback == []
    collector.awake.set()
    send.flush()
    assert len(collector.feedback) == 4


def test_a_server_that_refuses_is_warned_of(collector, client, traced, caplog):
    assert client.info.version
    collector.refuses = True
    model = guard(sure(), on_verdict=(send := to_langsmith()))
    assert [reply.text for reply in model.batch([QUESTION] * 5, traced)] == ["Ada Okafor"] * 5
    send.flush()
    assert 1 <= caplog.text.count("LangSmith took no feedback") <= 2


def test_requests_that_are_unchecked_or_untraced_send_nothing(collector, client, traced, caplog):
    model = guard(sure(), on_verdict=(send := to_langsmith(client)))
    with unchecked():
        model.invoke(QUESTION, traced)
    assert not caplog.messages
    with tracing_context(enabled=False):
        model.invoke(QUESTION, traced)
    model.invoke(QUESTION)
    send.flush()
    assert (collector.feedback, caplog.text.count("found no trace")) == ([], 1)


def test_a_script_that_traces_by_its_environment_sends_all_before_it_exits(collector):
    code = """
from langsmith import traceable
from semvol_guard import guard
from semvol_guard.tracing import to_langsmith
ask = guard(lambda prompt: "Paris", on_verdict=to_langsmith())
for _ in range(3):
    traceable(lambda: ask("What is the capital of France?"))()
"""
    settings = {"TRACING": "true", "ENDPOINT": collector.url, "API_KEY": "none", "PROJECT": "new"}
    environment = os.environ | {f"LANGSMITH_{name}": value for name, value in settings.items()}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.stderr == b""
    assert [each["session_id"] for each in collector.feedback] == [project_id("new")] * 6


def test_mistakes_are_named():
    with pytest.raises(ConfigurationError, match="with the brackets"):
        to_langsmith(broken)
    with watch() as verdicts:
        guard(guessing()).invoke(QUESTION)
    with pytest.raises(ConfigurationError, match="only while `on_verdict` runs"):
        pickle.loads(pickle.dumps(to_langsmith()))(verdicts[0])
