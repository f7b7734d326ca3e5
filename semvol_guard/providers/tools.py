"""The tools that a call offers its model, in any provider's layout."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from semvol_guard.core.blocks import fields_of
from semvol_guard.core.messages import Tool
from semvol_guard.providers.settings import Setup, keys

_SETTINGS = keys("tools", "functions", "tool_config")
# What holds a tool or a list of them: OpenAI's, Bedrock's and Gemini's.
_HOLDERS = ("function", "custom", "tools", "tool_spec", "function_declarations")
_SCHEMAS = ("parameters", "input_schema", "parameters_json_schema")
_NO_TOOL = {"cache_point", "function_calling_config", "retrieval_config", "tool_choice"}


def offered_tools(setup: Setup, describe: Callable[[Any], Any]) -> tuple[Tool, ...]:
    """The tools in the settings. `describe` puts a framework's own tool in a provider's layout."""
    return read_tools(setup.values(_SETTINGS), describe)


def read_tools(given: Any, describe: Callable[[Any], Any]) -> tuple[Tool, ...]:
    """The tools in `given`, each once. One that is built into the provider may have no name."""
    return tuple({tool.name: tool for tool in _tools(given, describe)}.values())


def _tools(given: Any, describe: Callable[[Any], Any]) -> Iterator[Tool]:
    if isinstance(given, list | tuple):
        for each in given:
            yield from _tools(each, describe)
        return
    fields = fields_of(describe(given))
    if held := [fields[name] for name in _HOLDERS if name in fields]:
        yield from _tools(held, describe)
    elif fields.keys() - _NO_TOOL:
        schema = next((fields[name] for name in _SCHEMAS if name in fields), None)
        yield Tool(str(fields.get("name", "")), str(fields.get("description", "")), _json(schema))


def _json(schema: Any) -> dict[str, Any] | None:
    if hasattr(schema, "json_schema"):  # Gemini's own class
        schema = schema.json_schema.model_dump(mode="json", exclude_none=True, by_alias=True)
    return dict(schema.get("json", schema)) if isinstance(schema, dict) else None
