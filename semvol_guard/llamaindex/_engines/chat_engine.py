"""The guarded chat engine. The guard sits inside, so memory only ever gets the served answer."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

from llama_index.core.base.llms.types import ChatMessage
from llama_index.core.chat_engine import (
    CondensePlusContextChatEngine,
    CondenseQuestionChatEngine,
    ContextChatEngine,
    SimpleChatEngine,
)
from llama_index.core.chat_engine.types import BaseChatEngine
from llama_index.core.llms import MockLLM
from llama_index.core.response_synthesizers import CompactAndRefine

from semvol_guard._errors import ConfigurationError
from semvol_guard.core.turns import to_turns
from semvol_guard.engine.engine import Engine
from semvol_guard.llamaindex._calls.resampling import provider_of, within
from semvol_guard.llamaindex._engines.query_engine import guard_query_engine
from semvol_guard.llamaindex._engines.synthesizer import guard_synthesizer
from semvol_guard.llamaindex._models.exchange import ChatTurn
from semvol_guard.llamaindex._models.llm import guard_llm
from semvol_guard.private import llamaindex as private
from semvol_guard.private.names import Name

_KINDS = (
    SimpleChatEngine,
    ContextChatEngine,
    CondenseQuestionChatEngine,
    CondensePlusContextChatEngine,
)


class GuardedChatEngine(BaseChatEngine):
    """Runs each message on a copy of the user's engine, which shares its memory."""

    def __init__(self, original: BaseChatEngine, engine: Engine) -> None:
        if isinstance(original, GuardedChatEngine):
            raise ConfigurationError("This engine is already guarded. Guard the original one.")
        if not isinstance(original, _KINDS):
            raise ConfigurationError(
                f"guard() cannot tell which call of a {type(original).__name__} writes the answer. "
                "It takes the chat modes simple, context, condense_question and "
                "condense_plus_context. Build this engine from guard(llm) instead."
            )
        private.check(original, provider_of(private.LLM.of(original)))
        if private.BUILD_SYNTHESIZER.of(original):  # it builds one like this for each message
            private.check(CompactAndRefine(MockLLM()))
        self._original, self._engine = original, engine
        self._rigged(ChatTurn())  # what cannot be guarded is refused now

    def __getattr__(self, name: str) -> Any:
        if name == "_original" or name.startswith("__"):  # as while it is being unpickled
            raise AttributeError(name)
        return getattr(self._original, name)

    @property
    def chat_history(self) -> list[ChatMessage]:
        return self._original.chat_history

    def reset(self) -> None:
        self._original.reset()

    def chat(self, *args: Any, **kwargs: Any) -> Any:
        turn = ChatTurn()
        return _marked(self._rigged(turn).chat(*args, **kwargs), turn)

    def stream_chat(self, *args: Any, **kwargs: Any) -> Any:
        turn = ChatTurn()
        return _marked(self._rigged(turn).stream_chat(*args, **kwargs), turn)

    async def achat(self, *args: Any, **kwargs: Any) -> Any:
        turn = ChatTurn()
        return _marked(await self._rigged(turn).achat(*args, **kwargs), turn)

    async def astream_chat(self, *args: Any, **kwargs: Any) -> Any:
        turn = ChatTurn()
        return _marked(await self._rigged(turn).astream_chat(*args, **kwargs), turn)

    def _rigged(self, turn: ChatTurn) -> Any:
        engine, rigged = self._engine, copy.copy(self._original)
        # Condensing a question is no answer, so a guard on the LLM gives way there too.
        llm = within(private.LLM.of(rigged))
        parts: dict[Name, Any] = {private.LLM: llm}
        if isinstance(rigged, SimpleChatEngine):
            parts[private.LLM] = guard_llm(llm, engine, turn)
        elif isinstance(rigged, CondenseQuestionChatEngine):
            answering = private.QUERY_ENGINE.of(rigged)
            parts[private.QUERY_ENGINE] = guard_query_engine(answering, engine, turn)
            parts |= {each: _noting_history(each.of(rigged), turn) for each in private.CONDENSERS}
        else:
            build = private.BUILD_SYNTHESIZER.of(rigged)
            parts[private.BUILD_SYNTHESIZER] = lambda *args, **kwargs: guard_synthesizer(
                build(*args, **kwargs), engine, turn
            )
        vars(rigged).update({each.name: part for each, part in parts.items()})
        return rigged


def _noting_history(condense: Callable[..., Any], turn: ChatTurn) -> Callable[..., Any]:
    """`condense`, also saving the history, which keeps the guard from asking twice in a row."""

    def noted(chat_history: list[ChatMessage], last_message: str) -> Any:
        turn.history = to_turns(chat_history)
        return condense(chat_history, last_message)

    return noted


def _marked(response: Any, turn: ChatTurn) -> Any:
    """The response with the turn's own dict as metadata, so a stream's late verdict reaches it."""
    turn.metadata.update(getattr(response, "metadata", None) or {})
    response.metadata = turn.metadata
    return response
