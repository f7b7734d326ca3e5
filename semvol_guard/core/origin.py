"""Where in the application a request came from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Origin:
    """The ids that the application's tracing gave the request, and the caller's own metadata."""

    run_id: str | None = None
    trace_id: str | None = None
    metadata: dict[str, Any] = field(default_factory=dict, hash=False)
