"""Prompts and replies, in terms that belong to no framework."""

from __future__ import annotations

import json
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

from semvol_guard.scoring.language.replies import without_thinking


@dataclass(frozen=True)
class ToolCall:
    """A tool that a model chose, with its arguments."""

    name: str
    arguments: Any

    @classmethod
    def of(cls, name: str, arguments: Any) -> ToolCall:
        """A call with a copy of the arguments, which are parsed as JSON if they are a text."""
        if isinstance(arguments, str):
            with suppress(ValueError, RecursionError):
                return cls(name, json.loads(arguments.strip() or "{}"))
        return cls(name, data_copy(arguments))

    def __str__(self) -> str:
        return f"Calls {self.name}({json.dumps(self.arguments, ensure_ascii=False, default=str)})"


@dataclass(frozen=True)
class Tool:
    """A tool that a model may call. `schema` is the JSON schema of its arguments."""

    name: str
    description: str = ""
    schema: dict[str, Any] | None = None


@dataclass(frozen=True)
class Turn:
    """One message as text.

    Attributes:
        clarifies: It is a question that the guard asked.
        tool_calls: What an assistant's turn called.
        images: The address or data URL of each image. Empty text for media that has neither.
        documents: The text of each block that is not plain text, such as a search result.
        sent_back: The guard withheld a tool call before the model gave this reply.
    """

    role: Literal["system", "user", "assistant", "tool"]
    text: str
    clarifies: bool = False
    tool_calls: tuple[ToolCall, ...] = ()
    images: tuple[str, ...] = ()
    documents: tuple[str, ...] = ()
    sent_back: bool = False

    @property
    def whole(self) -> str:
        """The documents, and then the text."""
        return "\n\n".join(filter(None, (*self.documents, self.text)))

    def spelt_out(self) -> Turn:
        """The turn with its documents and calls written into its text."""
        text = "\n".join(filter(None, (self.whole, *map(str, self.tool_calls))))
        return replace(self, text=text, documents=(), tool_calls=())

    def in_words(self) -> Turn:
        """The turn spelt out for a model with no tools, so a tool's turn becomes a user's."""
        turn = self.spelt_out()
        if self.role != "tool":
            return turn
        return replace(turn, role="user", text=f"Tool result: {turn.text}")


@dataclass(frozen=True)
class Feedback:
    """What a model is told about a reply that was not served, so that it can try again.

    If `reply` has tool calls, `text` is the error that each of them gets as its result.
    """

    reply: Reply
    text: str

    def said(self, prefill: str = "") -> Turn:
        """The reply as the model's own turn, after any `prefill`, with its calls in words."""
        reply = self.reply
        return Turn("assistant", prefill + reply.text, tool_calls=reply.tool_calls).spelt_out()


@dataclass(frozen=True)
class Prompt:
    """What a model is asked.

    Attributes:
        turns: The messages as text, for any model.
        native: The entry point's own form, for a model that understands it.
        preface: Text to put before the user's last message: retrieved passages.
        schema: The JSON schema of the reply, for a model that cannot use `native`.
        prefill: The text of the last turn, if that is the start of the reply.
        partial: The provider holds an earlier part, which only `native` refers to.
        tools: What the model may call.
        feedback: A reply that was held back and the guard's note on it. They follow the turns.
        stops: The application's stop words. Not every model takes them, so replies are cut.
    """

    turns: tuple[Turn, ...]
    native: Any = None
    preface: str = ""
    schema: dict[str, Any] | None = None
    prefill: str = ""
    partial: bool = False
    tools: tuple[Tool, ...] = ()
    feedback: Feedback | None = None
    stops: tuple[str, ...] = ()

    @classmethod
    def of(cls, text: str) -> Prompt:
        """A prompt of one user message."""
        return cls((Turn("user", text),))

    @property
    def last_user_turn(self) -> int:
        """The index of the user's last turn, or -1."""
        return max((i for i, turn in enumerate(self.turns) if turn.role == "user"), default=-1)

    @property
    def schema_request(self) -> str:
        """A text to append that asks for JSON in the `schema`. Empty if there is none."""
        if self.schema is None:
            return ""
        return f"\n\nReply with JSON alone, following this schema: {json.dumps(self.schema)}"

    def stopped(self, text: str, own: Collection[str] = ()) -> str:
        """A reply cut at its first stop word, ignoring the model's `own` stop words."""
        ends = (text.find(stop) for stop in self.stops if stop in text and stop not in own)
        return text[: min(ends, default=None)]

    def plain_turns(self) -> list[Turn]:
        """The prompt as system, user and assistant turns, with preface, schema and feedback."""
        turns = [turn.in_words() for turn in self.turns]
        if (index := self.last_user_turn) < 0:
            turns.append(Turn("user", ""))
        text = self.preface + turns[index].text + self.schema_request
        turns[index] = replace(turns[index], text=text)
        if self.feedback:
            reply, begun = self.feedback.reply, [turns.pop()] if self.prefill else []
            told = Turn("tool" if reply.tool_calls else "user", self.feedback.text)
            turns += self.feedback.said(self.prefill), told.in_words(), *begun
        return [turn for turn in turns if turn.text or turn.images] or turns

    def plain_text(self) -> str:
        """The whole prompt, for a model that takes one string."""
        turns = self.plain_turns()
        if len(turns) == 1:
            return turns[0].text
        return "".join(f"{turn.role.title()}: {turn.text}\n" for turn in turns) + "Assistant:"


@dataclass(frozen=True)
class Reply:
    """What a model said. A structured answer is its JSON in `text`, however it was sent.

    `native` is the framework's own object, and `None` for words of the guard or a function.
    `tokens` is (input, output) as the provider reported them for the whole call.
    `truncated` means that it was cut short, as for lack of tokens, and `blocked` that the provider
    marked the reply as refused or filtered.
    A reply that took several `calls`, as a refined one does, has their sum in `tokens`, which
    may then be `estimated`.
    `documents` are what the provider's own tools found while it answered, and `unseen` means
    that they found more than the reply shows.
    `paused` means that the provider wants to be called again to go on, and `strange_ending` that
    it gave a reason for stopping which is not known. `foreign` means that it came from
    another endpoint than the application's, which may reject its signed blocks and its ids.
    """

    text: str
    native: Any = None
    tool_calls: tuple[ToolCall, ...] = ()
    tokens: tuple[int, int] | None = None
    truncated: bool = False
    calls: int = 1
    estimated: bool = False
    blocked: bool = False
    documents: tuple[str, ...] = ()
    unseen: bool = False
    paused: bool = False
    strange_ending: bool = False
    foreign: bool = False

    def falls_short_of(self, other: Reply) -> bool:
        """Whether it was paused, failed, or was cut off before it said as much as `other`."""
        # Some servers give an unknown reason for every reply, and `other` may be yet to come.
        unusual = bool(other.text) and not other.strange_ending
        if self.paused or (self.strange_ending and (self.truncated or unusual)):
            return True
        return self.truncated and not other.truncated and len(self.text) < len(other.text)

    def as_json(self) -> dict[str, Any] | list[Any] | None:
        """The object or array that the text consists of, code fence and thinking aside."""
        # The whole text is tried first: a string in the JSON may look like a thinking tag.
        value = _json_in(self.text)
        return _json_in(without_thinking(self.text)) if value is None else value


def data_copy(value: Any) -> Any:
    """A copy of nested lists and dicts. Other values, such as files or clients, are shared."""
    if type(value) is dict:
        return {key: data_copy(each) for key, each in value.items()}
    return list(map(data_copy, value)) if type(value) is list else value


def _json_in(text: str) -> dict[str, Any] | list[Any] | None:
    text = text.strip().removeprefix("```json").removeprefix("```").removesuffix("```")
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict | list) else None
