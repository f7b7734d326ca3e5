"""Finds the user's question in a request."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from semvol_guard.core.excerpts import excerpt, shortened
from semvol_guard.core.messages import Turn
from semvol_guard.core.request import Request
from semvol_guard.routing.clarification import chosen, is_clarification
from semvol_guard.routing.options import GuardOptions

_CONTEXT_CHARACTERS = 8000
_LONGEST_REWRITTEN = 2000
_LONGEST_QUESTION = 50_000
_WORD = re.compile(r"\w+")
_LABEL = re.compile(r"\w+: ")


@dataclass(frozen=True)
class Question:
    """A question with the request that it came in.

    Attributes:
        text: After a clarification, the first question plus the user's reply.
        history: What the user and the assistant said before it.
        turns: All that the model was given.
        partial: The model's provider holds earlier turns, which these lack.
    """

    text: str
    history: tuple[Turn, ...] = ()
    clarified: bool = False
    turns: tuple[Turn, ...] = ()
    partial: bool = False

    @cached_property
    def brief(self) -> str:
        """The text, at a length that a model can be asked to repeat."""
        return shortened(self.text, "", _LONGEST_REWRITTEN)

    @cached_property
    def context(self) -> tuple[Turn, ...]:
        """An excerpt of the turns. Empty if they hold nothing but the question."""
        bare = ("", self.brief.strip())
        if len(self.turns) < 2 and all(t.text.strip() in bare and not t.images for t in self.turns):
            return ()
        return excerpt(self.turns, self.brief, _CONTEXT_CHARACTERS)

    @property
    def images(self) -> tuple[str, ...]:
        """The addresses of the images in `context`."""
        return tuple(image for turn in self.context for image in turn.images)

    @property
    def background(self) -> str:
        """The text of the context, without the question."""
        return "\n".join(turn.text.replace(self.brief, "") for turn in self.context)


def find_question(request: Request, options: GuardOptions) -> Question:
    """Use the `query` option, else what the entry point found, else the last user turn."""
    turns, last = request.prompt.turns, request.prompt.last_user_turn
    if callable(query := options["query"]):
        text = query(request.input)
    elif query is not None:
        text = request.input[query]
    else:
        text = _as_sent(request.question, turns, turns[last].text if turns else "")
    if not isinstance(text, str):
        raise TypeError(f"query gave {type(text).__name__}, not a string")
    text = _cut(text)

    history = tuple(t for t in turns[: max(last, 0)] if t.role in ("user", "assistant") and t.text)
    asked = history[-1] if history and history[-1].role == "assistant" else None
    if asked is None or not is_clarification(asked, options["clarify"]):
        return Question(text, history, False, turns, request.prompt.partial)
    earlier = next((_cut(turn.text) for turn in reversed(history) if turn.role == "user"), "")
    return Question(f"{earlier} {chosen(text, asked.text)}".strip(), history, True, turns)


def _as_sent(offered: str | None, turns: Sequence[Turn], message: str) -> str:
    """The question in the prompt's own words.

    An entry point takes what it offers from the application's input, which the application may
    redact before its model sees it.
    """
    if offered is None:
        return message
    if any(offered.strip() in turn.text for turn in turns):
        return offered
    if "\n" in offered.strip():
        return message
    # What is left of the question picks its line out of a template that also holds passages.
    words = set(_WORD.findall(_cut(offered)))
    shared = {
        line: len(words.intersection(_WORD.findall(line))) for line in _cut(message).split("\n")
    }
    line = max(reversed(shared), key=shared.__getitem__)
    if 2 * shared[line] <= len(words):
        return message
    label = _LABEL.match(line)
    return line[label.end() :] if label and label[0] not in offered else line


def _cut(text: str) -> str:
    return shortened(text, "", _LONGEST_QUESTION)
