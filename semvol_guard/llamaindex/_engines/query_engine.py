"""A guarded query engine: a copy of the user's, whose synthesizer is guarded."""

from __future__ import annotations

import copy
from typing import Any

from llama_index.core.base.base_query_engine import BaseQueryEngine
from llama_index.core.query_engine import RouterQueryEngine, TransformQueryEngine
from llama_index.core.response_synthesizers import BaseSynthesizer
from llama_index.core.selectors import LLMMultiSelector, PydanticMultiSelector

from semvol_guard._errors import ConfigurationError
from semvol_guard.engine.engine import Engine
from semvol_guard.llamaindex._engines.synthesizer import guard_synthesizer
from semvol_guard.llamaindex._models.exchange import ChatTurn
from semvol_guard.private import llamaindex as private

_SYNTHESIZERS = (private.SYNTHESIZER.name, "response_synthesizer")


def guard_query_engine(
    original: BaseQueryEngine, engine: Engine, turn: ChatTurn | None = None
) -> BaseQueryEngine:
    """An engine of the same class, which shares the retriever and everything else."""
    private.check(original)
    guarded = copy.copy(original)
    vars(guarded).update(_guarded_parts(original, engine, turn))
    return guarded


def _guarded_parts(
    original: BaseQueryEngine, engine: Engine, turn: ChatTurn | None
) -> dict[str, Any]:
    if isinstance(original, TransformQueryEngine):
        inner = private.QUERY_ENGINE.of(original)
        return {private.QUERY_ENGINE.name: guard_query_engine(inner, engine, turn)}
    if isinstance(original, RouterQueryEngine) and not isinstance(
        private.SELECTOR.of(original), LLMMultiSelector | PydanticMultiSelector
    ):
        choices = private.QUERY_ENGINES.of(original)
        return {
            private.QUERY_ENGINES.name: [guard_query_engine(each, engine, turn) for each in choices]
        }
    for name in _SYNTHESIZERS:
        if isinstance(synthesizer := vars(original).get(name), BaseSynthesizer):
            return {name: guard_synthesizer(synthesizer, engine, turn)}
    raise ConfigurationError(
        f"guard() finds no one response synthesizer that writes the answers of this "
        f"{type(original).__name__}. Build it from guard(llm), or from guarded query engines."
    )
