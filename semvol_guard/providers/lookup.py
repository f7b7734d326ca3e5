"""Finds values in what providers send, which may be dictionaries, lists or objects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


def values_at(holder: Any, path: str) -> list[Any]:
    """What lies at a dotted path. A list on the way stands for each of its items."""
    found = [holder]
    for name in path.split("."):
        holders = [item for each in found for item in (each if isinstance(each, list) else [each])]
        found = [value for each in holders if (value := _field(each, name)) is not None]
    return found


def _field(holder: Any, name: str) -> Any:
    return holder.get(name) if isinstance(holder, Mapping) else getattr(holder, name, None)
