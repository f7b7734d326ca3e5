"""A LangChain model as the decision procedure's `Model`."""

from __future__ import annotations

import copy
import functools
from dataclasses import replace
from typing import Any

from langchain_core.language_models import BaseChatModel, BaseLLM
from langchain_core.outputs import ChatResult
from langchain_core.runnables import Runnable, RunnableConfig, RunnableWithFallbacks, ensure_config
from langchain_core.runnables.base import RunnableBindingBase
from langchain_core.runnables.configurable import DynamicRunnable

from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.core.model import Model, Sampling
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.langchain._calls.messages import Call, to_replies
from semvol_guard.langchain._calls.resampling import echo_of, for_sampling, for_the_guard, takes_n
from semvol_guard.langchain._calls.tracing import HELD_KEY, ChildRun
from semvol_guard.langchain._calls.translation import prefixes_of, stopped, translate
from semvol_guard.private import langchain as private
from semvol_guard.providers.prompt_cache import Prefix
from semvol_guard.providers.side_effects import why_unrepeatable


class LangChainModel(Model):
    """Asks a `Leaf`, or a model under bindings, retries, fallbacks and configuration.

    Fallbacks are tried in order. Retries are skipped, so as not to burden a failing provider.
    """

    def __init__(self, source: Leaf | Runnable[Any, Any]) -> None:
        self._source, self._stream = source, False
        leaves = self._leaves()
        private.check(*(leaf.model for leaf in leaves))
        self.name = leaves[0].name
        self.takes_n = all(map(takes_n, leaves))
        self.takes_images = all(leaf.takes_images for leaf in leaves)
        self.takes_prefill = all(leaf.takes_prefill for leaf in leaves)
        self.checks_sources = getattr(leaves[0].model, "checks_sources", True)
        self.blocking = any(leaf.blocking for leaf in leaves)

    @property
    def client(self) -> object:
        return self._leaves()[0].model

    def ask(self, prompt: Prompt, sampling: Sampling | None) -> list[Reply]:
        errors = []
        for leaf in self._leaves():
            try:
                run = self._run(leaf, prompt, sampling, asynchronous=False)
                call = functools.partial(_generate, run, prompt)
                result = _hold(run, call()) if _is_held(run, sampling) else run.trace(call)
            except Exception as error:
                errors.append(error)
            else:
                return _replies(run, result, prompt)
        raise errors[0]

    async def aask(self, prompt: Prompt, sampling: Sampling | None) -> list[Reply]:
        errors = []
        for leaf in self._leaves():
            try:
                run = self._run(leaf, prompt, sampling, asynchronous=True)
                call = functools.partial(_agenerate, run, prompt)
                held = _is_held(run, sampling)
                result = _hold(run, await call()) if held else await run.atrace(call)
            except Exception as error:
                errors.append(error)
            else:
                return _replies(run, result, prompt)
        raise errors[0]

    def why_unrepeatable(self) -> str | None:
        return next(filter(None, (why_unrepeatable(leaf.setup) for leaf in self._leaves())), None)

    def cached_prefixes(self, prompt: Prompt) -> list[Prefix]:
        return prefixes_of(self.name, *translate(self._leaves()[0], prompt))

    def streamed(self) -> Model:
        streaming = copy.copy(self)
        # LangChain joins all the choices of a stream into one text.
        streaming._stream, streaming.takes_n = True, False
        return streaming

    def _run(
        self, leaf: Leaf, prompt: Prompt, sampling: Sampling | None, *, asynchronous: bool
    ) -> ChildRun:
        leaf, messages = translate(leaf, prompt)
        leaf = for_the_guard(leaf, asynchronous=asynchronous, stream=self._stream)
        return ChildRun(for_sampling(leaf, sampling) if sampling else leaf, messages)

    def _leaves(self) -> list[Leaf]:
        return [self._source] if isinstance(self._source, Leaf) else leaves_of(self._source)


def leaves_of(runnable: Any, kwargs: dict[str, Any] | None = None) -> list[Leaf]:
    """The bare models under a model's wrappers, in order. `TypeError` for anything else."""
    kwargs = kwargs or {}
    if hasattr(type(runnable), "unguarded"):
        return leaves_of(runnable.unguarded(), kwargs)
    if isinstance(runnable, BaseChatModel | BaseLLM):
        kwargs = {key: value for key, value in kwargs.items() if not key.startswith("ls_")}
        return [Leaf(runnable, kwargs)]
    if isinstance(runnable, RunnableBindingBase):
        return leaves_of(runnable.bound, {**runnable.kwargs, **kwargs})
    if isinstance(runnable, RunnableWithFallbacks):
        return [leaf for each in runnable.runnables for leaf in leaves_of(each, kwargs)]
    if is_configurable(runnable):
        return leaves_of(configured(runnable, ensure_config())[0], kwargs)
    raise TypeError(f"{type(runnable).__name__} is not a model")


def is_configurable(runnable: object) -> bool:
    """Whether `runnable` becomes a model only once a call's configuration is known."""
    by_name = type(runnable).__module__ == private.CONFIGURABLE_MODULE  # from `init_chat_model`
    return by_name or isinstance(runnable, DynamicRunnable)


def configured(runnable: Any, config: RunnableConfig) -> tuple[Runnable[Any, Any], RunnableConfig]:
    """What a configurable model becomes, and the configuration to call that with."""
    if isinstance(runnable, DynamicRunnable):
        return runnable.prepare(config)
    return private.CONFIGURED.of(runnable)(config), config


def _generate(run: ChildRun, prompt: Prompt) -> ChatResult:
    return _received(run.leaf.generate(run.messages), run.leaf, prompt)


async def _agenerate(run: ChildRun, prompt: Prompt) -> ChatResult:
    return _received(await run.leaf.agenerate(run.messages), run.leaf, prompt)


def _received(result: ChatResult, leaf: Leaf, prompt: Prompt) -> ChatResult:
    """The result cut at the stop words, for callbacks and the guard. Raises if it is incomplete."""
    # Ollama's clients always stream, and take a stream that ends early for a whole reply.
    ollama = any(cls.__module__.startswith("langchain_ollama.") for cls in type(leaf.model).__mro__)
    if ollama and not all((each.generation_info or {}).get("done") for each in result.generations):
        raise ConnectionError("the stream ended before the reply did")
    if len(result.generations) > 1:
        # Usage callbacks skip a call with no model name, which LangChain gives only a sole choice.
        name = (result.llm_output or {}).get("model_name") or leaf.name
        result.generations[0].message.response_metadata.setdefault("model_name", name)
    return stopped(result, leaf, prompt)


def _replies(run: ChildRun, result: ChatResult, prompt: Prompt) -> list[Reply]:
    call = prompt.native if isinstance(prompt.native, Call) else None
    foreign = call is None or call.leaf.provider != run.leaf.provider
    replies = to_replies(result, call.answer_tools if call else (), echo_of(run.leaf, run.messages))
    return [replace(reply, foreign=foreign) for reply in replies]


def _is_held(run: ChildRun, sampling: Sampling | None) -> bool:
    answers = {"semvol:revise", "semvol:retrieve", "semvol:escalate"}.intersection(
        run.config["tags"]
    )
    return sampling is None and bool(answers) and HELD_KEY in run.config["configurable"]


def _hold(run: ChildRun, result: ChatResult) -> ChatResult:
    run.result = result
    run.config["configurable"][HELD_KEY].append(run)
    return result
