"""Gets past the caches of gateways, where the client shows that one is on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from semvol_guard.providers.settings import Setup

LITELLM_NO_CACHE = {"no-cache": True, "no-store": True}
# By how the name of a gateway's header begins: the header that turns its cache off.
_GATEWAYS = {
    "x-openrouter-cache": ("x-openrouter-cache", "false"),
    "helicone-cache": ("helicone-cache-enabled", "false"),
    "cf-aig-": ("cf-aig-skip-cache", "true"),
    "x-portkey-": ("x-portkey-cache-force-refresh", "true"),
}


def bypassing(headers: Mapping[str, Any]) -> dict[str, str]:
    """The headers to add to these. One that they have keeps its spelling, so as to replace it."""
    spelt = {str(name).lower(): name for name in headers}
    return {
        spelt.get(name, name): value
        for start, (name, value) in _GATEWAYS.items()
        if any(each.startswith(start) for each in spelt)
    }


def uncached(setup: Setup) -> Setup:
    """With the caches off that its headers or LiteLLM's arguments turn on."""

    def change(name: str, value: Any, field: Any) -> Any:
        if name.endswith("headers") and isinstance(value, Mapping):
            return {**value, **added} if (added := bypassing(value)) else value
        if name == "cache" and isinstance(value, Mapping) and not field:
            return dict(LITELLM_NO_CACHE)
        return False if name == "caching" and value is True else value

    return setup.edited(change)
