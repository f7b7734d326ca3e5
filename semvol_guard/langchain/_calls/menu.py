"""The tool calls that a clarifying question's options stand for, kept until the user picks one."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from langchain_core.messages import AIMessage

from semvol_guard.core.blocks import is_reasoning
from semvol_guard.core.messages import Reply, ToolCall
from semvol_guard.langchain._calls.structure import ORIGIN, new_call

MENU_KEY = "semvol_menu"


def menu_metadata(choices: Sequence[Sequence[ToolCall]], first: Reply | None) -> dict[str, Any]:
    """The question's `response_metadata` for these choices, in types any checkpointer stores."""
    if not choices:
        return {}
    message = first.native if first and isinstance(first.native, AIMessage) else AIMessage("")
    blocks = message.content if isinstance(message.content, list) else []
    menu = {
        "choices": [[[call.name, call.arguments] for call in calls] for calls in choices],
        # Anthropic needs signed thoughts before a call. OpenAI's have an id, and fit no new call.
        "thoughts": [each for each in blocks if is_reasoning(each) and "id" not in each],
        "origin": {k: v for k, v in message.response_metadata.items() if k in ORIGIN},
    }
    return {MENU_KEY: json.loads(json.dumps(menu, default=str))}


def picked(menu: Mapping[str, Any], reply: str, options: Sequence[str]) -> AIMessage | None:
    """A message with the tool calls of the option that the user's `reply` names, or `None`."""
    choices = menu.get("choices", ())
    by_name = {str(number): calls for number, calls in enumerate(choices, 1)}
    if len(options) == len(choices):
        by_name |= dict(zip(options, choices, strict=True))
    calls = by_name.get(reply.strip())
    if not calls or not all(isinstance(arguments, dict) for _, arguments in calls):
        return None
    return AIMessage(
        menu["thoughts"] or "",
        tool_calls=[new_call(name, arguments) for name, arguments in calls],
        response_metadata=menu["origin"],
    )
