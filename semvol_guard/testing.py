"""A scripted model, for testing an application's routes offline."""

from __future__ import annotations

import asyncio
import json
import re
import threading
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, AIMessageChunk, BaseMessage
from langchain_core.outputs import ChatGeneration, ChatGenerationChunk, ChatResult
from langchain_core.runnables import Runnable
from langchain_core.utils.function_calling import convert_to_openai_tool
from pydantic import Field, PrivateAttr

from semvol_guard._errors import ConfigurationError
from semvol_guard.core.isolation import current_purpose
from semvol_guard.routing import feedback, prompts

__all__ = ["ScriptedCall", "ScriptedModel"]

Line = str | dict[str, Any] | AIMessage | Exception
"""Text, a structured answer, a whole message (for tool calls), or an error to raise."""


@dataclass(frozen=True)
class ScriptedCall:
    """One call that a scripted model got.

    `purpose` is "answer" for the application's own call. The guard's are "sources", "sample",
    "review", "rewrite", "reading", "passage", "revise", "retrieve" and "escalate".
    """

    purpose: str
    prompt: str
    temperature: float


class ScriptedModel(BaseChatModel):
    """A LangChain chat model that says what it is told to, in whatever order it is asked.

    Args:
        answer: Its answer.
        samples: What it says when resampled, in turn. By default, the answer.
        readings: Its rewrites of the question, in turn. By default, the question itself.
        review: What it says when asked for a review, such as `{"kind": "open", "points": []}`.
            By default it gives none, so the local score decides.
        source_check: What it says when asked for a source check, such as `{"kind": "answer",
            "from_memory": False, "claims": []}`. A list is given in turn, and its last is
            repeated. By default it is not asked, so samples decide.
        revised: What it says when told what was disputed, in samples too. By default, the answer.
        knows: Maps a phrase to what it says, every time, when the prompt has that phrase. This
            scripts retrieval, and the answer from each single passage. The first match wins.
        delay: Seconds that each call takes.
    """

    answer: Any
    samples: Sequence[Any] = ()
    readings: Sequence[Any] = ()
    review: Any = "I have no review to give."
    source_check: Any = None
    revised: Any = None
    knows: Mapping[str, Any] = Field(default_factory=dict)
    delay: float = 0.0
    temperature: float = 0.0
    model_name: str = "scripted"
    # Shared with the copies that the guard makes.
    _calls: list[ScriptedCall] = PrivateAttr(default_factory=list)
    _turns: dict[tuple[str, str], int] = PrivateAttr(default_factory=dict)

    def __init__(self, answer: Line, **settings: Any) -> None:
        unknown = settings.keys() - type(self).model_fields.keys()
        if unknown:
            raise ConfigurationError(f"ScriptedModel has no setting {min(unknown)!r}.")
        super().__init__(**{"answer": answer, **settings})

    @property
    def calls(self) -> list[ScriptedCall]:
        """Every call so far, the guard's included."""
        return list(self._calls)

    @property
    def checks_sources(self) -> bool:
        """Whether a guard may ask it for a source check."""
        return self.source_check is not None

    @property
    def _llm_type(self) -> str:
        return "scripted"

    def bind_tools(self, tools: Sequence[Any], **kwargs: Any) -> Runnable[Any, AIMessage]:
        return self.bind(tools=[convert_to_openai_tool(tool) for tool in tools], **kwargs)

    def _generate(self, messages: list[BaseMessage], *_: Any, **kwargs: Any) -> ChatResult:
        line = self._line(messages)
        time.sleep(self.delay)
        return self._result(line, messages, kwargs)

    async def _agenerate(self, messages: list[BaseMessage], *_: Any, **kwargs: Any) -> ChatResult:
        line = self._line(messages)
        await asyncio.sleep(self.delay)
        return self._result(line, messages, kwargs)

    def _stream(
        self, messages: list[BaseMessage], *_: Any, **kwargs: Any
    ) -> Iterator[ChatGenerationChunk]:
        whole: Any = self._generate(messages, **kwargs).generations[0].message
        for word in re.findall(r"\s*\S+|\s+", whole.text):
            yield ChatGenerationChunk(message=AIMessageChunk(content=word, id=whole.id))
        rest = whole.model_dump(include={"id", "tool_calls", "usage_metadata", "response_metadata"})
        yield ChatGenerationChunk(message=AIMessageChunk(content="", **rest, chunk_position="last"))

    def _line(self, messages: list[BaseMessage]) -> Line:
        prompt = "\n".join(message.text for message in messages)
        purpose = current_purpose() or "answer"
        with _lock:
            self._calls.append(ScriptedCall(purpose, prompt, self.temperature))
            # Source checks take their turns whatever the prompt, since each has another answer.
            key = purpose, "" if purpose == "sources" else prompt
            turn = self._turns[key] = self._turns.get(key, -1) + 1
        line: Line
        if purpose == "review":
            line = self.review
        elif purpose == "sources":
            lines = (
                self.source_check if isinstance(self.source_check, list) else [self.source_check]
            )
            line = lines[min(turn, len(lines) - 1)]
            line = {"from_memory": False, **line} if isinstance(line, dict) else line
        elif self.revised is not None and feedback.HELD_BACK in prompt:
            line = self.revised
        elif purpose == "rewrite":
            line = _in_turn(self.readings, turn, prompts.quoted_question(prompt))
        elif (phrase := next((each for each in self.knows if each in prompt), None)) is not None:
            line = self.knows[phrase]
        elif purpose == "passage":
            line = "unanswerable"
        elif purpose == "reading":
            # Each reading has an answer of its own, unless `knows` says otherwise.
            line = _in_turn(
                self.samples, _place(prompts.quoted_question(prompt), self.readings), self.answer
            )
        else:
            line = _in_turn(self.samples if purpose == "sample" else (), turn, self.answer)
        return line

    def _result(
        self, line: Line, messages: list[BaseMessage], kwargs: dict[str, Any]
    ) -> ChatResult:
        if isinstance(line, Exception):
            raise line
        if isinstance(line, AIMessage):
            message = line.model_copy(deep=True)
        elif isinstance(line, str):
            message = AIMessage(line)
        elif kwargs.get("tool_choice") and kwargs.get("tools"):
            name = kwargs["tools"][-1]["function"]["name"]
            message = AIMessage(
                "", tool_calls=[{"name": name, "args": line, "id": uuid.uuid4().hex}]
            )
        else:
            message = AIMessage(json.dumps(line))
        read, written = sum(len(each.text.split()) for each in messages), len(message.text.split())
        message.id = message.id or f"scripted-{uuid.uuid4().hex}"
        message.response_metadata.setdefault("model_name", self.model_name)
        message.usage_metadata = {
            "input_tokens": read,
            "output_tokens": written,
            "total_tokens": read + written,
        }
        return ChatResult(generations=[ChatGeneration(message=message)])


_lock = threading.Lock()


def _in_turn(lines: Sequence[Line], turn: int, default: Line) -> Line:
    return lines[turn % len(lines)] if lines else default


def _place(reading: str, readings: Sequence[Line]) -> int:
    return readings.index(reading) if reading in readings else 0
