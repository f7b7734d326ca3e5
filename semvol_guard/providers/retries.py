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

from semvol_guard.private import sdks
from semvol_guard.providers.caches import bypassing
from semvol_guard.providers.quotas.account import Quota
from semvol_guard.providers.quotas.headers import overheard
from semvol_guard.providers.quotas.limiters import Place


@dataclass(frozen=True)
class Patience:
    """How one of the guard's calls may retry and wait.

    `retries` leaves the client's own retries on, and `seconds` shortens its timeout. `quota` is
    given the response's headers, and `place` is the call's place at the model's rate limiter.
    """

    retries: bool = True
    seconds: float | None = None
    quota: Quota | None = None
    place: Place | None = None

    def applied_to(self, client: Any) -> Any:
        """A copy with these limits and the same connections, or `client` if of an unknown kind."""
        if _is_sdk_client(client):
            return self._sdk_client(client)
        inner, module = sdks.INNER_CLIENT.of(client), type(client).__module__
        if _is_sdk_client(inner) and hasattr(client, "with_raw_response"):  # one of its resources
            return client if (root := self._sdk_client(inner)) is inner else type(client)(root)
        if module.startswith("ollama.") and inner:
            return self._ollama_client(client, inner)
        if module == "botocore.client" and not self.retries and sdks.AWS_ENDPOINT.of(client):
            return self._aws_client(client)
        if module == "botocore.config" and not self.retries:  # for a client built for each call
            return client.merge(type(client)(retries={"total_max_attempts": 1}))
        return client

    def shorter_than(self, timeout: Any) -> float | None:
        """`seconds`, unless the client's own timeout comes first."""
        own = getattr(timeout, "read", timeout)
        sooner = self.seconds and isinstance(own, int | float) and own <= self.seconds
        return None if sooner else self.seconds

    def _sdk_client(self, client: Any) -> Any:
        options: dict[str, Any] = {} if self.retries else {"max_retries": 0}
        if seconds := self.shorter_than(client.timeout):
            options["timeout"] = seconds
        # Headers are handled here too, so that the client is copied only once.
        http = sdks.INNER_CLIENT.of(client)
        if self.quota and hasattr(http, "event_hooks"):
            options["http_client"] = overheard(http, self.quota.listener())
        transport = getattr(http, "headers", {})
        if added := bypassing({**transport, **getattr(client, "default_headers", {})}):
            options["default_headers"] = added
        return client.with_options(**options) if options else client

    def _ollama_client(self, client: Any, own: Any) -> Any:
        seconds, added = self.shorter_than(own.timeout), bypassing(own.headers)
        if not (seconds or added):
            return client
        client, http = copy.copy(client), copy.copy(own)
        http.timeout, http.headers = seconds or own.timeout, {**own.headers, **added}
        setattr(client, sdks.INNER_CLIENT.name, http)
        return client

    def _aws_client(self, client: Any) -> Any:
        """A patched copy. A new client would take 0.1 s to build, and lose the user's hooks."""
        endpoint = copy.copy(sdks.AWS_ENDPOINT.of(client))
        if sdks.AWS_NEEDS_RETRY.of(endpoint):
            setattr(endpoint, sdks.AWS_NEEDS_RETRY.name, lambda *_, **__: False)
        if seconds := self.shorter_than(client.meta.config.read_timeout):
            make_request = endpoint.make_request

            def in_time(operation: Any, request: dict[str, Any]) -> Any:
                request["context"]["read_timeout"] = seconds
                return make_request(operation, request)

            endpoint.make_request = in_time
        if send := sdks.AWS_SEND.of(endpoint):
            setattr(endpoint, sdks.AWS_SEND.name, lambda request: send(_past_caches(request)))
        hasty = object.__new__(type(client))  # its `__getattr__` defeats `copy.copy`
        vars(hasty).update({**vars(client), sdks.AWS_ENDPOINT.name: endpoint})
        return hasty


# Set by the drivers, in the context of each call.
patience: ContextVar[Patience] = ContextVar("semvol_patience", default=Patience())  # noqa: B039


def _past_caches(request: Any) -> Any:
    """The AWS request with headers that turn gateways' caches off. Signed ones stay unchanged."""
    signed = str(request.headers.get("Authorization"))
    for name, value in bypassing(request.headers).items():
        if name.lower() not in signed:
            request.headers[name] = value
    return request


def _is_sdk_client(client: Any) -> bool:
    """Whether `client` is OpenAI's or Anthropic's, or built like theirs."""
    return isinstance(getattr(client, "max_retries", None), int) and hasattr(client, "with_options")
