"""Narrows structured data to the fields that a user named."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, cast

from semvol_guard._errors import ConfigurationError


def checked_fields(names: object) -> tuple[str, ...]:
    """The `fields` argument as names, else a `ConfigurationError`."""
    if names is None:
        return ()
    is_list = isinstance(names, list | tuple | set | frozenset)
    given = tuple(cast(Collection[Any], names)) if is_list else ()
    if not given or not all(isinstance(name, str) and name for name in given):
        raise ConfigurationError(
            "fields must be a list of one or more names, such as ['total', 'items.price']; "
            f"got {names!r}."
        )
    return given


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
