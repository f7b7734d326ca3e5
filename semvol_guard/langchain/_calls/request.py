"""A LangChain model call as the decision procedure's `Request`."""

from __future__ import annotations

import functools
from typing import Any

from langchain_core.messages import BaseMessage

from semvol_guard.core.messages import Prompt, Tool
from semvol_guard.core.prefill import opens_structure, prefill_of
from semvol_guard.core.request import Request
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.langchain._calls.messages import Call, to_turns
from semvol_guard.langchain._calls.model import LangChainModel
from semvol_guard.langchain._calls.structure import adopt, describe_schema
from semvol_guard.providers.lookup import values_at
from semvol_guard.providers.shaping import instructions, is_partial, wanted_schema
from semvol_guard.providers.side_effects import why_unrepeatable

# Anthropic's, OpenAI's, Bedrock's and Gemini's layouts, and a bare class or function.
_TOOL_NAMES = ("name", "function.name", "toolSpec.name", "function_declarations.name", "__name__")


def build_request(leaf: Leaf, messages: list[BaseMessage], schema: Any = None) -> Request:
    """`schema` is what the caller's structured output was made from, if anything."""
    kwargs = leaf.kwargs
    response_format = kwargs.get("response_format")
    if response_format is not None and response_format != {"type": "text"}:
        # A class validates better than the JSON schema that was made from it.
        schema = response_format if isinstance(response_format, type) else schema or response_format
    if schema is None and (bare := wanted_schema(leaf.setup)):
        schema = {"schema": bare}
    name, json_schema = (None, None) if schema is None else describe_schema(schema)
    answer_tools = frozenset([name] if name else [])
    tools = [*(kwargs.get("tools") or ()), *(kwargs.get("functions") or ())]
    turns = (*instructions(leaf.setup), *to_turns(messages))
    call = Call(leaf, messages, answer_tools)
    prefill = prefill_of(turns) if leaf.takes_prefill else ""
    partial = is_partial(leaf.setup)
    offered = tuple(Tool(name) for name in map(_name, tools) if name not in answer_tools)
    return Request(
        model=LangChainModel(leaf),
        prompt=Prompt(
            turns, call, schema=json_schema, prefill=prefill, partial=partial, tools=offered
        ),
        input=messages,
        has_tools=bool(offered),
        structured=True if schema is not None or opens_structure(prefill) else None,
        adopt=functools.partial(adopt, schema=schema),
        unrepeatable=why_unrepeatable(leaf.setup),
    )


def _name(tool: Any) -> str:
    names = (name for path in _TOOL_NAMES for name in values_at(tool, path))
    return str(next(names, ""))
