"""The message that the application is served."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from langchain_core.messages import AIMessage, BaseMessage
from langchain_core.outputs import ChatGeneration, ChatResult

from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome
from semvol_guard.core.turns import SENT_BACK_KEY
from semvol_guard.core.verdict import VERDICT_KEY, Verdict
from semvol_guard.langchain._calls.menu import menu_metadata

_USAGE = ("token_usage", "usage")


def to_message(reply: Reply, added: Mapping[str, Any], addition: str = "") -> BaseMessage:
    """The reply as a message with `added` metadata. A copy, as a cache may hold the original."""
    message = reply.native if isinstance(reply.native, BaseMessage) else AIMessage(reply.text)
    metadata = {**message.response_metadata, **added}
    content = message.content
    if addition and isinstance(content, str):
        content += addition
    elif addition:  # in a block of its own, as providers sign and cite theirs
        content = [*content, {"type": "text", "text": addition}]
    return message.model_copy(update={"content": content, "response_metadata": metadata})


def usage_moved(first: ChatResult, served: BaseMessage) -> tuple[ChatResult, ChatResult]:
    """Move the first call's usage to `served`, a message that the guard wrote.

    Returns the served result and the first without usage, so callbacks count the tokens once.
    """
    own = first.generations[0].message
    billing = {k: v for k, v in own.response_metadata.items() if k in (*_USAGE, "model_name")}
    usage = getattr(own, "usage_metadata", None)
    update = {"usage_metadata": usage, "response_metadata": billing | served.response_metadata}
    generation = ChatGeneration(message=served.model_copy(update=update))
    unbilled = []
    for each in first.generations:
        metadata = {k: v for k, v in each.message.response_metadata.items() if k not in _USAGE}
        message = each.message.model_copy(
            update={"usage_metadata": None, "response_metadata": metadata}
        )
        unbilled.append(each.model_copy(update={"message": message}))
    # LangChain copies this into the message, where the withheld response's id must not be.
    output = {k: v for k, v in (first.llm_output or {}).items() if k in (*_USAGE, "model_name")}
    return ChatResult(generations=[generation], llm_output=output or None), ChatResult(
        generations=unbilled
    )


def outcome_metadata(outcome: Outcome, first: Reply, *, pauses: bool) -> dict[str, Any]:
    """What the guard adds to `response_metadata`, which histories keep and no client sends on."""
    mark = {SENT_BACK_KEY: True} if outcome.sent_back else {}
    menu = menu_metadata(outcome.choices, first) if pauses else {}
    return verdict_metadata(outcome.verdict) | mark | menu


def verdict_metadata(verdict: Verdict | None) -> dict[str, Any]:
    """What the verdict adds to `response_metadata`."""
    return {VERDICT_KEY: verdict.to_dict()} if verdict else {}
