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


class GuardedChatModel(GuardedModel, BaseChatModel):
    """A chat model whose answers are checked and routed. `guard` builds it."""

    def bind_tools(self, tools: Sequence[Any], **kwargs: Any) -> Runnable[Any, Any]:
        return self._guard(self.inner.bind_tools(tools, **kwargs), self.structured)

    def _get_invocation_params(self, stop: list[str] | None = None, **kwargs: Any) -> Any:
        return self.inner._get_invocation_params(stop=stop, **kwargs)

    def _combine_llm_outputs(self, llm_outputs: list[dict[str, Any] | None]) -> Any:
        try:
            return self.inner._combine_llm_outputs(llm_outputs)
        except (KeyError, TypeError, ValueError):  # the answer is another provider's
            return {}

    def _should_stream(self, **kwargs: Any) -> bool:
        return self.disable_streaming is not True and bool(self.inner._should_stream(**kwargs))

    def _should_use_protocol_streaming(self, **kwargs: Any) -> bool:
        wanted = self.inner._should_use_protocol_streaming(**kwargs)
        return self.disable_streaming is not True and bool(wanted)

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
        if exchange.gated:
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
        if exchange.gated:
            yield only_chunk(await exchange.agenerate(None))
        else:
            async for chunk in exchange.arelay():
                yield chunk
