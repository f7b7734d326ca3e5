"""The guarded chat model."""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any

from langchain_core.callbacks import AsyncCallbackManagerForLLMRun, CallbackManagerForLLMRun
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import BaseMessage
from langchain_core.outputs import ChatGenerationChunk, ChatResult
from langchain_core.runnables import Runnable

from semvol_guard.langchain._models.chunks import only_chunk
from semvol_guard.langchain._models.wrapper import GuardedModel
from semvol_guard.private import langchain as private


class GuardedChatModel(GuardedModel, private.ChatModelHooks, BaseChatModel):
    """A chat model whose answers are checked and routed. `guard` builds it."""

    def bind_tools(self, tools: Sequence[Any], **kwargs: Any) -> Runnable[Any, Any]:
        return self._guard(self.inner.bind_tools(tools, **kwargs), self.structured)

    def _generate(
        self,
        messages: list[BaseMessage],
        stop: list[str] | None = None,
        run_manager: CallbackManagerForLLMRun | None = None,
        **kwargs: Any,
    ) -> ChatResult:
        return self._exchange(messages, stop, run_manager, kwargs).generate(run_manager)

    async def _agenerate(
        self,
        messages: list[BaseMessage],
        stop: list[str] | None = None,
        run_manager: AsyncCallbackManagerForLLMRun | None = None,
        **kwargs: Any,
    ) -> ChatResult:
        return await self._exchange(messages, stop, run_manager, kwargs).agenerate(run_manager)

    def _stream(
        self,
        messages: list[BaseMessage],
        stop: list[str] | None = None,
        run_manager: CallbackManagerForLLMRun | None = None,
        **kwargs: Any,
    ) -> Iterator[ChatGenerationChunk]:
        exchange = self._exchange(messages, stop, run_manager, kwargs, streaming=True)
        if exchange.gated or not private.can_relay(self.inner):
            yield only_chunk(exchange.generate(None))
        else:
            yield from exchange.relay()

    async def _astream(
        self,
        messages: list[BaseMessage],
        stop: list[str] | None = None,
        run_manager: AsyncCallbackManagerForLLMRun | None = None,
        **kwargs: Any,
    ) -> AsyncIterator[ChatGenerationChunk]:
        exchange = self._exchange(messages, stop, run_manager, kwargs, streaming=True)
        if exchange.gated or not private.can_relay(self.inner):
            yield only_chunk(await exchange.agenerate(None))
        else:
            async for chunk in exchange.arelay():
                yield chunk
