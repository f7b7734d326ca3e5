"""Structured output: what the caller's parser expects, and how another model's reply gets there."""

from __future__ import annotations

import json
import uuid
from dataclasses import replace
from typing import Any

from langchain_core.messages import AIMessage
from langchain_core.utils.function_calling import convert_to_openai_tool
from pydantic import BaseModel

from semvol_guard.core.messages import Reply

_ORIGIN = ("model_provider", "output_version")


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

    Raises where that message is structured and `reply` does not fit the schema.
    """
    model: AIMessage = first.native
    own = reply.native if isinstance(reply.native, AIMessage) else AIMessage(reply.text)
    own = _for_history(own, model)
    data = reply.as_json()
    if schema is None or first.as_json() is None:
        return replace(reply, native=own)

    parsed = _validated(data, schema)
    update: dict[str, Any] = {
        "content": _content_like(model, json.dumps(data)),
        "tool_calls": [],
        "additional_kwargs": {},
    }
    if model.tool_calls:
        call = {**model.tool_calls[0], "args": data, "id": f"call_{uuid.uuid4().hex[:24]}"}
        update |= {"content": _content_like(model, ""), "tool_calls": [call]}
    elif "parsed" in model.additional_kwargs:
        update["additional_kwargs"] = {"parsed": parsed}
    return replace(reply, native=own.model_copy(update=update))


def _for_history(own: AIMessage, model: AIMessage) -> AIMessage:
    """Without another provider's blocks, which the next turn would send to the first model."""
    same = all(own.response_metadata.get(k) == model.response_metadata.get(k) for k in _ORIGIN)
    if same and type(own.content) is type(model.content):
        return own
    # LangChain reads the content by this key.
    metadata = {k: v for k, v in own.response_metadata.items() if k != "output_version"}
    content = _content_like(model, str(own.text))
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
