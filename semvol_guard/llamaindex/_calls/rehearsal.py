"""Finds out what a synthesizer of the user's own would send, without sending it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from llama_index.core.callbacks import CallbackManager
from llama_index.core.llms import (
    LLM,
    ChatMessage,
    ChatResponse,
    CompletionResponse,
    CustomLLM,
    LLMMetadata,
)
from llama_index.core.response_synthesizers import BaseSynthesizer

from semvol_guard.core.messages import Turn
from semvol_guard.core.turns import to_turns

_WRITING = ("synthesize", "asynthesize", "get_response", "aget_response")
_REPLY = "…"


def is_custom(synthesizer: BaseSynthesizer) -> bool:
    """Whether the user's own code stands between the nodes and the prompt."""
    methods = (getattr(synthesizer, name) for name in _WRITING)
    return not all(str(each.__module__).startswith("llama_index.core.") for each in methods)


def rehearse(llm: LLM, synthesize: Callable[[LLM], Any]) -> tuple[Turn, ...]:
    """The prompts that `synthesize` puts to a stand-in for `llm`, as one prompt."""
    plain = llm.metadata.model_copy(update={"is_function_calling_model": False})
    stand_in = _StandIn(described=plain, heard=[], callback_manager=CallbackManager([]))
    with suppress(Exception):  # the stand-in's reply suits no parser, but the prompt is in
        synthesize(stand_in)
    if not (prompts := list(filter(None, stand_in.heard))):
        return ()
    opening = dict.fromkeys(replace(t, tool_calls=()) for each in prompts for t in each[:-1])
    closing = [each[-1] for each in prompts]
    last = replace(
        closing[0],
        text="\n\n".join(turn.text for turn in closing),
        images=tuple(image for turn in closing for image in turn.images),
        documents=tuple(text for turn in closing for text in turn.documents),
    )
    return (*opening, last)


class _StandIn(CustomLLM):
    described: LLMMetadata
    heard: list[Any]

    @property
    def metadata(self) -> LLMMetadata:
        return self.described

    def chat(self, messages: Sequence[ChatMessage], **kwargs: Any) -> ChatResponse:
        self.heard.append(to_turns(messages))
        return ChatResponse(message=ChatMessage(_REPLY, role="assistant"))

    def complete(self, prompt: str, formatted: bool = False, **kwargs: Any) -> CompletionResponse:
        self.heard.append((Turn("user", prompt),))
        return CompletionResponse(text=_REPLY)

    def stream_complete(self, prompt: str, formatted: bool = False, **kwargs: Any) -> Any:
        return iter([self.complete(prompt)])
