"""Copies a model and its arguments for the guard's calls. The user's model is never changed."""

from __future__ import annotations

from typing import Any

from langchain_core.globals import get_llm_cache
from langchain_core.language_models import LLM, SimpleChatModel
from langchain_core.messages import BaseMessage, convert_to_openai_messages

from semvol_guard.core.model import Sampling
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.private import langchain as private
from semvol_guard.providers.clients import prepared
from semvol_guard.providers.sampling_settings import (
    capped,
    loosened,
    pipeline_settings,
    sampling_temperature,
)
from semvol_guard.providers.settings import DROP, keys

_STREAMING = keys("stream", "stream_options")
_SYNC_CLIENTS = ("client", "root_client", private.CLIENT.name)
_ASYNC_CLIENTS = ("async_client", "root_async_client", private.ASYNC_CLIENT.name)


def for_the_guard(leaf: Leaf, *, asynchronous: bool, stream: bool = False) -> Leaf:
    """A copy with the guard's timeout. It streams only if told to, so a cut reply is an error."""
    setup = leaf.setup
    if getattr(leaf.model, "use_responses_api", False) is None:  # `store` depends on the API
        setup = setup.updated(use_responses_api=uses_responses_api(leaf))
    setup = prepared(setup, _ASYNC_CLIENTS if asynchronous else _SYNC_CLIENTS)
    if not stream:
        setup = setup.edited(
            lambda name, own, field: DROP if name in _STREAMING and not field else own
        )
        return Leaf.of(setup.with_fields(streaming=False) if setup.get("streaming") else setup)
    setup = setup.with_fields(streaming=True, disable_streaming=False)
    return Leaf.of(setup if setup.get("streaming") else setup.with_kwargs(stream=True))


def for_sampling(leaf: Leaf, sampling: Sampling) -> Leaf:
    """A copy at the sampling temperature, with no cache, seed or narrow setting such as `top_k`."""
    model, temperature = leaf.model, sampling_temperature(leaf.setup, sampling.temperature)
    setup = loosened(leaf.setup, temperature)
    cache = get_llm_cache() if model.cache is None else model.cache
    if cache is not None and cache is not False:
        setup = setup.updated(cache=False)
    if _counts_choices(model) and (getattr(model, "n", None) or 1) != sampling.n:
        setup = setup.updated(n=sampling.n)
    if temperature is not None and _is_pipeline(model):
        own = setup.kwargs.get("pipeline_kwargs", {})
        setup = setup.with_kwargs(pipeline_kwargs={**own, **pipeline_settings(temperature)})
    elif temperature is not None and "temperature" not in type(model).model_fields:
        setup = setup.with_kwargs(temperature=temperature)
    return Leaf.of(capped(setup, sampling.max_tokens))


def takes_n(leaf: Leaf) -> bool:
    """Whether one call may draw several samples."""
    return (
        _counts_choices(leaf.model)
        and uses_responses_api(leaf) is False
        and not _uses_interactions_api(leaf)
        and not _is_pipeline(leaf.model)
    )


def uses_responses_api(leaf: Leaf) -> bool | None:
    """Whether the call uses OpenAI's Responses API (other messages, no `n`). `None` if unknown."""
    if private.USES_RESPONSES.is_gone(leaf.model):
        return getattr(leaf.model, "use_responses_api", None)
    decide = private.USES_RESPONSES.of(leaf.model)
    return bool(decide and decide({**getattr(leaf.model, "model_kwargs", {}), **leaf.kwargs}))


def echo_of(leaf: Leaf, messages: list[BaseMessage]) -> str:
    """The prompt text that a Hugging Face pipeline may repeat before its reply; else empty."""
    if not _is_pipeline(leaf.model):
        return ""
    if private.TO_CHAT_PROMPT.is_gone(leaf.model):
        template = vars(leaf.model)["tokenizer"].apply_chat_template
        turns = convert_to_openai_messages(messages)
        return str(template(turns, tokenize=False, add_generation_prompt=True))
    as_text = private.TO_CHAT_PROMPT.of(leaf.model)
    return str(as_text(messages) if as_text else messages[0].text)


def _uses_interactions_api(leaf: Leaf) -> bool:
    """Whether the call may use Gemini's counterpart of the Responses API."""
    decide = private.USES_INTERACTIONS.of(leaf.model)
    return bool(decide(leaf.kwargs)) if decide else private.USES_INTERACTIONS.is_gone(leaf.model)


def _counts_choices(model: Any) -> bool:
    """Whether the model's field `n` counts choices. It cannot in a class that returns one text."""
    return "n" in type(model).model_fields and not isinstance(model, LLM | SimpleChatModel)


def _is_pipeline(model: Any) -> bool:
    return hasattr(getattr(model, "llm", model), "pipeline_kwargs")
