"""`to_langfuse` and the guard's span, with Langfuse's own client and handler."""

import json
import uuid

import pytest
from langfuse import Langfuse
from langfuse.langchain import CallbackHandler
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.sampling import ALWAYS_OFF, ALWAYS_ON

from semvol_guard import guard, unchecked, watch
from semvol_guard.engine import telemetry
from semvol_guard.tracing import to_langfuse
from tests.scripts import FIRST, QUESTION, guessing, sure
from tests.tracing.applications import DECORATED, GUARDED, MODES, WATCHED


@pytest.fixture
def key():
    return f"pk-{uuid.uuid4()}"


@pytest.fixture
def client(collector, key, monkeypatch, request):
    # A process can set its global provider only once.
    provider = TracerProvider(getattr(request, "param", ALWAYS_ON))
    monkeypatch.setitem(telemetry.instruments(), "tracer", provider.get_tracer("semvol_guard"))
    client = Langfuse(
        public_key=key, secret_key="none", base_url=collector.url, tracer_provider=provider
    )
    yield client
    client.shutdown()
    provider.shutdown()


@pytest.fixture
def traced(client, key):
    return {"callbacks": [CallbackHandler(public_key=key)]}


@pytest.fixture
def checked(client, collector, tmp_path):
    """Runs an application, and asserts that its own trace got the scores."""

    def run(application, *arguments):
        send, log = to_langfuse(client), tmp_path / "log.jsonl"
        application(*arguments, {"on_verdict": send, "log_to": log})
        send.flush()
        row = json.loads(log.read_text().splitlines()[0])
        first = min(collector.spans, key=lambda span: span.start_time_unix_nano)
        assert first.name != "semvol.check"
        assert row["trace_id"] == first.trace_id.hex()
        found = {(s["traceId"], s["name"], s["dataType"], s["value"]) for s in collector.scores}
        assert found == {
            (row["trace_id"], "semvol_route", "CATEGORICAL", row["verdict"]["route"]),
            (row["trace_id"], "semvol_score", "NUMERIC", row["verdict"]["internal"]["value"]),
        }
        assert {score["metadata"]["verdict_id"] for score in collector.scores} == {row["id"]}
        [check] = [span for span in collector.spans if span.name == "semvol.check"]
        assert check.trace_id == first.trace_id

    return run


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("application", [*GUARDED, *WATCHED])
def test_langchain_traces_get_scores(checked, traced, application, mode):
    checked(application, MODES[mode], traced["callbacks"])


@pytest.mark.parametrize("application", DECORATED)
def test_observed_code_gets_scores(checked, client, application):
    def request(call):
        with client.start_as_current_observation(name="request"):
            return call()

    checked(application, request)


def test_the_span_passes_the_default_filter_as_a_guardrail(collector, client):
    with client.start_as_current_observation(name="request"):
        guard(guessing()).invoke(QUESTION)
        with unchecked():
            guard(guessing()).invoke(QUESTION)
    client.flush()
    check, request = collector.spans
    attributes = {each.key: each.value.string_value for each in check.attributes}
    assert (check.name, check.parent_span_id) == ("semvol.check", request.span_id)
    assert attributes["langfuse.observation.type"] == "guardrail"
    assert not [name for name in attributes if "model" in name or "usage" in name]


@pytest.mark.parametrize("reason", [False, True])
def test_text_goes_out_only_if_asked_for(collector, client, reason):
    model = guard(
        sure(FIRST, samples=[RuntimeError(QUESTION)]), on_verdict=to_langfuse(client, reason=reason)
    )
    with client.start_as_current_observation(name="request"), watch() as verdicts:
        model.invoke(QUESTION)
    client.flush()
    [score] = collector.scores
    assert score.pop("comment", None) == (verdicts[0].reason if reason else None)
    assert "Lumen" not in f"{score}{collector.spans}"
    assert FIRST not in f"{score}{collector.spans}"


async def test_a_server_that_hangs_holds_up_no_request(collector, client, traced):
    collector.awake.clear()
    model = guard(sure(), on_verdict=to_langfuse(client))
    assert model.invoke(QUESTION, traced).text == (await model.ainvoke(QUESTION, traced)).text
    collector.awake.set()
    client.flush()
    assert len(collector.scores) == 4


@pytest.mark.parametrize("client", [ALWAYS_OFF], indirect=True)
def test_a_trace_that_was_sampled_out_gets_no_score(collector, client, traced):
    guard(sure(), on_verdict=to_langfuse(client)).invoke(QUESTION, traced)
    client.flush()
    assert collector.scores == []
