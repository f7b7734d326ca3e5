"""Values for `on_verdict` that put each verdict on the application's trace.

A trace gets `semvol_score`, the first answer's score, and `semvol_route`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from semvol_guard._errors import ConfigurationError
from semvol_guard.core.origin import published_origin
from semvol_guard.core.traces import Trace
from semvol_guard.core.verdict import Verdict
from semvol_guard.engine import langsmith_feedback
from semvol_guard.engine.telemetry import warn_of_loss

if TYPE_CHECKING:
    from langfuse import Langfuse
    from langsmith import Client

__all__ = ["to_langfuse", "to_langsmith"]


def to_langsmith(client: Client | None = None, *, reason: bool = False) -> _Sender:
    """Send verdicts to LangSmith in the background, as feedback on the root run.

    Args:
        client: By default, the one that traced the run.
        reason: Send the verdict's reason as a comment. It may quote users and models.
    """
    return _ToLangSmith(client, reason)


def to_langfuse(client: Langfuse | None = None, *, reason: bool = False) -> _Sender:
    """Send verdicts to Langfuse in the background, as scores of the trace.

    Args:
        client: By default, that of `langfuse.get_client()`.
        reason: Send the verdict's reason as a comment. It may quote users and models.
    """
    try:
        import langfuse  # noqa: F401  # imported now, so that no request waits for it
    except ImportError as error:
        raise ConfigurationError("to_langfuse() needs Langfuse: pip install langfuse") from error
    return _ToLangfuse(client, reason)


@dataclass(frozen=True)
class _Sender(ABC):
    """Sends verdicts to a tracing tool. It is not a closure, so its guard can be pickled."""

    name: ClassVar[str]
    method: ClassVar[str]
    client: Any
    reason: bool

    def __post_init__(self) -> None:
        if self.client is not None and not hasattr(self.client, self.method):
            raise ConfigurationError(
                f"{self.name}() takes its tool's client, not a {type(self.client).__name__}. "
                f"Write on_verdict={self.name}(), with the brackets."
            )

    def __call__(self, verdict: Verdict) -> None:
        if (origin := published_origin.get()) is None:
            raise ConfigurationError(
                f"{self.name}() knows a verdict's trace only while `on_verdict` runs. Pass it as "
                "that option, or call it from the function that you pass."
            )
        if verdict.route == "skip":
            return
        scores: dict[str, float | str] = {"semvol_route": verdict.route}
        if verdict.internal:
            scores["semvol_score"] = verdict.internal.value
        ids = {"verdict_id": verdict.id} | ({"run_id": origin.run_id} if origin.run_id else {})
        if not self._send(origin.trace, scores, ids, verdict.reason if self.reason else None):
            warn_of_loss(f"{self.name}() found no trace for a request (is tracing on?)")

    @abstractmethod
    def flush(self) -> None:
        """Wait until the verdicts so far are sent. A normal exit also waits for them."""

    @abstractmethod
    def _send(
        self, trace: Trace, scores: dict[str, Any], ids: dict[str, str], comment: str | None
    ) -> bool:
        """Queue the scores. False if the request has no trace in this tool."""


class _ToLangSmith(_Sender):
    name, method = "to_langsmith", "create_feedback"

    def flush(self) -> None:
        langsmith_feedback.flush()

    def _send(
        self, trace: Trace, scores: dict[str, Any], ids: dict[str, str], comment: str | None
    ) -> bool:
        if trace.langsmith:
            feedback = [
                {"key": key, "value" if isinstance(value, str) else "score": value}
                | {"source_info": ids, "comment": comment}
                for key, value in scores.items()
            ]
            langsmith_feedback.submit(self.client, trace.langsmith, feedback)
        return trace.langsmith is not None


class _ToLangfuse(_Sender):
    name, method = "to_langfuse", "create_score"

    def flush(self) -> None:
        self._client().flush()

    def _send(
        self, trace: Trace, scores: dict[str, Any], ids: dict[str, str], comment: str | None
    ) -> bool:
        # The client only queues a score. A trace that was sampled out must get none.
        if trace.span and trace.span.trace_flags.sampled:
            client = self._client()
            for name, value in scores.items():
                client.create_score(
                    name=name,
                    value=value,
                    data_type="CATEGORICAL" if isinstance(value, str) else "NUMERIC",
                    trace_id=f"{trace.span.trace_id:032x}",
                    metadata=ids,
                    comment=comment,
                )
        return trace.span is not None

    def _client(self) -> Any:
        from langfuse import get_client

        return self.client or get_client()
