"""Narrows structured data to the fields that a user named."""

from __future__ import annotations

import difflib
import functools
import logging
from collections.abc import Collection
from typing import Any, cast

from semvol_guard._errors import ConfigurationError

logger = logging.getLogger(__name__)

_LIKENESS = 0.8


def checked_fields(names: object) -> tuple[str, ...]:
    """The `fields` argument as a tuple of names. Raises a `ConfigurationError` if it is not one."""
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


def only_fields(value: Any, names: Collection[str], *, nested: bool = False) -> Any:
    """`value` with only the named fields. A dot goes one level down, and lists are looked into."""
    if isinstance(value, list):
        return [only_fields(item, names, nested=nested) for item in value]
    if not isinstance(value, dict):
        return value
    # If no name fits this object, the names are meant for another, so no typo is corrected.
    if nested or any(_fits(name, value) for name in names):
        names = [_as_meant(name, value, names) for name in names]
    kept = {}
    for key, item in value.items():
        if key in names:
            kept[key] = item
        elif inner := [name[len(key) + 1 :] for name in names if name.startswith(f"{key}.")]:
            kept[key] = only_fields(item, inner, nested=True)
    return kept


def _fits(name: str, value: dict[str, Any]) -> bool:
    return any(f"{name}.".startswith(f"{key}.") for key in value)


def _as_meant(name: str, value: dict[str, Any], names: Collection[str]) -> str:
    """`name`, corrected to a key that it nearly matches, so that a typo leaves no field out."""
    if _fits(name, value):
        return name
    head, dot, rest = name.partition(".")
    free = [str(key) for key in value if key not in names]
    for key in difflib.get_close_matches(head, free, n=1, cutoff=_LIKENESS):
        _warn_of(head)
        return key + dot + rest
    return name


@functools.cache
def _warn_of(name: str) -> None:
    logger.warning("fields has %r, which is nearly a field's name. That field counts too.", name)
