"""Narrows structured data to the fields that a user named."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any


def only_fields(value: Any, names: Collection[str]) -> Any:
    """`value` with only the named fields. A dot goes one level down, and lists are looked into."""
    if isinstance(value, list):
        return [only_fields(item, names) for item in value]
    if not isinstance(value, dict):
        return value
    kept = {}
    for key, item in value.items():
        if key in names:
            kept[key] = item
        elif inner := [name[len(key) + 1 :] for name in names if name.startswith(f"{key}.")]:
            kept[key] = only_fields(item, inner)
    return kept
