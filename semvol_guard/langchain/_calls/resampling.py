"""Copies a model and its arguments for the guard's calls. The user's model is never changed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from langchain_core.globals import get_llm_cache
from langchain_core.language_models import LLM, SimpleChatModel
from langchain_core.messages import BaseMessage

from semvol_guard.core.model import CannotVary, Sampling
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.providers.retries import patience
from semvol_guard.providers.sampling_settings import (
    LENGTHS,
    NARROWING,
    NESTED,
    as_dict,
    loosened,
    pipeline_settings,
    unpinned,
    without,
)

_STREAMING = ("stream", "stream_options")
_SYNC_CLIENTS = ("client", "root_client", "_client")
_ASYNC_CLIENTS = ("async_client", "root_async_client", "_async_client")


def for_the_guard(leaf: Leaf, *, asynchronous: bool) -> Leaf:
    """A copy that asks for whole replies, so that a cut one is an error, and gives up in time."""
    model, kwargs = leaf.model, without(leaf.kwargs, _STREAMING)
    quiet: dict[str, Any] = {"streaming": False} if getattr(model, "streaming", False) else {}
    if isinstance(extra := getattr(model, "model_kwargs", None), Mapping):
        quiet["model_kwargs"] = without(extra, _STREAMING)
    copied = _updated(
        model, {name: quiet[name] for name in quiet.keys() & type(model).model_fields}
    )
    for name in _ASYNC_CLIENTS if asynchronous else _SYNC_CLIENTS:
        client = getattr(model, name, None)
        if (hasty := patience.get().applied_to(client)) is not client:
            copied = copied.model_copy()
            # It is a field, a cached property or a private attribute.
            private = copied.__pydantic_private__ or {}
            (private if name in private else copied.__dict__)[name] = hasty
    return Leaf(copied, kwargs)


def for_sampling(leaf: Leaf, sampling: Sampling) -> Leaf:
    """A copy with no cache, seed or narrowing, at the sampling temperature."""
    model, temperature = leaf.model, sampling.temperature
    fields = type(model).model_fields
    if temperature is None and (temperature := own_setting(leaf, "temperature")) == 0:
        raise CannotVary("it takes no temperature but 0, so its samples cannot vary")

    cache = get_llm_cache() if model.cache is None else model.cache
    update: dict[str, Any] = {} if cache is None or cache is False else {"cache": False}
    if "do_sample" in fields:
        update["do_sample"] = True
    for name in fields.keys() & NARROWING:
        if getattr(model, name) is not None:
            default = None if fields[name].is_required() else fields[name].default
            update[name] = unpinned(name, default)
    for name in fields.keys() & NESTED:
        if isinstance(settings := getattr(model, name), Mapping):
            update[name] = loosened(settings, temperature)
    if _counts_choices(model) and (getattr(model, "n", None) or 1) != sampling.n:
        update["n"] = sampling.n

    kwargs = loosened(leaf.kwargs, temperature)
    if temperature is not None:
        if "temperature" in fields:
            update["temperature"] = temperature
        if kwargs.get("options") is not None:  # Ollama then ignores the fields
            kwargs["options"] = {**kwargs["options"], "temperature": temperature}
        elif _is_pipeline(model):
            kwargs["pipeline_kwargs"] = {
                **kwargs.get("pipeline_kwargs", {}),
                **pipeline_settings(temperature),
            }
        elif "temperature" not in fields:
            kwargs["temperature"] = temperature
    return _capped(Leaf(_updated(model, update), kwargs), sampling.max_tokens)


def takes_n(leaf: Leaf) -> bool:
    """Whether one call may draw several samples."""
    return (
        _counts_choices(leaf.model)
        and not uses_responses_api(leaf)
        and not _is_pipeline(leaf.model)
    )


def uses_responses_api(leaf: Leaf) -> bool:
    """Whether it goes to OpenAI's Responses API, which has messages of its own and no `n`."""
    decide = getattr(leaf.model, "_use_responses_api", None)
    return bool(decide and decide({**getattr(leaf.model, "model_kwargs", {}), **leaf.kwargs}))


def own_setting(leaf: Leaf, name: str) -> Any:
    """A setting, from whichever place wins where the user gave it in several."""
    places = (leaf.kwargs, vars(leaf.model))
    nested = [as_dict(place.get(key)) for place in places for key in NESTED]
    found = (place[name] for place in (*nested, *places) if place.get(name) is not None)
    return next(found, None)


def echo_of(leaf: Leaf, messages: list[BaseMessage]) -> str:
    """The prompt as a Hugging Face pipeline repeats it before its reply, unless told not to."""
    if not _is_pipeline(leaf.model):
        return ""
    as_text = getattr(leaf.model, "_to_chat_prompt", None)
    return str(as_text(messages) if as_text else messages[0].text)


def _updated(model: Any, update: dict[str, Any]) -> Any:
    """The model itself if nothing is to change, so that a fake can count its calls."""
    return model.model_copy(update=update) if update else model


def _counts_choices(model: Any) -> bool:
    """In a class that can only return one text, a field named `n` means something else."""
    return "n" in type(model).model_fields and not isinstance(model, LLM | SimpleChatModel)


def _is_pipeline(model: Any) -> bool:
    return hasattr(getattr(model, "llm", model), "pipeline_kwargs")


def _capped(leaf: Leaf, most: int | None) -> Leaf:
    """Replies limited to `most` tokens. Anthropic refuses a limit below its thinking budget."""
    if most is None or own_setting(leaf, "thinking"):
        return leaf
    if any(0 < (own_setting(leaf, name) or 0) <= most for name in LENGTHS):
        return leaf
    kwargs = without(leaf.kwargs, LENGTHS)
    if kwargs.get("options") is not None:
        return Leaf(leaf.model, {**kwargs, "options": {**kwargs["options"], "num_predict": most}})
    names = type(leaf.model).model_fields.keys() & LENGTHS
    return Leaf(leaf.model.model_copy(update=dict.fromkeys(names, most)), kwargs) if names else leaf
