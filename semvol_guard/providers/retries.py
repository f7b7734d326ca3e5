"""How long a provider's client may keep trying one of the guard's calls.

Clients retry by themselves, which would multiply the guard's load on a failing provider and hide
the failures from its back-off. And a call in a thread cannot be cancelled: only the client's own
timeout closes its connection and frees its slot.
"""

from __future__ import annotations

import copy
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Patience:
    """`retries` leaves the client's own retries on. `seconds` shortens its timeout."""

    retries: bool = True
    seconds: float | None = None

    def applied_to(self, client: Any) -> Any:
        """A copy that shares the client's connections, or the client if its kind is not known."""
        if self.retries and self.seconds is None:
            return client
        if _is_sdk_client(client):
            options: dict[str, Any] = {} if self.retries else {"max_retries": 0}
            return client.with_options(**options, **self._timeout(client))
        inner = getattr(client, "_client", None)
        if _is_sdk_client(inner) and hasattr(client, "with_raw_response"):  # one of its resources
            return type(client)(self.applied_to(inner))
        if type(client).__module__.startswith("ollama.") and (timeout := self._timeout(inner)):
            client = copy.copy(client)
            client._client = copy.copy(inner)
            client._client.timeout = timeout["timeout"]
        return client

    def _timeout(self, client: Any) -> dict[str, float]:
        own = getattr(client.timeout, "read", client.timeout)
        shorter = self.seconds is not None and (own is None or self.seconds < own)
        return {"timeout": self.seconds} if self.seconds and shorter else {}


# Set by the drivers, in the context of each call.
patience: ContextVar[Patience] = ContextVar("semvol_patience", default=Patience())  # noqa: B039


def _is_sdk_client(client: Any) -> bool:
    """OpenAI's and Anthropic's clients, and others of their make."""
    return isinstance(getattr(client, "max_retries", None), int) and hasattr(client, "with_options")
