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
        if exchange.gated or type(self.inner)._stream is BaseLLM._stream:
            chunk = _chunk(exchange, exchange.generate(None).generations[0].text)
            if run_manager:
                run_manager.on_llm_new_token(chunk.text, chunk=chunk)
            yield chunk
        else:
            yield from exchange.relay(self.inner._stream(prompt, stop, run_manager, **kwargs))
            yield _chunk(exchange, "")

    async def _astream(
        self,
        prompt: str,
        stop: list[str] | None = None,
        run_manager: AsyncCallbackManagerForLLMRun | None = None,
        **kwargs: Any,
    ) -> AsyncIterator[GenerationChunk]:
        exchange = self._exchange([HumanMessage(prompt)], stop, run_manager, kwargs, streaming=True)
        cls = type(self.inner)
        if exchange.gated or (cls._stream, cls._astream) == (BaseLLM._stream, BaseLLM._astream):
            chunk = _chunk(exchange, (await exchange.agenerate(None)).generations[0].text)
            if run_manager:
                await run_manager.on_llm_new_token(chunk.text, chunk=chunk)
            yield chunk
        else:
            async for chunk in exchange.arelay(
                self.inner._astream(prompt, stop, run_manager, **kwargs)
            ):
                yield chunk
            yield _chunk(exchange, "")


def _chunk(exchange: Exchange, text: str) -> GenerationChunk:
    return GenerationChunk(text=text, generation_info=verdict_metadata(exchange.verdict))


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
