"""YAML, with every value kept as it was typed: `no` and `1.10` are answers, not False and 1.1."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from typing import Any

from semvol_guard._errors import InputError, require
from semvol_guard.files.unpacking import check_size, reading

# Roughly what a value takes in memory, beyond its text.
_VALUE_BYTES = 100


def yaml_values(text: str, source: str) -> list[tuple[int, Any]]:
    """Each document, or each item of one that is a list, with the line where it starts."""
    yaml = require("yaml", "files")
    with reading(source, "YAML file"):
        stream = io.StringIO(re.sub(r"(?m)^```\w*$", "", text.rstrip("\0\x1a")))
        stream.name = "the file"
        documents = yaml.compose_all(stream, yaml.SafeLoader)
        nodes = [n for d in documents for n in (d.value if d.id == "sequence" else [d])]
        sizes: dict[int, int] = {}
        check_size(sum(_size(node, sizes) for node in nodes), source)
        values = [(node.start_mark.line + 1, _value(node, source)) for node in nodes]
    return [(line, value) for line, value in values if value is not None]


def _size(node: Any, sizes: dict[int, int]) -> int:
    """A node's rough size in bytes with every alias expanded, which can multiply it."""
    if id(node) not in sizes:
        inner = (_size(child, sizes) for child in _children(node))
        sizes[id(node)] = _VALUE_BYTES + (len(node.value) if node.id == "scalar" else sum(inner))
    return sizes[id(node)]


def _children(node: Any) -> Iterator[Any]:
    for item in () if node.id == "scalar" else node.value:
        yield from item if node.id == "mapping" else [item]


def _value(node: Any, source: str) -> Any:
    if node.id == "scalar":
        return None if node.tag.endswith(":null") else node.value
    if node.id == "sequence":
        return [_value(item, source) for item in node.value]
    fields: dict[str, Any] = {}
    for key, item in node.value:
        if key.value in fields:
            raise InputError(
                f"{source}, line {key.start_mark.line + 1}: '{key.value}' comes twice in one "
                "item. Start each item with '- '."
            )
        fields[key.value] = _value(item, source)
    return {**fields.pop("<<", {}), **fields}
