"""What a model saw besides the question, as users and recordings give it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from semvol_guard._errors import InputError
from semvol_guard.core.adapters import as_sources
from semvol_guard.core.messages import Turn
from semvol_guard.core.turns import content_of, message_fields, role_of, to_turns

# The metadata keys by which a reply may cite a LangChain document.
_NAMES = ("title", "source")

Context = str | Sequence[Any]
"""A `context` argument: a text, or a list of texts, documents, nodes or messages."""


def as_turns(context: Context | None, question: str | None) -> tuple[Turn, ...]:
    """A user's `context` as turns. The question is added, unless the last user turn holds it."""
    if isinstance(context, str):
        turns = [Turn("system", context)]
    elif context is None or isinstance(context, list | tuple):
        turns = [turn for at, item in enumerate(context or ()) for turn in _read(item, at)]
    else:
        raise InputError(
            "context must be a text, or a list of texts, documents or messages, "
            f"not {type(context).__name__}."
        )
    last_asked = next((turn.text for turn in reversed(turns) if turn.role == "user"), "")
    if question and question not in last_asked:
        turns.append(Turn("user", question))
    return tuple(turns)


def as_messages(turns: Sequence[Turn]) -> list[dict[str, Any]]:
    """Turns as messages that `as_turns` can read. Media are only marked, as "unseen"."""
    messages = []
    for turn in turns:
        calls = [{"name": call.name, "args": call.arguments} for call in turn.tool_calls]
        optional = {"tool_calls": calls, "unseen": bool(turn.images)}
        message = {"role": turn.role, "content": turn.whole}
        messages.append(message | {name: value for name, value in optional.items() if value})
    return messages


def _read(item: Any, at: int) -> Sequence[Turn]:
    role, content = role_of(item), content_of(message_fields(item))
    if role == "tool" or (role and isinstance(content, str | list | tuple)):
        return to_turns([item])
    try:
        sources = as_sources([item])
    except TypeError:
        raise InputError(
            f'context[{at}] must be a text, a document, or {{"role", "content"}} with a text or '
            'blocks as its content and "system", "user", "assistant" or "tool" as its role, '
            f"not {item!r:.80}."
        ) from None
    texts = []
    for source in sources:
        names = (f"{name}: {source.metadata[name]}\n" for name in _NAMES if name in source.metadata)
        texts.append(source.shown or "".join(names) + source.text)
    return [Turn("system", "", documents=(text,)) for text in texts]
