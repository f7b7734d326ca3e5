"""Reports each verdict to `logging` and, if installed, OpenTelemetry. Never any user's text."""

from __future__ import annotations

import functools
import logging
import time
from typing import Any

from semvol_guard.core.verdict import Verdict

logger = logging.getLogger("semvol_guard")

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
    """The tracer and counters. They follow providers that the application sets later."""
    try:
        from opentelemetry import metrics, trace
    except ImportError:
        return None
    meter = metrics.get_meter("semvol_guard")
    return {
        "tracer": trace.get_tracer("semvol_guard"),
        "routes": meter.create_counter("semvol.routes", description="Requests by route"),
        "calls": meter.create_counter("semvol.extra_calls", description="Model calls added"),
        "failures": meter.create_counter("semvol.failures", description="Faults in the guard"),
    }


def start_span() -> Any:
    """The span of one request, or `None`. It is current only where `enter` makes it so."""
    tools = instruments()
    return tools and tools["tracer"].start_span("semvol.check")


def enter(span: Any) -> None:
    """From here on in this context, new spans are children of `span`."""
    if span is not None and span.is_recording():
        from opentelemetry import context, trace

        context.attach(trace.set_span_in_context(span))


def report(verdict: Verdict, span: Any) -> None:
    """Log the verdict, and put it in the span and the counts."""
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
