"""Keeps the guard's calls out of gateways' caches, where the client shows that one is on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from semvol_guard.core.isolation import current_purpose
from semvol_guard.core.steps import ANSWERING
from semvol_guard.providers.settings import Setup, key
from semvol_guard.providers.storage import unstored

LITELLM_NO_CACHE = {"no-cache": True, "no-store": True}
# By how the name of a gateway's header begins: the header that turns its cache off.
_GATEWAYS = {
    "x-openrouter-cache": ("x-openrouter-cache", "false"),
    "helicone-cache": ("helicone-cache-enabled", "false"),
    "cf-aig-": ("cf-aig-skip-cache", "true"),
    "x-portkey-": ("x-portkey-cache-force-refresh", "true"),
}


def bypassing(headers: Mapping[str, Any]) -> dict[str, str]:
    """The headers that turn off the caches of any gateways in `headers`, in the spelling there."""
    spelt = {str(name).lower(): name for name in headers}
    return {
        spelt.get(name, name): value
        for start, (name, value) in _GATEWAYS.items()
        if any(each.startswith(start) for each in spelt)
    }


def uncached(setup: Setup) -> Setup:
    """The setup with gateways' caches off, and not stored unless its reply may be served."""

    def change(name: str, value: Any, field: Any) -> Any:
        if name.endswith("headers") and isinstance(value, Mapping):
            # With the application's idempotency key, a call would get or replace that one's reply.
            headers = {n: v for n, v in value.items() if not key(n).endswith("idempotencykey")}
            return value if (headers := headers | bypassing(value)) == value else headers
        if name == "cache" and isinstance(value, Mapping) and not field:
            return dict(LITELLM_NO_CACHE)
        return False if name == "caching" and value is True else value

    setup, purpose = setup.edited(change), current_purpose()
    # The application's next turn may go on from a remedy's reply.
    return setup if purpose in ANSWERING and purpose != "sample" else unstored(setup)
