"""Finds the user's question in a request."""

from __future__ import annotations

import re
from dataclasses import dataclass

from semvol_guard.core.messages import Turn
from semvol_guard.core.request import Request
from semvol_guard.routing.clarification import is_clarification
from semvol_guard.routing.options import Options


@dataclass(frozen=True)
class Question:
    """A question with the conversation before it.

    `text` stands alone: after a clarification it is the first question plus the user's reply.
    """

    text: str
    history: tuple[Turn, ...] = ()
    clarified: bool = False


def find_question(request: Request, options: Options) -> Question:
    """Use the `query` option, else what the entry point found, else the last user turn."""
    turns, last = request.prompt.turns, request.prompt.last_user_turn
    if callable(options.query):
        text = options.query(request.input)
    elif options.query is not None:
        text = request.input[options.query]
    elif request.question is not None:
        text = request.question
    else:
        text = turns[last].text if turns else ""
    if not isinstance(text, str):
        raise TypeError(f"query gave {type(text).__name__}, not a string")

    history = tuple(t for t in turns[: max(last, 0)] if t.role in ("user", "assistant") and t.text)
    if not history or history[-1].role != "assistant":
        return Question(text, history)
    if not is_clarification(history[-1], options.clarify):
        return Question(text, history)
    earlier = next((turn.text for turn in reversed(history) if turn.role == "user"), "")
    return Question(f"{earlier} {_chosen(text, history[-1].text)}".strip(), history, True)


def _chosen(reply: str, clarification: str) -> str:
    """The option that a bare number picks: "2" is no use to a retriever."""
    listed = dict(re.findall(r"^(\d+)\. (.+)$", clarification, re.MULTILINE))
    return str(listed.get(reply.strip(" .)#\n"), reply))
