"""Reads a verdict out of a graph's state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from langchain_core.messages import BaseMessage, ToolMessage, convert_to_messages

from semvol_guard._errors import InputError
from semvol_guard.core.verdict import VERDICT_KEY, Verdict


def last_verdict(state: Any, messages_key: str = "messages") -> Verdict | None:
    """The verdict on the last message, for a conditional edge or an agent's result.

    Tool results are skipped, so after them it is the verdict on the message that called the tools.

    Args:
        state: A graph's state (a dict or an object), a list of messages, or one message.
        messages_key: Where the state keeps its messages.

    Returns:
        The verdict, or `None` if that message has none. An earlier message's is never returned.
    """
    for each in reversed(_messages(state, messages_key)):
        [message] = convert_to_messages([each])
        if not isinstance(message, ToolMessage):
            stored = message.response_metadata.get(VERDICT_KEY)
            return None if stored is None else Verdict.from_dict(stored)
    return None


def _messages(state: Any, key: str) -> list[Any]:
    if isinstance(state, BaseMessage):
        return [state]
    if isinstance(state, list | tuple):
        return list(state)
    messages = state.get(key) if isinstance(state, Mapping) else getattr(state, key, None)
    if not isinstance(messages, list | tuple):
        raise InputError(
            f"This {type(state).__name__} has no list of messages under {key!r}. Pass the "
            "graph's state, and messages_key= if it keeps them under another name."
        )
    return list(messages)
