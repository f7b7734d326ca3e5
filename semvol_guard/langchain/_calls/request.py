"""A LangChain model call as the decision procedure's `Request`."""

from __future__ import annotations

import functools
from contextlib import suppress
from typing import Any

from langchain_core.messages import BaseMessage
from langchain_core.tools import BaseTool
from langchain_core.utils.function_calling import convert_to_openai_tool

from semvol_guard.core.messages import Prompt, data_copy
from semvol_guard.core.prefill import opens_structure, prefill_of
from semvol_guard.core.request import Request
from semvol_guard.core.turns import to_turns
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.langchain._calls.messages import Call
from semvol_guard.langchain._calls.model import LangChainModel
from semvol_guard.langchain._calls.structure import adopt, describe_schema
from semvol_guard.providers.shaping import instructions, is_partial, stop_words, wanted_schema
from semvol_guard.providers.side_effects import why_unrepeatable
from semvol_guard.providers.tools import offered_tools


def build_request(leaf: Leaf, messages: list[BaseMessage], schema: Any = None) -> Request:
    """The call as a `Request`. `schema` is that of the caller's structured output, if any."""
    kwargs = leaf.kwargs
    response_format = kwargs.get("response_format")
    if response_format is not None and response_format != {"type": "text"}:
        # A class validates better than the JSON schema that was made from it.
        schema = response_format if isinstance(response_format, type) else schema or response_format
    if schema is None and (bare := wanted_schema(leaf.setup)):
        schema = {"schema": bare}
    name, json_schema = (None, None) if schema is None else describe_schema(schema)
    answer_tools = frozenset([name] if name else [])
    # The check may outlast the call, after which the application is free to edit its messages.
    messages = [each.model_copy(update={"content": data_copy(each.content)}) for each in messages]
    turns = (*instructions(leaf.setup), *to_turns(messages))
    call = Call(leaf, messages, answer_tools)
    prefill = prefill_of(turns) if leaf.takes_prefill else ""
    offered = [t for t in offered_tools(leaf.setup, described) if t.name not in answer_tools]
    tools = tuple(tool for tool in offered if tool.name)
    return Request(
        model=LangChainModel(leaf),
        prompt=Prompt(
            turns,
            call,
            schema=json_schema,
            prefill=prefill,
            partial=is_partial(leaf.setup),
            tools=tools,
            stops=stop_words(leaf.setup),
        ),
        input=messages,
        has_tools=bool(offered),
        structured=True if schema is not None or opens_structure(prefill) else None,
        adopt=functools.partial(adopt, schema=schema),
        unrepeatable=why_unrepeatable(leaf.setup),
    )


def described(tool: Any) -> Any:
    """A LangChain tool, a class, a function or a bare schema in OpenAI's layout."""
    bare = isinstance(tool, dict) and "title" in tool
    if bare or isinstance(tool, BaseTool) or callable(tool):
        with suppress(Exception):  # the model itself will report a bad tool
            return convert_to_openai_tool(tool)
    return tool
