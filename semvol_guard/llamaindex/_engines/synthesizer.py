"""The guarded response synthesizer: the place in an engine where the final answer is written."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from llama_index.core.base.response.schema import AsyncStreamingResponse, StreamingResponse
from llama_index.core.response_synthesizers import BaseSynthesizer, Refine
from llama_index.core.response_synthesizers.context_only import ContextOnly
from llama_index.core.response_synthesizers.no_text import NoText
from llama_index.core.schema import NodeWithScore, QueryType

from semvol_guard._errors import ConfigurationError
from semvol_guard.engine.engine import Engine
from semvol_guard.llamaindex._calls.copies import with_llm
from semvol_guard.llamaindex._calls.resampling import provider_of, within
from semvol_guard.llamaindex._calls.synthesis import SynthesisCall
from semvol_guard.llamaindex._models.exchange import ChatTurn, Exchange, aonce, once
from semvol_guard.private import llamaindex as private


class GuardedSynthesizer(private.SynthesizerHooks, BaseSynthesizer):
    """Checks what a copy of the user's synthesizer writes. Any guard on its LLM is bypassed."""

    def __init__(self, original: BaseSynthesizer, engine: Engine, turn: ChatTurn | None) -> None:
        self._inner: BaseSynthesizer = with_llm(original, private.LLM.of(original), {})
        self._engine, self._turn = engine, turn

    def __getattr__(self, name: str) -> Any:
        if name == "_inner" or name.startswith("__"):  # as while it is being unpickled
            raise AttributeError(name)
        return getattr(self._inner, name)

    def synthesize(
        self,
        query: QueryType,
        nodes: list[NodeWithScore],
        additional_source_nodes: Sequence[NodeWithScore] | None = None,
        **response_kwargs: Any,
    ) -> Any:
        call = self._call(query, nodes, additional_source_nodes, response_kwargs)
        exchange = Exchange(self._engine, call, self._turn, streaming=call.streamed)
        if call.streamed and not exchange.gated:
            return call.relayed(exchange.open(), exchange.relay)
        whole = exchange.answer()
        if not call.streamed:
            return whole
        return StreamingResponse(once(whole.response or ""), whole.source_nodes, whole.metadata)

    async def asynthesize(
        self,
        query: QueryType,
        nodes: list[NodeWithScore],
        additional_source_nodes: Sequence[NodeWithScore] | None = None,
        **response_kwargs: Any,
    ) -> Any:
        call = self._call(query, nodes, additional_source_nodes, response_kwargs)
        exchange = Exchange(self._engine, call, self._turn, streaming=call.streamed)
        if call.streamed and not exchange.gated:
            return call.relayed(await exchange.aopen(), exchange.arelay)
        whole = await exchange.aanswer()
        if not call.streamed:
            return whole
        tokens = aonce(whole.response or "")
        return AsyncStreamingResponse(tokens, whole.source_nodes, whole.metadata)

    def get_response(self, *args: Any, **kwargs: Any) -> Any:
        """Unchecked. Engines answer through `synthesize`."""
        return self._inner.get_response(*args, **kwargs)

    async def aget_response(self, *args: Any, **kwargs: Any) -> Any:
        """Unchecked. Engines answer through `asynthesize`."""
        return await self._inner.aget_response(*args, **kwargs)

    def _call(
        self,
        query: QueryType,
        nodes: list[NodeWithScore],
        further_nodes: Sequence[NodeWithScore] | None,
        variables: dict[str, Any],
    ) -> SynthesisCall:
        question = query if isinstance(query, str) else query.query_str
        return SynthesisCall(
            llm=within(private.LLM.of(self._inner)),
            input=question,
            question=question,
            synthesizer=self._inner,
            query=query,
            nodes=list(nodes),
            arguments={"additional_source_nodes": further_nodes, **variables},
            history=self._turn.history if self._turn else (),
            streamed=getattr(self, private.STREAMING.name),  # chat engines set it on this wrapper
        )


def guard_synthesizer(
    synthesizer: BaseSynthesizer, engine: Engine, turn: ChatTurn | None
) -> GuardedSynthesizer:
    """The synthesizer, guarded. Raises if the guard could not repeat its work."""
    if isinstance(synthesizer, GuardedSynthesizer):
        raise ConfigurationError("This engine is already guarded. Guard the original one.")
    if isinstance(synthesizer, NoText | ContextOnly):
        raise ConfigurationError(
            "This engine's response mode asks no LLM, so it has no answer to check. Use another "
            "mode, or guard the LLM that gets its nodes."
        )
    private.check(synthesizer, provider_of(private.LLM.of(synthesizer)))
    factory = private.FACTORY.of(synthesizer)
    if isinstance(synthesizer, Refine) and factory != private.DEFAULT_FACTORY.of(synthesizer):
        raise ConfigurationError(
            "This engine has a program_factory of its own, which hides the LLM. Pass guard(llm) "
            "to the factory's programs instead."
        )
    return GuardedSynthesizer(synthesizer, engine, turn)
