"""A LangChain model call as the decision procedure's `Request`."""

from __future__ import annotations

import functools
from typing import Any

from langchain_core.messages import BaseMessage

from semvol_guard.core.messages import Prompt
from semvol_guard.core.request import Request
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.langchain._calls.messages import Call, to_turns
from semvol_guard.langchain._calls.model import LangChainModel
from semvol_guard.langchain._calls.resampling import own_setting
from semvol_guard.langchain._calls.structure import adopt, describe_schema


def build_request(leaf: Leaf, messages: list[BaseMessage], schema: Any = None) -> Request:
    """`schema` is what the caller's structured output was made from, if anything."""
    kwargs = leaf.kwargs
    response_format = kwargs.get("response_format")
    if response_format is not None and response_format != {"type": "text"}:
        # A class validates better than the JSON schema that was made from it.
        schema = response_format if isinstance(response_format, type) else schema or response_format
    name, json_schema = (None, None) if schema is None else describe_schema(schema)
    answer_tools = frozenset([name] if name else [])
    tools = [*(kwargs.get("tools") or ()), *(kwargs.get("functions") or ())]
    return Request(
        model=LangChainModel(leaf),
        prompt=Prompt(to_turns(messages), Call(leaf, messages, answer_tools), schema=json_schema),
        input=messages,
        has_tools=any(_field(tool, "name") not in answer_tools for tool in tools),
        structured=None if schema is None else True,
        adopt=functools.partial(adopt, schema=schema),
        unrepeatable=_unrepeatable(leaf, tools),
    )


def _unrepeatable(leaf: Leaf, tools: list[Any]) -> str | None:
    """Why a second call would leave a trace with the provider, if it would."""
    has_mcp_tool = any(_field(tool, "type").startswith("mcp") for tool in tools)
    if has_mcp_tool or own_setting(leaf, "mcp_servers"):
        return "the provider runs MCP tools, which samples would repeat"
    if own_setting(leaf, "conversation"):
        return "the provider keeps the conversation, which samples would be added to"
    if own_setting(leaf, "container") or own_setting(leaf, "reuse_last_container"):
        return "the provider runs code in a lasting container, which samples would change"
    return None


def _field(tool: Any, key: str) -> str:
    if not isinstance(tool, dict):
        return str(getattr(tool, key, None) or getattr(tool, "__name__", "") * (key == "name"))
    return str(tool.get(key) or tool.get("function", {}).get(key, ""))
