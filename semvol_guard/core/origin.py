"""Where in the application a request came from, and when."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from semvol_guard.core.switch import why_off
from semvol_guard.core.traces import Trace, current_trace


@dataclass(frozen=True)
class Origin:
    """A request's run, trace and time. Build it at the start, as it reads the caller's context.

    Attributes:
        run_id: The id that the framework gave the call.
        metadata: The caller's own, as `own_metadata` gives it.
        private: Guards were off for the request, so its text must be kept nowhere.
    """

    run_id: str | None = None
    metadata: dict[str, Any] = field(default_factory=dict, hash=False)
    trace: Trace = field(default_factory=current_trace)
    time: datetime = field(default_factory=lambda: datetime.now(UTC))
    private: bool = field(default_factory=lambda: why_off() is not None)


# While `on_verdict` runs: the origin of the request that the verdict is about.
published_origin: ContextVar[Origin | None] = ContextVar("semvol_origin", default=None)


def own_metadata(metadata: Mapping[Any, Any], internal: tuple[str, ...]) -> dict[str, Any]:
    """A copy of the plain JSON values, but for those whose key has an `internal` prefix."""
    own = {}
    for key, value in metadata.items():
        if isinstance(key, str) and not key.startswith(internal):
            with suppress(TypeError, ValueError, RuntimeError):
                own[key] = json.loads(json.dumps(value, allow_nan=False))
    return own
