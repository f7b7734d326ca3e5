"""Reads a message of either framework, or in a provider's own layout, as turns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from semvol_guard.core.blocks import error_note, fields_of, is_tool_result, read_blocks, tool_call
from semvol_guard.core.messages import ToolCall, Turn
from semvol_guard.core.verdict import VERDICT_KEY

SENT_BACK_KEY = "semvol_sent_back"
"""In a message's metadata: a tool call was withheld before this reply."""

Role = Literal["system", "user", "assistant", "tool"]
_ROLES: dict[str, Role] = {
    **dict.fromkeys(("system", "developer"), "system"),
    **dict.fromkeys(("user", "human"), "user"),
    **dict.fromkeys(("assistant", "ai", "model", "chatbot", "function_call"), "assistant"),
    **dict.fromkeys(("tool", "function", "function_call_output"), "tool"),
}


def to_turns(messages: Iterable[Any]) -> tuple[Turn, ...]:
    """A turn for each message. What a provider's own tools found goes before it, as a tool's."""
    return tuple(turn for message in messages for turn in _turns(message))


def role_of(message: Any) -> Role | None:
    """Whose message it is, if it says. One that holds only tools' results is a tool's."""
    fields = message_fields(message)
    named = fields.get("role") or fields.get("type")
    role = _ROLES.get(str(getattr(named, "value", named)).lower().removesuffix("messagechunk"))
    blocks = content_of(fields)
    if role == "user" and isinstance(blocks, list) and blocks and all(map(is_tool_result, blocks)):
        return "tool"
    return role


def last_from_user(messages: Sequence[Any]) -> int:
    """The index of the user's last message, or -1."""
    return max(
        (at for at, each in enumerate(messages) if role_of(each) in ("user", None)), default=-1
    )


def message_fields(message: Any) -> dict[str, Any]:
    """A message's fields. LangChain may also give one as a type with data, or as a pair."""
    if isinstance(message, tuple) and len(message) == 2:
        return {"role": message[0], "content": message[1]}
    fields = fields_of(message)
    return fields | fields_of(fields.get("data")) if "type" in fields else fields


def content_of(fields: Mapping[str, Any]) -> Any:
    """A message's text or blocks. A call or result of OpenAI's Responses API is its own block."""
    if str(fields.get("type")).startswith("function_call"):
        return [fields]
    return next((fields[name] for name in ("content", "blocks", "parts") if name in fields), "")


def calls_in(message: Any) -> tuple[ToolCall, ...]:
    """A message's tool calls. Clients repeat them in several places, and the first one counts."""
    fields = message_fields(message)
    beside = fields_of(fields.get("additional_kwargs"))
    listed = [*fields.get("tool_calls", ()), *fields.get("invalid_tool_calls", ())]
    legacy = fields.get("function_call") or beside.get("function_call")
    return (
        tuple(map(tool_call, listed))
        or tuple(read_blocks(content_of(fields)).calls)
        or tuple(map(tool_call, beside.get("tool_calls") or ([legacy] if legacy else ())))
    )


def transcript_in(message: Any) -> str:
    """The words of a spoken reply."""
    fields = message_fields(message)
    audio = fields.get("audio") or fields_of(fields.get("additional_kwargs")).get("audio")
    return str(fields_of(audio).get("transcript", ""))


def _turns(message: Any) -> list[Turn]:
    fields, role = message_fields(message), role_of(message) or "user"
    content = read_blocks(content_of(fields), of_tool=role == "tool")
    documents = tuple(content.documents)
    media = (*content.media, *[""] * (fields.get("unseen") is True))
    marks = fields_of(fields.get("additional_kwargs")) | fields_of(fields.get("response_metadata"))
    if role != "assistant":
        # A result that is itself a block has its note already.
        note = error_note(marks | fields) if role == "tool" and not is_tool_result(fields) else []
        return [Turn(role, "\n".join(note + content.texts), images=media, documents=documents)]
    said = Turn(
        role,
        # Providers split a sentence where its citation changes.
        "".join(content.texts) or transcript_in(message),
        clarifies=fields_of(marks.get(VERDICT_KEY)).get("route") == "clarify",
        tool_calls=calls_in(message),
        images=media,
        sent_back=bool(marks.get(SENT_BACK_KEY)),
    )
    return [Turn("tool", "", documents=documents), said] if documents else [said]
