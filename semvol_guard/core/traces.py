"""Finds the application's own trace, in LangSmith and in OpenTelemetry, which Langfuse uses.

No tracing library is imported here: one that the application has not loaded has no trace.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from semvol_guard.private import sdks


@dataclass(frozen=True)
class LangSmithTrace:
    """The id of a root run, and the client and the project or agent address that it went to."""

    id: str
    client: Any
    project: str | None
    project_id: Any
    address: Any


@dataclass(frozen=True)
class Trace:
    """Where a call is traced. `span` is OpenTelemetry's `SpanContext` of the call or its caller."""

    langsmith: LangSmithTrace | None = None
    span: Any = None

    @property
    def id(self) -> str | None:
        """The trace's id as its tool shows it. LangSmith's, if there are two."""
        if self.langsmith:
            return self.langsmith.id
        return f"{self.span.trace_id:032x}" if self.span else None

    def at_run(self, run_id: object, handlers: Iterable[Any]) -> Trace:
        """A copy of the trace, with what LangChain's tracing handlers know of an open run."""
        trace = self
        for handler in handlers:
            kinds = {kind.__name__ for kind in type(handler).__mro__}
            with suppress(Exception):
                if "LangChainTracer" in kinds:
                    run = handler.run_map[str(run_id)]
                    trace = replace(trace, langsmith=_langsmith_trace(run, handler.client))
                elif "LangchainCallbackHandler" in kinds:
                    # Langfuse's spans are never current in async code, and have no public getter.
                    span = sdks.LANGFUSE_SPAN.of(sdks.LANGFUSE_RUNS.of(handler)[run_id])
                    trace = replace(trace, span=_span_context(span))
        return trace


def current_trace() -> Trace:
    """The trace that the calling code runs in. Never raises."""
    trace = Trace()
    with suppress(Exception):
        if otel := sys.modules.get("opentelemetry.trace"):
            trace = Trace(span=_span_context(otel.get_current_span()))
        langsmith = sys.modules.get("langsmith.run_helpers")
        if langsmith and (run := langsmith.get_current_run_tree()):
            trace = replace(trace, langsmith=_langsmith_trace(run, run.ls_client))
        if langchain := sys.modules.get("langchain_core.runnables.config"):
            manager = (langchain.var_child_runnable_config.get() or {}).get("callbacks")
            if parent := getattr(manager, "parent_run_id", None):
                trace = trace.at_run(parent, manager.handlers)  # type: ignore[union-attr]
    return trace


def _span_context(span: Any) -> Any:
    context = span.get_span_context()
    return context if context.is_valid else None


def _langsmith_trace(run: Any, client: Any) -> LangSmithTrace | None:
    # With tracing turned off for a block, runs are still made but never sent.
    if sys.modules["langsmith.run_helpers"].get_tracing_context()["enabled"] in (False, "local"):
        return None
    address = getattr(run, "address", None)
    return LangSmithTrace(str(run.trace_id), client, run.session_name, run.session_id, address)
