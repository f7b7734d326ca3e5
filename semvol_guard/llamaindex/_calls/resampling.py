"""Copies an LLM so that its samples are free to vary. The original is never changed."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

from llama_index.core.llms import LLM
from llama_index.core.llms.structured_llm import StructuredLLM

from semvol_guard.core.model import Sampling
from semvol_guard.llamaindex._calls.serving import joined
from semvol_guard.private import llamaindex as private
from semvol_guard.providers.clients import prepared
from semvol_guard.providers.sampling_settings import (
    capped,
    loosened,
    pipeline_settings,
    sampling_temperature,
)
from semvol_guard.providers.settings import Setup, as_dict

# Where integrations keep a client that they build on first use, and what builds it.
_SYNC_CLIENTS = {private.CLIENT.name: (private.GET_CLIENT.name, "client")}
_ASYNC_CLIENTS = {
    private.ACLIENT.name: (private.GET_ACLIENT.name,),
    private.ASYNC_CLIENT.name: ("async_client",),
    private.AWS_CONFIG.name: (),  # Bedrock's builds a client for each call, from this
}
_METHODS = ("chat", "achat", "complete", "acomplete")


def within(llm: LLM, change: Callable[[LLM], LLM] = lambda llm: llm) -> LLM:
    """`llm` without its guard, and with `change` applied to the provider's own model."""
    if isinstance(llm, StructuredLLM):
        inner = within(llm.llm, change)
        return llm if inner is llm.llm else llm.model_copy(update={"llm": inner})
    if unguarded := getattr(type(llm), "unguarded", None):
        return within(unguarded(llm), change)
    return change(llm)


def provider_of(llm: LLM) -> LLM:
    """The model under any guard and structure."""
    llm = within(llm)
    return provider_of(llm.llm) if isinstance(llm, StructuredLLM) else llm


def share_clients(llm: LLM, *, asynchronous: bool) -> None:
    """Have `llm` build its client now, or else every copy would open connections of its own."""
    held = llm.__pydantic_private__ or {}
    for slot, builders in (_ASYNC_CLIENTS if asynchronous else _SYNC_CLIENTS).items():
        if held.get(slot, False) is None and getattr(llm, "reuse_client", True):
            for name in builders:
                if inspect.ismethod(built := getattr(llm, name, None)):  # or else a property
                    built()


def for_the_guard(setup: Setup, *, asynchronous: bool) -> Setup:
    """The setup with a client that gives up once the guard's call is of no more use."""
    share_clients(setup.model, asynchronous=asynchronous)
    return prepared(setup, tuple(_ASYNC_CLIENTS if asynchronous else _SYNC_CLIENTS))


def speaks_openai(llm: LLM) -> bool:
    """Whether `llm` uses OpenAI's chat and completions client, the one known to pass `n` on."""
    return any(cls.__module__ == "llama_index.llms.openai.base" for cls in type(llm).__mro__)


def for_sampling(setup: Setup, sampling: Sampling) -> Setup:
    """The setup at the sampling temperature, with no seed or narrow setting such as `top_k`."""
    temperature = sampling_temperature(setup, sampling.temperature)
    setup = capped(loosened(setup, temperature), sampling.max_tokens)
    own = setup.own()
    if sampling.n > 1:
        setup = setup.updated(additional_kwargs={**own["additional_kwargs"], "n": sampling.n})
    if temperature is None or "temperature" in own:
        return setup
    if "generate_kwargs" in own:  # Hugging Face models
        settings = as_dict(own["generate_kwargs"]) | pipeline_settings(temperature)
        return setup.updated(generate_kwargs=settings)
    if Setup(setup.model).get("temperature") is not None:
        return setup
    # Bound on a copy, since `predict` would take an argument for a template variable.
    methods = {name: getattr(setup.model, name) for name in _METHODS}
    return setup.updated(
        **{name: functools.partial(each, temperature=temperature) for name, each in methods.items()}
    )


def streaming(setup: Setup) -> Setup:
    """The setup with `chat` and `complete` made to stream, and to return the joined result."""

    def whole(name: str, *args: Any, **kwargs: Any) -> Any:
        chunks = getattr(setup.model, f"stream_{name}")(*args, **kwargs)
        return joined(list(chunks))

    async def awhole(name: str, *args: Any, **kwargs: Any) -> Any:
        chunks = await getattr(setup.model, f"astream_{name}")(*args, **kwargs)
        return joined([chunk async for chunk in chunks])

    names = ("chat", "complete")
    return setup.updated(
        **{name: functools.partial(whole, name) for name in names},
        **{f"a{name}": functools.partial(awhole, name) for name in names},
    )
