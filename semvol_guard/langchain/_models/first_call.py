"""Helps to make the application's own call of a guarded model, and to watch its tokens."""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator
from typing import Any

from langchain_core.callbacks import BaseCallbackHandler
from langchain_core.language_models import BaseLLM
from langchain_core.messages import AIMessage, BaseMessage
from langchain_core.outputs import ChatGeneration, ChatResult, GenerationChunk

from semvol_guard.engine.check import Check
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.private import langchain as private


class TokenWatch(BaseCallbackHandler):
    """Absorbs the token callbacks of a held-back call, which a model may send even unstreamed."""

    run_inline = True
    saw_tokens = False

    def __init__(self, check: Check) -> None:
        self._check = check

    def on_llm_new_token(self, *args: Any, **kwargs: Any) -> None:
        self.saw_tokens = True
        self._check.begun()


class StreamWatch(TokenWatch):
    """A `TokenWatch` that makes LangChain stream, as any handler with these two methods does."""

    def tap_output_iter(self, run_id: Any, output: Iterator[Any]) -> Iterator[Any]:
        return output

    def tap_output_aiter(self, run_id: Any, output: AsyncIterator[Any]) -> AsyncIterator[Any]:
        return output


def streams_text(model: object, *, asynchronous: bool) -> bool:
    """Whether `model` is a completion model that implements streaming itself."""
    if not (isinstance(model, BaseLLM) and private.can_relay(model)):
        return False
    methods = (private.STREAM, private.ASTREAM) if asynchronous else (private.STREAM,)
    return not all(Leaf(model, {}).inherits(method, BaseLLM) for method in methods)


def open_stream(
    leaf: Leaf, messages: list[BaseMessage], run_manager: Any, *, asynchronous: bool = False
) -> Any:
    """The model's chunks, asked for as LangChain asks each kind of model."""
    stream = (private.ASTREAM if asynchronous else private.STREAM).of(leaf.model)
    kwargs = {"stop": None, **leaf.kwargs}
    if isinstance(leaf.model, BaseLLM):
        return stream(str(messages[0].text), run_manager=run_manager, **kwargs)
    return stream(messages, **kwargs)


def completion_of(chunks: list[GenerationChunk]) -> ChatResult:
    """A completion model's whole stream, in the form of `Leaf.generate`."""
    info = {key: value for each in chunks for key, value in (each.generation_info or {}).items()}
    message = AIMessage("".join(each.text for each in chunks))
    return ChatResult(generations=[ChatGeneration(message=message, generation_info=info)])
