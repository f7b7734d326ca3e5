"""The guarded completion model."""

from __future__ import annotations

from collections import Counter
from collections.abc import AsyncIterator, Iterator
from typing import Any

from langchain_core.callbacks import AsyncCallbackManagerForLLMRun, CallbackManagerForLLMRun
from langchain_core.language_models import BaseLLM
from langchain_core.messages import HumanMessage
from langchain_core.outputs import ChatResult, Generation, GenerationChunk, LLMResult

from semvol_guard.langchain._calls.serving import verdict_metadata
from semvol_guard.langchain._models.exchange import Exchange
from semvol_guard.langchain._models.first_call import streams_text
from semvol_guard.langchain._models.wrapper import GuardedModel


class GuardedLLM(GuardedModel, BaseLLM):
    """A completion model whose answers are checked and routed. `guard` builds it.

    Its output is a bare string, so the verdict goes in `generation_info`.
    """

    def _generate(
        self,
        prompts: list[str],
        stop: list[str] | None = None,
        run_manager: CallbackManagerForLLMRun | None = None,
        **kwargs: Any,
    ) -> LLMResult:
        exchanges = (self._exchange([HumanMessage(p)], stop, run_manager, kwargs) for p in prompts)
        return _combined([(each, each.generate(run_manager)) for each in exchanges])

    async def _agenerate(
        self,
        prompts: list[str],
        stop: list[str] | None = None,
        run_manager: AsyncCallbackManagerForLLMRun | None = None,
        **kwargs: Any,
    ) -> LLMResult:
        exchanges = (self._exchange([HumanMessage(p)], stop, run_manager, kwargs) for p in prompts)
        return _combined([(each, await each.agenerate(run_manager)) for each in exchanges])

    def _stream(
        self,
        prompt: str,
        stop: list[str] | None = None,
        run_manager: CallbackManagerForLLMRun | None = None,
        **kwargs: Any,
    ) -> Iterator[GenerationChunk]:
        exchange = self._exchange([HumanMessage(prompt)], stop, run_manager, kwargs, streaming=True)
        if exchange.gated or not streams_text(self.inner, asynchronous=False):
            chunks = iter([_chunk(exchange, exchange.generate(None))])
        elif exchange.routes:  # the model would report tokens that are held back
            chunks = exchange.relay()
        else:
            yield from exchange.relay(run_manager)
            return
        for chunk in chunks:
            if run_manager:
                run_manager.on_llm_new_token(chunk.text, chunk=chunk)
            yield chunk

    async def _astream(
        self,
        prompt: str,
        stop: list[str] | None = None,
        run_manager: AsyncCallbackManagerForLLMRun | None = None,
        **kwargs: Any,
    ) -> AsyncIterator[GenerationChunk]:
        exchange = self._exchange([HumanMessage(prompt)], stop, run_manager, kwargs, streaming=True)
        if exchange.gated or not streams_text(self.inner, asynchronous=True):
            chunk = _chunk(exchange, await exchange.agenerate(None))
            if run_manager:
                await run_manager.on_llm_new_token(chunk.text, chunk=chunk)
            yield chunk
            return
        async for chunk in exchange.arelay(None if exchange.routes else run_manager):
            if run_manager and exchange.routes:
                await run_manager.on_llm_new_token(chunk.text, chunk=chunk)
            yield chunk


def _chunk(exchange: Exchange, result: ChatResult) -> GenerationChunk:
    info = verdict_metadata(exchange.verdict)
    return GenerationChunk(text=result.generations[0].text, generation_info=info)


def _combined(results: list[tuple[Exchange, ChatResult]]) -> LLMResult:
    output: dict[str, Any] = {}
    usage: Counter[str] = Counter()
    generations = []
    for exchange, result in results:
        verdict = verdict_metadata(exchange.verdict)
        generations.append(
            [
                Generation(
                    text=each.text, generation_info={**(each.generation_info or {}), **verdict}
                )
                for each in result.generations
            ]
        )
        output |= result.llm_output or {}
        counts = (result.llm_output or {}).get("token_usage") or {}
        usage.update({name: count for name, count in counts.items() if isinstance(count, int)})
    if usage:
        output["token_usage"] = dict(usage)
    return LLMResult(generations=list(generations), llm_output=output or None)
