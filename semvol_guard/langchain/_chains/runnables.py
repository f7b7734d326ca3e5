"""Runnables that prepare each call and hand it on. They add no run of their own to a trace."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager
from typing import Any

from langchain_core.runnables import Runnable, RunnableConfig, ensure_config
from langchain_core.runnables.config import merge_configs

from semvol_guard.engine.engine import Engine
from semvol_guard.engine.event_loop import take_turn
from semvol_guard.langchain._calls.call_config import noting_unchecked, with_tickets
from semvol_guard.langchain._calls.model import configured
from semvol_guard.langchain._chains.scope import SCOPE_KEY, Escape, Scope

AnyRunnable = Runnable[Any, Any]


class OrderedBatch:
    """Runs a batch's inputs as requests of their own, whose verdicts keep the inputs' order."""

    def batch(self: Any, inputs: list[Any], config: Any = None, **kwargs: Any) -> list[Any]:
        return Runnable.batch(self, inputs, with_tickets(config, len(inputs)), **kwargs)

    async def abatch(self: Any, inputs: list[Any], config: Any = None, **kwargs: Any) -> list[Any]:
        return await Runnable.abatch(self, inputs, with_tickets(config, len(inputs)), **kwargs)


class _Delegate(OrderedBatch, Runnable[Any, Any]):
    def __init__(self, inner: AnyRunnable) -> None:
        self.inner = inner

    @contextmanager
    def _prepared(
        self, input: Any, config: RunnableConfig
    ) -> Iterator[tuple[AnyRunnable, RunnableConfig]]:
        raise NotImplementedError

    def _rewrap(self, inner: AnyRunnable) -> AnyRunnable:
        raise NotImplementedError

    def unguarded(self) -> AnyRunnable:
        """The Runnable that calls are handed to."""
        return self.inner

    def invoke(self, input: Any, config: RunnableConfig | None = None, **kwargs: Any) -> Any:
        with self._prepared(input, ensure_config(config)) as (target, config):
            return target.invoke(input, config, **kwargs)

    async def ainvoke(self, input: Any, config: RunnableConfig | None = None, **kwargs: Any) -> Any:
        await take_turn()
        with self._prepared(input, ensure_config(config)) as (target, config):
            return await target.ainvoke(input, config, **kwargs)

    @noting_unchecked
    def stream(
        self, input: Any, config: RunnableConfig | None = None, **kwargs: Any
    ) -> Iterator[Any]:
        with self._prepared(input, ensure_config(config)) as (target, config):
            yield from target.stream(input, config, **kwargs)

    @noting_unchecked
    async def astream(
        self, input: Any, config: RunnableConfig | None = None, **kwargs: Any
    ) -> AsyncIterator[Any]:
        await take_turn()
        with self._prepared(input, ensure_config(config)) as (target, config):
            async for chunk in target.astream(input, config, **kwargs):
                yield chunk

    def bind_tools(self, *args: Any, **kwargs: Any) -> Runnable[Any, Any]:
        return self._rewrap(self.inner.bind_tools(*args, **kwargs))  # type: ignore[attr-defined]

    def with_structured_output(self, *args: Any, **kwargs: Any) -> Runnable[Any, Any]:
        return self._rewrap(self.inner.with_structured_output(*args, **kwargs))  # type: ignore[attr-defined]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "inner":
            raise AttributeError(name)
        return getattr(self.inner, name)

    def __repr__(self) -> str:
        return f"guard({self.inner!r})"

    @property
    def InputType(self) -> Any:
        return self.inner.InputType

    @property
    def OutputType(self) -> Any:
        return self.inner.OutputType

    @property
    def config_specs(self) -> Any:
        return self.inner.config_specs

    def get_name(self, suffix: str | None = None, *, name: str | None = None) -> str:
        return self.inner.get_name(suffix, name=name)

    def get_input_schema(self, config: RunnableConfig | None = None) -> Any:
        return self.inner.get_input_schema(config)

    def get_output_schema(self, config: RunnableConfig | None = None) -> Any:
        return self.inner.get_output_schema(config)

    def get_graph(self, config: RunnableConfig | None = None) -> Any:
        return self.inner.get_graph(config)


class GuardedChain(_Delegate):
    """A chain with a guarded model inside. It opens a scope for each request."""

    def __init__(self, inner: AnyRunnable, engine: Engine) -> None:
        super().__init__(inner)
        self._engine = engine

    def with_retry(self, **kwargs: Any) -> AnyRunnable:
        return self._rewrap(self.inner.with_retry(**kwargs))

    def with_fallbacks(self, *args: Any, **kwargs: Any) -> Any:
        return self._rewrap(self.inner.with_fallbacks(*args, **kwargs))

    def _rewrap(self, inner: AnyRunnable) -> AnyRunnable:
        return GuardedChain(inner, self._engine)

    @contextmanager
    def _prepared(
        self, input: Any, config: RunnableConfig
    ) -> Iterator[tuple[AnyRunnable, RunnableConfig]]:
        if Scope.of(config, self._engine):
            yield self.inner, config
            return
        scope = Scope(self._engine, input)
        scoped = merge_configs(config, {"callbacks": [scope], "configurable": {SCOPE_KEY: scope}})
        try:
            yield self.inner, scoped
        except Escape as escape:
            raise escape.error from escape.error.__cause__


class GuardedConfigurable(_Delegate):
    """A configurable model, guarded once each call has said which model it is."""

    def __init__(self, inner: AnyRunnable, rewrite: Callable[[AnyRunnable], AnyRunnable]) -> None:
        super().__init__(inner)
        self._rewrite = rewrite

    def _rewrap(self, inner: AnyRunnable) -> AnyRunnable:
        return self._rewrite(inner)

    @contextmanager
    def _prepared(
        self, input: Any, config: RunnableConfig
    ) -> Iterator[tuple[AnyRunnable, RunnableConfig]]:
        target, config = configured(self.inner, config)
        yield self._rewrite(target), config
