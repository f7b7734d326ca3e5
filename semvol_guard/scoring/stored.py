"""Turns the library's frozen dataclasses into plain JSON types, and back."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, cast

T = TypeVar("T")


def as_plain(value: Any) -> Any:
    """`value` as dicts, lists and scalars. Dataclass fields with `repr=False` are left out."""
    if is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value) if each.repr}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {name: as_plain(each) for name, each in value.items()}
    return list(map(as_plain, value)) if isinstance(value, list | tuple) else value


def from_plain(kind: type[T], data: object) -> T:
    """The inverse of `as_plain`, or a `ValueError`. Fields that are missing get their defaults."""
    return cast(T, _adapter(cast(Any, kind)).validate_python(data))


@functools.cache
def _adapter(kind: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(kind)
