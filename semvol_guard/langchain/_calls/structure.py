"""Structured output: what the caller's parser expects, and how another model's reply gets there."""

from __future__ import annotations

import json
import uuid
from dataclasses import replace
from typing import Any

from langchain_core.messages import AIMessage, ToolCall
from langchain_core.utils.function_calling import convert_to_openai_tool
from pydantic import BaseModel

from semvol_guard.core.messages import Reply
from semvol_guard.core.turns import transcript_in

ORIGIN = ("model_provider", "output_version")


def describe_schema(schema: Any) -> tuple[str | None, dict[str, Any]]:
    """The tool name and JSON schema of anything that `with_structured_output` takes."""
    if isinstance(schema, dict):
        schema = schema.get("json_schema", schema)
        if isinstance(schema.get("schema"), dict):
            return schema.get("name"), schema["schema"]
    try:
        function = convert_to_openai_tool(schema)["function"]
    except (ValueError, KeyError, TypeError):  # JSON mode, or a schema with no title
        has_fields = isinstance(schema, dict) and "properties" in schema
        return None, schema if has_fields else {"type": "object"}
    return function["name"], function.get("parameters", {"type": "object"})


def adopt(first: Reply, reply: Reply, schema: Any = None) -> Reply:
    """Give `reply` the shape of the first message, which is the shape that the caller reads.

    Raises where the caller expects a structure and `reply` does not fit the schema. A tool call
    stands only if the application's own provider made it.
    """
    model: AIMessage = first.native
    native = isinstance(reply.native, AIMessage)
    if reply.tool_calls:
        if reply.foreign or not native:
            raise ValueError("it is a tool call of another provider")
        return reply
    own = reply.native if native else AIMessage(reply.text)
    data = reply.as_json()
    if first.tool_calls and native and not reply.foreign:  # a tool call has no shape to copy
        if schema is not None:
            _validated(data, schema)
        return reply
    own = _for_history(own, model, reply)
    if schema is None or (first.as_json() is None and not first.tool_calls):
        return replace(reply, native=own, foreign=False)

    parsed = _validated(data, schema)
    update: dict[str, Any] = {
        "content": _content_like(model, json.dumps(data)),
        "tool_calls": [],
        "additional_kwargs": {},
    }
    if model.tool_calls and not first.tool_calls:
        call = new_call(model.tool_calls[0]["name"], data)
        update |= {"content": _content_like(model, ""), "tool_calls": [call]}
    elif "parsed" in model.additional_kwargs:
        update["additional_kwargs"] = {"parsed": parsed}
    return replace(reply, native=own.model_copy(update=update), foreign=False)


def new_call(name: str, arguments: Any) -> ToolCall:
    """A call with an id that every provider takes."""
    return ToolCall(name=name, args=arguments, id=f"call_{uuid.uuid4().hex[:24]}", type="tool_call")


def _for_history(own: AIMessage, model: AIMessage, reply: Reply) -> AIMessage:
    """`own` without another endpoint's blocks and ids, which the next turn would send back."""
    same = all(own.response_metadata.get(k) == model.response_metadata.get(k) for k in ORIGIN)
    if same and not reply.foreign and type(own.content) is type(model.content):
        return own
    # LangChain reads content by `output_version`, and may continue a stored response by `id`.
    dropped = ("output_version", "id") if reply.foreign else ("output_version",)
    metadata = {k: v for k, v in own.response_metadata.items() if k not in dropped}
    content = _content_like(model, str(own.text) or transcript_in(own))
    # Ollama's reasoning lies beside the content, and LangChain makes a block of it.
    update = {"content": content, "response_metadata": metadata, "additional_kwargs": {}}
    return own.model_copy(update=update)


def _content_like(model: AIMessage, text: str) -> str | list[Any]:
    if isinstance(model.content, str):
        return text
    return [{"type": "text", "text": text}] if text else []


def _validated(data: Any, schema: Any) -> Any:
    if isinstance(schema, type) and issubclass(schema, BaseModel):
        return schema.model_validate(data)
    if not isinstance(data, dict):
        raise ValueError("it is not a JSON object")
    if missing := set(describe_schema(schema)[1].get("required", ())) - data.keys():
        raise ValueError(f"it lacks the fields {sorted(missing)}")
    return data
