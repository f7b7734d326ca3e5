"""The chunks that a guarded model's stream is made of."""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import Any

from langchain_core.language_models import BaseChatModel, BaseLLM
from langchain_core.messages import AIMessage, AIMessageChunk
from langchain_core.outputs import ChatGenerationChunk, ChatResult, GenerationChunk

from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome
from semvol_guard.engine.holdback import Holdback, correction_in
from semvol_guard.langchain._calls.messages import to_replies
from semvol_guard.langchain._calls.serving import to_message
from semvol_guard.langchain._calls.structure import ORIGIN
from semvol_guard.langchain._models.first_call import completion_of
from semvol_guard.private import langchain as private

_CHUNK_FIELDS = (
    *("content", "additional_kwargs", "response_metadata", "name", "id"),
    *("tool_calls", "invalid_tool_calls", "usage_metadata"),
)
_CALL_BLOCKS = ("tool_call", "tool_use", "function_call")
_CALL_FIELDS = ("tool_calls", "invalid_tool_calls", "additional_kwargs")


def only_chunk(result: ChatResult) -> ChatGenerationChunk:
    """The served message as one chunk: it is complete, so there is nothing to wait for."""
    generation = result.generations[0]
    message = generation.message
    fields = {name: getattr(message, name) for name in _CHUNK_FIELDS if hasattr(message, name)}
    chunk = AIMessageChunk(**fields, chunk_position="last")
    return ChatGenerationChunk(message=chunk, generation_info=generation.generation_info)


class Relayed:
    """Passes a model's chunks to the application, holding back those that await the verdict."""

    def __init__(
        self, model: BaseChatModel | BaseLLM, holdback: Holdback[Any], *, untouched: bool = False
    ) -> None:
        self._model, self._holdback, self._untouched = model, holdback, untouched
        self._seen: list[Any] = []
        self._sent: list[Any] = []

    @property
    def shown(self) -> bool:
        """Whether some of the text has been let through."""
        return self._holdback.shown

    def admit(self, chunk: Any) -> list[Any]:
        """The chunks that may be shown now."""
        message = getattr(chunk, "message", None)
        if self._untouched or message is None:
            self._seen.append(chunk)
            return self._holdback.admit(chunk, chunk.text)
        # Clear the mark of a last chunk, since the guard's own chunk will come last.
        self._seen.append(chunk := _with(chunk, chunk_position=None))
        if self._holdback.holds_calls:
            # Hold back the response's id: a provider that stores it would expect tool results.
            metadata = {k: v for k, v in message.response_metadata.items() if k != "id"}
            chunk = _with(chunk, response_metadata=metadata)
        calls = (
            getattr(message, "tool_call_chunks", 0) or "function_call" in message.additional_kwargs
        )
        tied = not chunk.text and not (self.shown and _is_all_text(message.content))
        admitted = self._holdback.admit(chunk, chunk.text, calls_tool=bool(calls), tied=tied)
        self._sent += admitted
        return admitted

    def reply(self, answer_tools: Container[str]) -> Reply:
        """What the model said, once its stream has ended."""
        seen = self._seen
        if isinstance(self._model, BaseLLM) or not seen:
            return to_replies(completion_of(seen))[0]
        for chunk in seen:  # LangChain does this to each chunk that it is given
            if chunk.generation_info:
                metadata = chunk.message.response_metadata
                chunk.message.response_metadata = {**chunk.generation_info, **metadata}
        if check := private.RAISE_IF_INCOMPLETE.of(self._model):
            check(seen)
        return to_replies(ChatResult(generations=[seen[0] + seen[1:]]), answer_tools)[0]

    def closing(
        self, first: Reply, outcome: Outcome, added: dict[str, Any], remedies: Sequence[Reply]
    ) -> list[Any]:
        """The last chunks: those held or their replacement, then the guard's words and metadata."""
        stands, held, reply = outcome.reply is first, self._holdback.held, outcome.reply
        if self._untouched:
            return []
        text = outcome.addition
        if not stands:
            text = self._holdback.unfinished + text if self.shown else outcome.text
        if isinstance(self._model, BaseLLM):
            return [*(held if stands else ()), GenerationChunk(text=text, generation_info=added)]

        before = getattr(first.native, "content", "")
        # Keep the reply's own message, unless it only adds words to text that was already shown.
        keeps = isinstance(reply.native, AIMessage) and (
            stands or reply.tool_calls or not self.shown
        )
        own = reply.native if keeps else AIMessage("")
        if keeps and not (stands or self.shown):
            content = to_message(reply, {}, outcome.addition).content
        elif reply.tool_calls and not stands:
            content = [*_blocks(text), *calls] if (calls := _bare_calls(own)) else text
        else:
            content = _cited(text, correction_in(text, remedies)) or text
        fields = {} if stands else {name: getattr(own, name) for name in _CALL_FIELDS}
        fields["content"] = content = _after(before, content)
        # What is withheld was still paid for.
        rest = held if stands else [paid for each in held if (paid := _usage_of(each, content[:0]))]
        sent = {key for each in (*self._sent, *rest) for key in _metadata(each)} - {*ORIGIN}
        labels = own.response_metadata.items()
        metadata = {k: v for k, v in labels if isinstance(v, str) and k not in sent}
        last = AIMessageChunk(**fields, response_metadata=metadata | added, chunk_position="last")
        return [*rest, ChatGenerationChunk(message=last)]


def _with(chunk: Any, **fields: Any) -> Any:
    return chunk.model_copy(update={"message": chunk.message.model_copy(update=fields)})


def _metadata(chunk: ChatGenerationChunk) -> dict[str, Any]:
    return {**(chunk.generation_info or {}), **chunk.message.response_metadata}


def _is_all_text(content: Any) -> bool:
    blocks = [] if isinstance(content, str) else content
    return all(isinstance(block, str) or block.get("type") == "text" for block in blocks)


def _after(before: Any, content: Any) -> Any:
    """`content` in a form that LangChain appends to `before`, merging it into no earlier block."""
    if isinstance(content, str):
        if isinstance(before, str) or not content:
            return content
        content = _blocks(content)
    places = [block["index"] for block in before if isinstance(block, dict) and "index" in block]
    if not places:
        return content
    free = max([len(places), *(place + 1 for place in places if isinstance(place, int))])
    return [{**block, "index": at} for at, block in enumerate(_blocks(content), free)]


def _blocks(content: Any) -> list[dict[str, Any]]:
    parts = filter(None, [content] if isinstance(content, str) else content)
    return [{"type": "text", "text": each} if isinstance(each, str) else each for each in parts]


def _bare_calls(message: AIMessage) -> list[dict[str, Any]]:
    """The message's tool-call blocks, without the id that ties OpenAI's to their reasoning."""
    calls = [dict(each) for each in _blocks(message.content) if each.get("type") in _CALL_BLOCKS]
    for call in calls:
        if call["type"] == "function_call":
            call.pop("id", None)
        elif "extras" in call:
            call["extras"] = {k: v for k, v in call["extras"].items() if k != "item_id"}
    return calls


def _cited(words: str, correction: Reply | None) -> list[Any]:
    """`words` with the correction in its original blocks, if those cite anything; else empty.

    All its blocks are kept, as a citation is valid only beside the search that it refers to.
    """
    if correction is None:
        return []
    content = getattr(correction.native, "content", "")
    blocks = [each for each in content if isinstance(each, dict)]
    if not any(block.get("citations") or block.get("annotations") for block in blocks):
        return []
    head, _, tail = words.partition(correction.text.strip())
    return _blocks([head, *content, tail])


def _usage_of(chunk: ChatGenerationChunk, empty: Any) -> ChatGenerationChunk | None:
    """A chunk with only the usage and model name of `chunk`, or `None` if it has neither."""
    message: Any = chunk.message
    name = message.response_metadata.get("model_name")
    if not (name or message.usage_metadata):
        return None
    metadata = {"model_name": name} if name else {}
    kept = AIMessageChunk(
        content=empty, usage_metadata=message.usage_metadata, response_metadata=metadata
    )
    return ChatGenerationChunk(message=kept)
