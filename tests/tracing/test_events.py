"""OpenTelemetry's evaluation event, and a whole script that sets up the global providers."""

import os
import subprocess
import sys

import pytest
from opentelemetry.sdk.logs import LoggerProvider
from opentelemetry.sdk.logs.export import InMemoryLogRecordExporter, SimpleLogRecordProcessor
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.semconv._incubating.attributes import gen_ai_attributes as gen_ai
from opentelemetry.semconv.attributes.error_attributes import ERROR_TYPE

from semvol_guard import guard, watch
from semvol_guard.engine import telemetry
from semvol_guard.langchain import SemanticVolumeCallbackHandler
from tests.scripts import QUESTION, guessing, sure


@pytest.fixture
def events(monkeypatch):
    exporter, provider = InMemoryLogRecordExporter(), LoggerProvider()
    provider.add_log_record_processor(SimpleLogRecordProcessor(exporter))
    monkeypatch.setitem(telemetry.instruments(), "events", provider.get_logger("semvol_guard"))
    return lambda: [each.log_record for each in exporter.get_finished_logs()]


@pytest.mark.parametrize("watched", [False, True])
def test_the_event_is_on_the_applications_span(events, watched):
    handler = SemanticVolumeCallbackHandler(guessing())
    model = guessing(callbacks=[handler]) if watched else guard(guessing())
    with TracerProvider().get_tracer("shop").start_as_current_span("chat") as span, watch() as seen:
        model.invoke(QUESTION)
    assert handler.flush(60)
    [event], [verdict], parent = events(), seen, span.get_span_context()
    assert (event.event_name, event.body) == ("gen_ai.evaluation.result", None)
    assert (event.trace_id, event.span_id) == (parent.trace_id, parent.span_id)
    assert dict(event.attributes) == {
        gen_ai.GEN_AI_EVALUATION_NAME: "semvol",
        gen_ai.GEN_AI_EVALUATION_SCORE_VALUE: verdict.internal.value,
        gen_ai.GEN_AI_EVALUATION_SCORE_LABEL: "flag",
        "semvol.id": verdict.id,
    }


def test_an_unscored_request_has_an_error_and_a_skipped_one_no_event(events):
    guard(sure(), sample_rate=0).invoke(QUESTION)
    guard(sure(), token_budget=1).invoke(QUESTION)
    [event] = events()
    assert event.attributes[ERROR_TYPE] == "token_budget"
    assert gen_ai.GEN_AI_EVALUATION_SCORE_VALUE not in event.attributes


def test_providers_that_are_set_after_the_guard_is_made_get_everything(collector):
    code = """
from semvol_guard import guard
from semvol_guard.tracing import to_langfuse
ask = guard(lambda prompt: "Paris", on_verdict=to_langfuse())

from langfuse import observe
from opentelemetry.logs import set_logger_provider
from opentelemetry.sdk.logs import LoggerProvider, export
set_logger_provider(provider := LoggerProvider())
provider.add_log_record_processor(export.SimpleLogRecordProcessor(export.ConsoleLogRecordExporter()))
observe(lambda: ask("What is the capital of France?"))()
"""
    settings = {"BASE_URL": collector.url, "PUBLIC_KEY": "pk", "SECRET_KEY": "none"}
    environment = os.environ | {f"LANGFUSE_{name}": value for name, value in settings.items()}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert b"gen_ai.evaluation.result" in done.stdout, done.stderr
    check, request = collector.spans
    assert (check.name, check.parent_span_id) == ("semvol.check", request.span_id)
    assert [score["traceId"] for score in collector.scores] == [request.trace_id.hex()] * 2
