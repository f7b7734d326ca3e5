"""A bare LangChain model with the arguments of one call, asked below LangChain's callbacks.

The guard reports its calls to callbacks itself (see `tracing`). That is what keeps tokens of
samples out of streams, and counts each call's usage exactly once.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

from langchain_core.language_models import LLM, BaseChatModel, BaseLLM, SimpleChatModel
from langchain_core.language_models.llms import (
    aget_prompts,
    aupdate_cache,
    get_prompts,
    update_cache,
)
from langchain_core.messages import AIMessage, BaseMessage
from langchain_core.outputs import ChatGeneration, ChatResult, Generation

from semvol_guard.private import langchain as private
from semvol_guard.private.names import Name
from semvol_guard.providers.clients import client_of, provider_key
from semvol_guard.providers.settings import Setup


@dataclass(frozen=True)
class Leaf:
    """An unwrapped model with one call's arguments. A completion's text counts as one message."""

    model: BaseChatModel | BaseLLM
    kwargs: dict[str, Any]

    @classmethod
    def of(cls, setup: Setup) -> Leaf:
        """A leaf with the model and arguments of `setup`."""
        return cls(setup.model, dict(setup.kwargs))

    @cached_property
    def setup(self) -> Setup:
        """The model and arguments as a `Setup`, through which settings are read and changed."""
        return Setup(self.model, self.kwargs)

    @property
    def name(self) -> str:
        """The provider's name for the model, else its class's."""
        known = private.ls_params(self.model, **self.kwargs).get("ls_model_name")
        return str(known or self.model.get_name())

    @property
    def described(self) -> dict[str, Any]:
        """The model's kind and settings. LangChain's `asdict` was `dict` before 1.4.2."""
        return dict(getattr(self.model, "asdict", self.model.dict)())

    @property
    def provider(self) -> tuple[object, ...]:
        """A key that is equal for models that accept each other's messages and arguments."""
        return provider_key(self.model)

    @property
    def takes_images(self) -> bool:
        """Whether the model takes images. A chat model does, unless its profile says not."""
        return self.takes({"type": "image"})

    def takes(self, block: Mapping[str, Any]) -> bool:
        """Whether the model takes this media block. Some clients silently drop audio or video."""
        profile = getattr(self.model, "profile", None) or {}
        kind = "pdf" if block["type"] == "file" else block["type"]
        able = profile.get(f"{kind}_inputs", kind in ("image", "pdf"))
        return isinstance(self.model, BaseChatModel) and able is not False

    @property
    def takes_prefill(self) -> bool:
        """Whether the model continues an assistant message that ends the prompt."""
        return isinstance(self.model, BaseChatModel) and client_of(self.model).continues(self.setup)

    @property
    def blocking(self) -> bool:
        """Whether the model's async call only runs its sync one in a thread of the event loop."""
        if self.inherits(private.AGENERATE, LLM):
            return self.inherits(private.ACALL, LLM)
        return self.inherits(private.AGENERATE, BaseChatModel, SimpleChatModel, BaseLLM)

    def inherits(self, method: Name, *bases: type) -> bool:
        """Whether the model's class inherits `method` unchanged from one of `bases`."""
        return any(method.of(type(self.model)) is method.of(base) for base in bases)

    def generate(self, messages: list[BaseMessage], run_manager: Any = None) -> ChatResult:
        """One call, through the model's cache and rate limiter."""
        model = self.model
        if isinstance(model, BaseChatModel):
            generate = private.GENERATE_WITH_CACHE.of(model)
            return cast(ChatResult, generate(messages, run_manager=run_manager, **self.kwargs))
        prompts = [str(messages[0].text)]
        cached, key, *_ = get_prompts(self._cache_key(), prompts, model.cache)
        if cached:
            return _as_chat(cached[0], None)
        result = self._complete(private.GENERATE.of(model), prompts, run_manager)
        update_cache(model.cache, cached, key, [0], result, prompts)
        return _as_chat(result.generations[0], result.llm_output)

    async def agenerate(self, messages: list[BaseMessage], run_manager: Any = None) -> ChatResult:
        """The async form of `generate`."""
        model = self.model
        if isinstance(model, BaseChatModel):
            call = private.AGENERATE_WITH_CACHE.of(model)
            return cast(ChatResult, await call(messages, run_manager=run_manager, **self.kwargs))
        prompts = [str(messages[0].text)]
        cached, key, *_ = await aget_prompts(self._cache_key(), prompts, model.cache)
        if cached:
            return _as_chat(cached[0], None)
        result = await self._complete(private.AGENERATE.of(model), prompts, run_manager)
        await aupdate_cache(model.cache, cached, key, [0], result, prompts)
        return _as_chat(result.generations[0], result.llm_output)

    def _complete(self, method: Callable[..., Any], prompts: list[str], run_manager: Any) -> Any:
        """Call a completion model as LangChain does: with `stop`, and a manager if it takes one."""
        named = "run_manager" in inspect.signature(method).parameters
        manager = {"run_manager": run_manager} if named else {}
        return method(prompts, **{"stop": None, **manager, **self.kwargs})

    def _cache_key(self) -> dict[str, Any]:
        return {**self.described, "stop": self.kwargs.get("stop")}


def _as_chat(generations: Sequence[Generation], llm_output: dict[str, Any] | None) -> ChatResult:
    return ChatResult(
        generations=[
            ChatGeneration(message=AIMessage(each.text), generation_info=each.generation_info)
            for each in generations
        ],
        llm_output=llm_output,
    )
