"""An agent's `response_format`: which replies are answers, and which of them it can parse."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from langchain.agents.middleware import ModelRequest
from langchain.agents.structured_output import (
    AutoStrategy,
    OutputToolBinding,
    ProviderStrategy,
    ToolStrategy,
)

from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Request
from semvol_guard.langchain._calls.structure import adopt, new_call


def with_response_format(
    request: Request, asked: ModelRequest[Any], bound_tools: Sequence[Any]
) -> Request:
    """The request, made to expect the agent's `response_format` if it has one.

    `bound_tools` are the agent's own tools and, under `ToolStrategy`, those that carry answers.
    """
    given: Any = asked.response_format
    if given is None:
        return request
    wrapped = isinstance(given, AutoStrategy | ProviderStrategy | ToolStrategy)
    specs = ToolStrategy(given.schema if wrapped else given).schema_specs
    own = {id(tool) for tool in asked.tools}
    carriers = [tool for tool in bound_tools if id(tool) not in own]
    # The agent makes up a name for an untitled schema, so names come from the tools.
    names = [(tool.name, tool.args_schema) for tool in carriers]
    by_name = {
        next((name for name, schema in names if schema == spec.json_schema), spec.name): spec
        for spec in specs
    }
    schemas = [spec.json_schema for spec in specs]
    answer_tools = frozenset(name for name, _ in names)
    prompt = replace(
        request.prompt,
        native=replace(request.prompt.native, answer_tools=answer_tools),
        tools=tuple(tool for tool in request.prompt.tools if tool.name not in answer_tools),
        schema=schemas[0] if len(schemas) == 1 else {"anyOf": schemas},
    )
    return replace(
        request,
        prompt=prompt,
        has_tools=bool(asked.tools),
        structured=True,
        adopt=functools.partial(_adopt, specs=by_name, by_tool=bool(carriers)),
    )


def _adopt(first: Reply, reply: Reply, specs: Mapping[str, Any], by_tool: bool) -> Reply:
    """`reply` in the agent's format. Raises on a misfit, which the agent would retry forever."""
    if reply.tool_calls:
        return adopt(first, reply)
    chosen = [call["name"] for each in (reply, first) for call in _calls(each)]
    names = [name for name in (*chosen, *specs) if name in specs]
    name = next((name for name in names if _fits(reply.as_json(), specs[name])), None)
    if name is None:
        raise ValueError("it does not fit the agent's response_format")
    adopted = adopt(first, reply, specs[name].json_schema)
    if not by_tool:
        return adopted
    update: dict[str, Any] = {
        "tool_calls": [{**call, "name": name} for call in _calls(adopted)[:1]]
    }
    if not update["tool_calls"]:
        update = {"content": "", "tool_calls": [new_call(name, adopted.as_json())]}
    return replace(adopted, native=adopted.native.model_copy(update=update))


def _calls(reply: Reply) -> list[Any]:
    return list(getattr(reply.native, "tool_calls", ()))


def _fits(data: Any, spec: Any) -> bool:
    # The agent's parser lets anything through a plain JSON schema.
    if isinstance(data, dict) and data.keys() >= set(spec.json_schema.get("required", ())):
        with suppress(ValueError):
            OutputToolBinding.from_schema_spec(spec).parse(data)
            return True
    return False
