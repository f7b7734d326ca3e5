"""What a model saw besides the question, as users and recordings give it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from semvol_guard._errors import InputError
from semvol_guard.core.messages import Turn

_ROLES = {
    **dict.fromkeys(("system", "developer"), "system"),
    **dict.fromkeys(("user", "human"), "user"),
    **dict.fromkeys(("assistant", "ai", "model"), "assistant"),
    **dict.fromkeys(("tool", "function"), "tool"),
}

Context = str | Sequence[Mapping[str, Any]]
"""As users give it: a text, or a list of `{"role", "content"}`."""


def as_turns(context: Context | None, question: str | None) -> tuple[Turn, ...]:
    """A user's `context` as turns. The question comes last, unless they already hold it."""
    if isinstance(context, str):
        turns = [Turn("system", context)]
    elif context is None or isinstance(context, list | tuple):
        turns = [_turn(message, at) for at, message in enumerate(context or ())]
    else:
        raise InputError(
            'context must be a text or a list of {"role", "content"}, '
            f"not {type(context).__name__}."
        )
    if question and not any(turn.role == "user" and question in turn.text for turn in turns):
        turns.append(Turn("user", question))
    return tuple(turns)


def as_messages(turns: Sequence[Turn]) -> list[dict[str, str]]:
    """Turns in the form that `as_turns` reads."""
    return [{"role": turn.role, "content": turn.text} for turn in turns]


def _turn(message: Any, at: int) -> Turn:
    fields = message if isinstance(message, Mapping) else {}
    role: Any = _ROLES.get(str(fields.get("role")).lower())
    content = fields.get("content") or ""
    if isinstance(content, list):  # blocks, as providers' own clients write them
        blocks = (block.get("text") if isinstance(block, Mapping) else block for block in content)
        content = "\n".join(block for block in blocks if isinstance(block, str))
    if role is None or not isinstance(content, str):
        raise InputError(
            f'context[{at}] must be {{"role", "content"}}, with a text as its content and '
            f'"system", "user", "assistant" or "tool" as its role, not {message!r:.80}.'
        )
    return Turn(role, content)
