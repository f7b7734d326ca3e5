"""The chunks that a guarded model's stream is made of."""

from __future__ import annotations

from collections.abc import Container
from typing import Any

from langchain_core.language_models import BaseChatModel, BaseLLM
from langchain_core.messages import AIMessageChunk
from langchain_core.outputs import ChatGenerationChunk, ChatResult, GenerationChunk

from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome
from semvol_guard.engine.holdback import Holdback
from semvol_guard.langchain._calls.messages import to_replies
from semvol_guard.langchain._calls.serving import verdict_metadata
from semvol_guard.langchain._models.first_call import completion_of

_CHUNK_FIELDS = (
    *("content", "additional_kwargs", "response_metadata", "name", "id"),
    *("tool_calls", "invalid_tool_calls", "usage_metadata"),
)


def only_chunk(result: ChatResult) -> ChatGenerationChunk:
    """The served message as one chunk: it is complete, so there is nothing to wait for."""
    generation = result.generations[0]
    message = generation.message
    fields = {name: getattr(message, name) for name in _CHUNK_FIELDS if hasattr(message, name)}
    chunk = AIMessageChunk(**fields, chunk_position="last")
    return ChatGenerationChunk(message=chunk, generation_info=generation.generation_info)


class Relayed:
    """A chat or completion model's own chunks on their way to the application."""

    def __init__(self, model: BaseChatModel | BaseLLM, holdback: Holdback[Any]) -> None:
        self._model, self._holdback = model, holdback
        self._seen: list[Any] = []

    @property
    def shown(self) -> bool:
        """Whether some of the text has been let through."""
        return self._holdback.shown

    def admit(self, chunk: Any) -> list[Any]:
        """The chunks that may be shown now."""
        message = getattr(chunk, "message", None)
        if getattr(message, "chunk_position", None):  # the guard's own chunk is the last
            message = chunk.message.model_copy(update={"chunk_position": None})
            chunk = chunk.model_copy(update={"message": message})
        self._seen.append(chunk)
        calls_tool = bool(getattr(message, "tool_call_chunks", None))
        return self._holdback.admit(chunk, chunk.text, calls_tool=calls_tool)

    def reply(self, answer_tools: Container[str]) -> Reply:
        """What the model said, once its stream has ended."""
        seen = self._seen
        if isinstance(self._model, BaseLLM) or not seen:
            return to_replies(completion_of(seen))[0]
        for chunk in seen:  # LangChain does this to each chunk that it is given
            if chunk.generation_info:
                metadata = chunk.message.response_metadata
                chunk.message.response_metadata = {**chunk.generation_info, **metadata}
        if check := getattr(self._model, "_raise_if_stream_incomplete", None):
            check(seen)
        return to_replies(ChatResult(generations=[seen[0] + seen[1:]]), answer_tools)[0]

    def closing(self, first: Reply, outcome: Outcome) -> list[Any]:
        """What was held, or the reply in its place, and then the guard's words and verdict."""
        stands, held = outcome.reply is first, self._holdback.held
        text = outcome.addition if stands else outcome.text
        metadata = verdict_metadata(outcome.verdict)
        if isinstance(self._model, BaseLLM):
            return [*(held if stands else ()), GenerationChunk(text=text, generation_info=metadata)]
        content = _content(text, getattr(first.native, "content", ""))
        last = AIMessageChunk(content=content, response_metadata=metadata, chunk_position="last")
        # What is withheld was still paid for.
        rest = held if stands else filter(None, map(_usage_of, held))
        return [*rest, ChatGenerationChunk(message=last)]


def _content(text: str, before: Any) -> Any:
    """The text in a form that LangChain merges after the content before it."""
    if isinstance(before, str) or not text:
        return text
    places = [block.get("index") for block in before if isinstance(block, dict)]
    taken = [place for place in places if isinstance(place, int)]
    return [{"type": "text", "text": text, **({"index": max(taken) + 1} if taken else {})}]


def _usage_of(chunk: ChatGenerationChunk) -> ChatGenerationChunk | None:
    """What a chunk says of the call's cost, without what the model said."""
    message: Any = chunk.message
    name = message.response_metadata.get("model_name")
    if not (name or message.usage_metadata):
        return None
    metadata = {"model_name": name} if name else {}
    kept = AIMessageChunk(
        content="", usage_metadata=message.usage_metadata, response_metadata=metadata
    )
    return ChatGenerationChunk(message=kept)
