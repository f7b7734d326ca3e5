"""Copies an LLM so that its samples are free to vary. The original is never changed."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from llama_index.core.llms import LLM
from llama_index.core.llms.structured_llm import StructuredLLM

from semvol_guard.core.model import CannotVary, Sampling
from semvol_guard.providers.retries import patience
from semvol_guard.providers.sampling_settings import (
    LENGTHS,
    NARROWING,
    NESTED,
    as_dict,
    loosened,
    pipeline_settings,
    unpinned,
)

# Where integrations keep a client that they build on first use, and what builds it.
_SYNC_CLIENTS = {"_client": ("_get_client", "client")}
_ASYNC_CLIENTS = {"_aclient": ("_get_aclient",), "_async_client": ("async_client",)}
# Google's integration copies its settings here when it is built.
_PRIVATE_SETTINGS = "_generation_config"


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
    private = llm.__pydantic_private__ or {}
    for slot, builders in (_ASYNC_CLIENTS if asynchronous else _SYNC_CLIENTS).items():
        if private.get(slot, False) is None and getattr(llm, "reuse_client", True):
            for name in builders:
                if inspect.ismethod(built := getattr(llm, name, None)):  # or else a property
                    built()


def for_the_guard(llm: LLM, *, asynchronous: bool) -> LLM:
    """The model, or a copy whose client gives up when the guard's call is of no more use."""
    share_clients(llm, asynchronous=asynchronous)
    wanted, private = patience.get(), llm.__pydantic_private__ or {}
    slots = [
        slot for slot in (_ASYNC_CLIENTS if asynchronous else _SYNC_CLIENTS) if slot in private
    ]
    # LlamaIndex retries on top of the client.
    retries = not wanted.retries and "max_retries" in type(llm).model_fields
    if not (slots or retries):
        return llm
    copy = llm.model_copy(update={"max_retries": 0} if retries else {})
    for slot in slots:
        setattr(copy, slot, wanted.applied_to(private[slot]))
    return copy


def speaks_openai(llm: LLM) -> bool:
    """Whether it is OpenAI's chat and completions client, the one known to pass `n` on."""
    return any(cls.__module__ == "llama_index.llms.openai.base" for cls in type(llm).__mro__)


def for_sampling(llm: LLM, sampling: Sampling, kwargs: Mapping[str, Any]) -> LLM:
    """A copy with no seed or truncation, at the sampling temperature. `kwargs` are the call's."""
    fields, temperature = type(llm).model_fields, sampling.temperature
    if temperature is None and (temperature := _setting(llm, kwargs, "temperature")) == 0:
        raise CannotVary("it takes no temperature but 0, so its samples cannot vary")

    update: dict[str, Any] = {"do_sample": True} if "do_sample" in fields else {}
    for name, field in fields.items():
        value = getattr(llm, name, None)
        if name in NARROWING and value is not None:
            update[name] = unpinned(name, None if field.is_required() else field.default)
        elif name in NESTED and isinstance(value, Mapping):
            update[name] = loosened(value, temperature)
    if sampling.n > 1:
        update["additional_kwargs"]["n"] = sampling.n
    hot = llm.model_copy(update=update)
    if isinstance(settings := (hot.__pydantic_private__ or {}).get(_PRIVATE_SETTINGS), Mapping):
        setattr(hot, _PRIVATE_SETTINGS, loosened(settings, temperature))
    if temperature is not None:
        _set_temperature(hot, temperature)
    if sampling.max_tokens:
        _cap(hot, sampling.max_tokens, kwargs)
    return hot


def for_prose(llm: LLM) -> LLM:
    """The model without a standing demand for JSON, which the guard's own prompts do not make."""
    update: dict[str, Any] = {"json_mode": False} if getattr(llm, "json_mode", False) else {}
    if "response_format" in (kwargs := getattr(llm, "additional_kwargs", None) or {}):
        update["additional_kwargs"] = {k: v for k, v in kwargs.items() if k != "response_format"}
    return llm.model_copy(update=update) if update else llm


def _set_temperature(copy: LLM, temperature: float) -> None:
    fields, own = type(copy).model_fields, vars(copy)
    if "temperature" in fields:
        own["temperature"] = temperature
    elif "generate_kwargs" in fields:  # Hugging Face models
        own["generate_kwargs"] = as_dict(own["generate_kwargs"]) | pipeline_settings(temperature)
    elif not any("temperature" in as_dict(own.get(name)) for name in NESTED):
        # Bound on the copy, since `predict` would take an argument for a template variable.
        for name in ("chat", "achat", "complete", "acomplete"):
            own[name] = functools.partial(getattr(copy, name), temperature=temperature)


def _cap(copy: LLM, most: int, kwargs: Mapping[str, Any]) -> None:
    """Limit replies to `most` tokens. Anthropic refuses a limit below its thinking budget."""
    limits = [own for name in LENGTHS if (own := _setting(copy, kwargs, name)) and own > 0]
    if min(limits, default=most + 1) > most and not getattr(copy, "thinking_dict", None):
        extra = getattr(copy, "additional_kwargs", None) or {}
        place = extra if extra.keys() & LENGTHS else vars(copy)
        place.update(dict.fromkeys(place.keys() & LENGTHS, most))


def _setting(llm: LLM, kwargs: Mapping[str, Any], name: str) -> Any:
    """A setting, from the place that wins in OpenAI's integration where there are several."""
    places = [*(as_dict(getattr(llm, key, None)) for key in NESTED), kwargs, vars(llm)]
    return next((place[name] for place in places if place.get(name) is not None), None)
