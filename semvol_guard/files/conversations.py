"""Conversations as LangChain, LangSmith, Langfuse and providers store them."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from semvol_guard.core.turns import calls_in, content_of, message_fields, role_of, to_turns

Message = dict[str, Any]

# The keys under which a graph's state, a provider's response or LangChain's result has messages.
_HOLDERS = ("messages", "message", "choices", "generations")
_PLAIN = ("system", "user", "assistant", "tool")


def stored_messages(value: Any) -> list[Message]:
    """The messages in a list, in an object around one, or in a single message. Empty if none."""
    if isinstance(value, str):
        return []
    if isinstance(value, Mapping):
        value = constructed(value)
        if held := next((name for name in _HOLDERS if value.get(name) is not None), None):
            # Several choices are alternative replies, not a conversation, so only the first counts.
            return stored_messages(value[held])[: None if held == "messages" else 1]
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list | tuple):
        return [_message(value)] if is_message(value) else []
    found = [_messages_of(item) for item in value]
    return [message for some in found for message in some] if all(found) else []


def is_message(value: Any) -> bool:
    """Whether `value` is a chat message. With no known role or no content, it is just data."""
    fields = message_fields(constructed(value) if isinstance(value, Mapping) else value)
    filled = content_of(fields) != "" or not fields.keys().isdisjoint(("content", "tool_calls"))
    return filled and role_of(fields) is not None


def last_question(messages: list[Message]) -> tuple[str, list[Message]] | None:
    """The user's last words, and the other messages that the model had before its last reply."""
    roles = [role_of(message) for message in messages]
    if "user" not in roles:
        return None
    asked = max(at for at, role in enumerate(roles) if role == "user")
    seen = max(at for at, role in enumerate(roles) if role in ("user", "tool"))
    [turn] = to_turns([messages[asked]])
    holds_more = seen > asked or turn.documents or turn.images
    return turn.text, messages[: seen + 1 if holds_more else asked]


def last_reply(messages: list[Message]) -> str | None:
    """The text of the last message, if that is the model's."""
    ends_with_reply = messages and role_of(messages[-1]) == "assistant"
    return to_turns(messages[-1:])[-1].text if ends_with_reply else None


def in_words(message: Message) -> str:
    """A message's documents, text and tool calls, as one text."""
    return "\n".join(filter(None, (turn.spelt_out().text for turn in to_turns([message]))))


def constructed(value: Mapping[str, Any]) -> Mapping[str, Any]:
    """The fields of an object that LangChain serialised, or else the value itself."""
    if value.get("type") != "constructor" or not isinstance(value.get("kwargs"), Mapping):
        return value
    # Older releases give a message's type only in the name of its class.
    path = value.get("id")
    kind = path[-1] if isinstance(path, list) and path else ""
    return {"type": str(kind).removesuffix("Message"), **value["kwargs"]}


def _messages_of(item: Any) -> list[Message]:
    """What one item of a list holds: a message, a role with its text, or a model's whole batch."""
    if isinstance(item, list | tuple) and len(item) == 2 and isinstance(item[0], str):
        item = tuple(item)
        return [_message(item)] if role_of(item) else []
    if isinstance(item, Mapping) and isinstance(item.get("role"), str):
        # Most messages of a large log are already plain, and skip the costly conversion.
        plain = len(item) == 2 and item["role"] in _PLAIN and isinstance(item.get("content"), str)
        return [dict(item) if plain else _message(item)]
    return stored_messages(item)


def _message(given: Any) -> Message:
    fields = json.loads(json.dumps(message_fields(given), default=_plain))
    role, content = role_of(fields) or fields["role"], content_of(fields)
    if not isinstance(content, str | list):
        content = json.dumps(content, ensure_ascii=False)
    calls = [
        {
            "type": "function",
            "function": {
                "name": call.name,
                "arguments": json.dumps(call.arguments, ensure_ascii=False),
            },
        }
        for call in calls_in(fields)
    ]
    optional = {"tool_calls": calls, "unseen": fields.get("unseen")}
    return {"role": role, "content": content} | {k: v for k, v in optional.items() if v}


def _plain(value: Any) -> Any:
    """A JSON-ready form of the arrays and SDK objects that a stored message may hold."""
    return value.tolist() if hasattr(value, "tolist") else getattr(value, "__dict__", str(value))
