"""Copies of a synthesizer and of its LLM, for one synthesis."""

from __future__ import annotations

import asyncio
import copy
import threading
from collections.abc import Callable, Mapping
from typing import Any

from llama_index.core.llms import LLM
from llama_index.core.prompts import BasePromptTemplate
from llama_index.core.response_synthesizers import BaseSynthesizer, Refine

from semvol_guard.private import llamaindex as private


def with_llm(synthesizer: BaseSynthesizer, llm: LLM, settings: Mapping[str, Any]) -> Any:
    """A copy of the synthesizer that asks `llm` and has `settings` as attributes."""
    copied: Any = copy.copy(synthesizer)
    vars(copied).update({**settings, private.LLM.name: llm})
    for name, value in vars(copied).items():
        # Formatting a template takes its parser off for a moment, which threads must not see.
        if isinstance(value, BasePromptTemplate):
            vars(copied)[name] = value.model_copy()
    if isinstance(copied, Refine):  # the factory is a method bound to the original
        vars(copied)[private.FACTORY.name] = private.DEFAULT_FACTORY.of(copied)
    return copied


def paced(llm: LLM, ended: threading.Event) -> LLM:
    """A copy that makes no call after `ended`, and one at a time, as a sample has one slot."""
    copied, lock = llm.model_copy(), asyncio.Lock()

    def while_wanted(predict: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            if ended.is_set():
                raise RuntimeError("the request is over")
            return predict(*args, **kwargs)

        return call

    def in_turn(predict: Callable[..., Any]) -> Callable[..., Any]:
        async def call(*args: Any, **kwargs: Any) -> Any:
            async with lock:
                return await predict(*args, **kwargs)

        return call

    for name in ("predict", "structured_predict"):
        vars(copied)[name] = while_wanted(getattr(llm, name))
        vars(copied)[f"a{name}"] = in_turn(while_wanted(getattr(llm, f"a{name}")))
    return copied
