import asyncio
import json
import logging
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from opentelemetry import metrics, trace
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

import semvol_guard
from semvol_guard import InputError, UncertainAnswer, Verdict, guard, watch
from semvol_guard.testing import ScriptedModel
from tests.formats.comparing import holds
from tests.scripts import FIRST, QUESTION, broken, guessing, sure

QUESTIONS = [f"What is item {number}?" for number in range(12)]


def questions_of(verdicts):
    return [verdict.question for verdict in verdicts]


async def test_a_watch_lists_a_batch_in_the_order_of_its_inputs():
    async def slower_at_first(prompt):
        await asyncio.sleep(0.1 * (prompt in QUESTIONS[:3]))
        return "Ada Okafor"

    model = guard(sure(), sampler=slower_at_first, max_concurrency=50)
    with watch() as outer:
        with watch() as inner:
            model.batch(QUESTIONS)
        await model.abatch(QUESTIONS)
    model.invoke(QUESTION)
    assert (questions_of(inner), questions_of(outer)) == (QUESTIONS, QUESTIONS * 2)


async def test_a_watch_sees_only_its_own_thread_or_task():
    model = guard(sure(delay=0.01))

    def in_thread(question):
        with watch() as verdicts:
            model.invoke(question)
        return questions_of(verdicts)

    async def in_task(question):
        with watch() as verdicts:
            await model.ainvoke(question)
        return questions_of(verdicts)

    with ThreadPoolExecutor(6) as threads:
        assert list(threads.map(in_thread, QUESTIONS)) == [[each] for each in QUESTIONS]
    assert await asyncio.gather(*map(in_task, QUESTIONS)) == [[each] for each in QUESTIONS]


def test_a_failing_listener_loses_no_answer(caplog):
    assert guard(sure(), on_verdict=broken).invoke(QUESTION).text == "Ada Okafor"
    assert "on_verdict failed with RuntimeError" in caplog.text


def test_a_verdict_reads_well_and_keeps_control_characters_out():
    with watch() as verdicts:
        guard(guessing("\x1b[2JBoris")).invoke(QUESTION)
    text = str(verdicts[0])
    assert text.startswith("flag: ")
    assert "1 × 'Priya Raman'" in text
    assert "\x1b" not in text


def test_an_error_keeps_its_verdict_through_pickling():
    with pytest.raises(UncertainAnswer) as caught:
        guard(guessing(), on_uncertain="raise").invoke(QUESTION)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.verdict) == (str(caught.value), caught.value.verdict)
    assert not isinstance(copy, ValueError | TypeError)


def test_a_stored_verdict_opens_whole():
    stored = json.loads((Path(__file__).parents[1] / "formats/verdict-v1.json").read_text())
    assert holds(Verdict.from_dict(stored).to_dict(), stored)
    with pytest.raises(InputError, match="Upgrade"):
        Verdict.from_dict({**stored, "version": 99})
    with pytest.raises(InputError, match="Not a verdict"):
        Verdict.from_dict({"version": 1})


def test_logs_hold_no_prompt_or_answer(caplog):
    caplog.set_level(logging.DEBUG, "semvol_guard")
    guard(ScriptedModel(FIRST, samples=[RuntimeError(f"bad: {QUESTION}")])).invoke(QUESTION)
    assert "route=flag" in caplog.text
    assert "Lumen" not in caplog.text
    assert FIRST not in caplog.text


def test_opentelemetry_gets_a_span_and_counters():
    spans, reader, provider = InMemorySpanExporter(), InMemoryMetricReader(), TracerProvider()
    provider.add_span_processor(SimpleSpanProcessor(spans))
    trace.set_tracer_provider(provider)
    metrics.set_meter_provider(MeterProvider([reader]))
    with provider.get_tracer("application").start_as_current_span("request") as parent:
        reply = guard(guessing(), retriever=broken).invoke(QUESTION)
    [span] = [each for each in spans.get_finished_spans() if each.name == "semvol.check"]
    assert (span.attributes["semvol.route"], span.parent) == ("flag", parent.get_span_context())
    [scope] = reader.get_metrics_data().resource_metrics[0].scope_metrics
    assert {metric.name: metric.data.data_points[0].value for metric in scope.metrics} == {
        "semvol.routes": 1,
        "semvol.extra_calls": reply.response_metadata["semvol"]["usage"]["calls"],
        "semvol.failures": 1,
    }


def test_the_environment_switches_guards_off(monkeypatch):
    monkeypatch.setenv("SEMVOL_GUARD_DISABLED", "1")
    assert guard(guessing()).invoke(QUESTION).response_metadata["semvol"]["route"] == "skip"


def test_a_log_left_without_a_line_break_is_continued_on_a_new_line(tmp_path):
    log = tmp_path / "log.jsonl"
    log.write_text('{"question": "old"}')
    guard(sure(), log_to=log).batch(QUESTIONS)
    asked = [json.loads(line)["question"] for line in log.read_text().splitlines()]
    assert sorted(asked) == sorted(["old", *QUESTIONS])


def test_every_public_name_resolves():
    assert all(callable(getattr(semvol_guard, name)) for name in semvol_guard.__all__)


def test_guarding_a_function_imports_nothing_heavy():
    code = """
import sys, semvol_guard
assert "numpy" not in sys.modules
with semvol_guard.watch() as verdicts:
    semvol_guard.guard(lambda prompt: "Paris")("What is the capital of France?")
print(verdicts[0].route, {"langchain_core", "llama_index", "torch", "sklearn"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["pass", "set()"]
