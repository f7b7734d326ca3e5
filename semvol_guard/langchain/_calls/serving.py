"""The message that the application is served."""

from __future__ import annotations

from typing import Any

from langchain_core.messages import AIMessage, BaseMessage

from semvol_guard.core.messages import Reply
from semvol_guard.core.verdict import VERDICT_KEY, Verdict


def to_message(reply: Reply, verdict: Verdict | None, addition: str = "") -> BaseMessage:
    """The reply's own message, or a new one, with the verdict. A cache may hold the original."""
    message = reply.native if isinstance(reply.native, BaseMessage) else AIMessage(reply.text)
    metadata = {**message.response_metadata, **verdict_metadata(verdict)}
    content = message.content
    if addition and isinstance(content, str):
        content += addition
    elif addition:  # in a block of its own, as providers sign and cite theirs
        content = [*content, {"type": "text", "text": addition}]
    return message.model_copy(update={"content": content, "response_metadata": metadata})


def verdict_metadata(verdict: Verdict | None) -> dict[str, Any]:
    """What the verdict adds to `response_metadata`."""
    return {VERDICT_KEY: verdict.to_dict()} if verdict else {}
