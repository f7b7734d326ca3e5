"""One request in terms that belong to no framework."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from semvol_guard.core.messages import Prompt, Reply, ToolCall
from semvol_guard.core.model import Model
from semvol_guard.core.origin import Origin
from semvol_guard.core.verdict import Source, Verdict
from semvol_guard.core.watching import next_ticket


@dataclass(frozen=True)
class Request:
    """A call that an entry point wants checked.

    Attributes:
        model: Answers `prompt` again, as the application would.
        input: What the application was given; the `query` option reads it.
        question: The user's question, where that is not simply the last user turn.
        plain_model: Takes the guard's own prompts, if `model` cannot (a query engine).
        passages: What the application's own retriever put in the prompt.
        found_nothing: That retriever ran, and came back empty.
        has_tools: The reply may be a tool call, so samples wait for it.
        structured: Prose may not be served. `None`: only if the first answer is JSON.
        observe: The first answer is served whatever is found.
        adopt: Given the first reply and another, gives the other a form that the application
            can take, or raises.
        unrepeatable: Why the call must not be made twice, if so. It is then not checked.
        pauses: A clarifying question pauses a graph, which must find its route on the message.
        ticket: Orders the verdicts in a watch.
        origin: The application's run, as its tracing names it.
        id: Becomes the verdict's.
    """

    model: Model
    prompt: Prompt
    input: Any = None
    question: str | None = None
    plain_model: Model | None = None
    passages: tuple[Source, ...] = ()
    found_nothing: bool = False
    has_tools: bool = False
    structured: bool | None = None
    observe: bool = False
    adopt: Callable[[Reply, Reply], Reply] | None = None
    unrepeatable: str | None = None
    pauses: bool = False
    ticket: int = field(default_factory=next_ticket)
    origin: Origin = field(default_factory=Origin)
    id: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True)
class Outcome:
    """What an entry point serves.

    Attributes:
        reply: The application's own reply object, or the one that replaces it.
        verdict: As much of it as goes on the message. `None` inside another guard.
        addition: The guard's words, to be served straight after the reply's text.
        sent_back: A tool call was withheld first. The served message must carry a mark of that,
            which comes back as `Turn.sent_back`.
        choices: The calls that each option of a clarifying question stands for.
    """

    reply: Reply
    verdict: Verdict | None
    addition: str = ""
    sent_back: bool = False
    choices: tuple[tuple[ToolCall, ...], ...] = ()

    @property
    def text(self) -> str:
        """The whole text that the user sees: the reply, and then the guard's addition."""
        return self.reply.text + self.addition
