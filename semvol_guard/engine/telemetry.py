"""Reports each verdict to `logging` and, if installed, OpenTelemetry. Never any user's text."""

from __future__ import annotations

import functools
import importlib
import inspect
import logging
import time
from contextlib import suppress
from typing import Any

from semvol_guard.core.origin import Origin
from semvol_guard.core.verdict import Verdict

logger = logging.getLogger("semvol_guard")

_EVALUATION = {"gen_ai.evaluation.name": "semvol"}
# Langfuse drops a span with no `gen_ai` attribute, and may take an untyped one for a generation.
_SHOWN = {**_EVALUATION, "langfuse.observation.type": "guardrail"}
_SECONDS_BETWEEN_WARNINGS = 60
# By cause: when it may next be warned of, and how many requests it has cost.
_losses: dict[str, tuple[float, int]] = {}


def warn_of_loss(cause: str) -> None:
    """Say that a request's verdict went unrecorded: the first time, and then once a minute."""
    now = time.monotonic()
    due, count = _losses.get(cause, (now, 0))
    _losses[cause] = now + _SECONDS_BETWEEN_WARNINGS if now >= due else due, count + 1
    if now >= due:
        logger.warning("%s. Requests are still served; %d not recorded so far.", cause, count + 1)


@functools.cache
def instruments() -> dict[str, Any] | None:
    """The tracer, events and counters. They follow providers that the application sets later."""
    try:
        from opentelemetry import metrics, trace
    except ImportError:
        return None
    meter = metrics.get_meter("semvol_guard")
    return {
        "tracer": trace.get_tracer("semvol_guard"),
        "events": _event_logger(),
        "routes": meter.create_counter("semvol.routes", description="Requests by route"),
        "calls": meter.create_counter("semvol.extra_calls", description="Model calls added"),
        "failures": meter.create_counter("semvol.failures", description="Faults in the guard"),
    }


def _event_logger() -> Any:
    """OpenTelemetry's logger for events, or `None` if its `emit` is too old to take them.

    Events are log records. Their API got its public name in 1.46, after it got that `emit`.
    """
    for module in ("opentelemetry.logs", "opentelemetry._logs"):
        with suppress(ImportError):
            events = importlib.import_module(module).get_logger("semvol_guard")
            return events if "event_name" in inspect.signature(events.emit).parameters else None
    return None


def start_span(origin: Origin) -> Any:
    """The span of one request, or `None`. It is current only where `enter` makes it so."""
    if (tools := instruments()) is None:
        return None
    attributes = None if origin.private else _SHOWN
    return tools["tracer"].start_span("semvol.check", _under(origin), attributes=attributes)


def _under(origin: Origin) -> Any:
    """The context of the application's span, which in a late or async check is not current."""
    from opentelemetry import trace

    parent = origin.trace.span
    if parent is None or parent == trace.get_current_span().get_span_context():
        return None
    return trace.set_span_in_context(trace.NonRecordingSpan(parent))


def enter(span: Any) -> None:
    """From here on in this context, new spans are children of `span`."""
    if span is not None and span.is_recording():
        from opentelemetry import context, trace

        context.attach(trace.set_span_in_context(span))


def report(verdict: Verdict, span: Any, origin: Origin) -> None:
    """Log the verdict, and put it in the span, an evaluation event and the counts."""
    usage = verdict.usage
    logger.info(
        "route=%s uncertainty=%s calls=%d seconds=%.3f errors=%d limits=%s",
        *(verdict.route, verdict.uncertainty, usage.calls, usage.seconds),
        *(len(verdict.errors), ",".join(verdict.limits) or "none"),
    )
    if (tools := instruments()) is None:
        return
    route = {"semvol.route": verdict.route}
    attributes = {
        **route,
        "semvol.id": verdict.id,
        "semvol.uncertainty": verdict.uncertainty,
        "semvol.confident": verdict.confident,
        "semvol.extra_calls": usage.calls,
        "semvol.extra_tokens": usage.input_tokens + usage.output_tokens,
        "semvol.failures": len(verdict.errors),
        "semvol.limits": verdict.limits,
        **({"semvol.score": verdict.internal.value} if verdict.internal else {}),
    }
    span.set_attributes(attributes)
    tools["routes"].add(1, route)
    tools["calls"].add(usage.calls, route)
    tools["failures"].add(len(verdict.errors), route)
    if verdict.route != "skip" and tools["events"]:
        from opentelemetry import trace

        # The conventions put the event on the span that is evaluated.
        evaluated = trace.NonRecordingSpan(origin.trace.span) if origin.trace.span else span
        tools["events"].emit(
            event_name="gen_ai.evaluation.result",
            timestamp=time.time_ns(),
            context=trace.set_span_in_context(evaluated),
            attributes=_evaluation(verdict),
        )


def _evaluation(verdict: Verdict) -> dict[str, Any]:
    """The event's attributes. It has no explanation, since a reason may quote text."""
    named = {**_EVALUATION, "gen_ai.evaluation.score.label": verdict.route, "semvol.id": verdict.id}
    if verdict.internal:
        return {**named, "gen_ai.evaluation.score.value": verdict.internal.value}
    return {**named, "error.type": next(iter(verdict.limits), "_OTHER")}
