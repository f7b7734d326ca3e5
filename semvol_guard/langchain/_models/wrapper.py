"""What the guarded chat model and the guarded completion model have in common."""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any, Self

from langchain_core.messages import BaseMessage
from langchain_core.runnables import Runnable, RunnableConfig
from pydantic import Field

from semvol_guard.core.verdict_errors import VerdictError
from semvol_guard.engine.engine import Engine
from semvol_guard.engine.event_loop import take_turn
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.langchain._calls.call_config import Site, bound, current_site, noting_unchecked
from semvol_guard.langchain._calls.parsers import Structured
from semvol_guard.langchain._chains.rebuilding import ModelGuard, rebuild
from semvol_guard.langchain._chains.runnables import GuardedChain, OrderedBatch
from semvol_guard.langchain._chains.scope import Escape, Scope
from semvol_guard.langchain._models.exchange import Exchange
from semvol_guard.private import langchain as private

_SHARED_FIELDS = ("callbacks", "tags", "metadata", "verbose")


class GuardedModel(OrderedBatch, private.ModelHooks):
    """The mixin that guards a model. Attributes that it lacks are read from the inner model."""

    inner: Any
    engine: Engine = Field(repr=False, exclude=True)
    guard_model: Any = Field(repr=False, exclude=True)
    structured: Any = Field(default=False, repr=False, exclude=True)

    @classmethod
    def around(
        cls, inner: Any, engine: Engine, structured: Structured, guard_model: ModelGuard
    ) -> Self:
        """Wrap `inner`. `structured` says that a parser follows which cannot take prose."""
        shared = {name: getattr(inner, name) for name in _SHARED_FIELDS}
        for name in ("profile", "output_version"):
            if value := getattr(inner, name, None):
                shared[name] = value
        # The inner model keeps the cache and the rate limiter.
        settings = {"name": inner.get_name(), "cache": False, "guard_model": guard_model, **shared}
        return cls(inner=inner, engine=engine, structured=structured, **settings)  # type: ignore[call-arg]

    def unguarded(self) -> Any:
        """The model that was wrapped."""
        return self.inner

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "inner":
            return super().__getattr__(name)  # type: ignore[misc]
        return getattr(self.inner, name)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Any:
        """A copy. Updates to settings such as `temperature` go to a copy of the inner model."""
        update = dict(update or {})
        fields = type(self.inner).model_fields.keys() & update.keys()
        if settings := {name: update[name] for name in fields}:
            own = update.keys() - fields | fields & {*_SHARED_FIELDS, "name", "disable_streaming"}
            update = {name: update[name] for name in own}
            update["inner"] = self.inner.model_copy(update=settings)
        return super().model_copy(update=update, deep=deep)  # type: ignore[misc]

    def get_token_ids(self, text: str) -> list[int]:
        return list(self.inner.get_token_ids(text))

    def get_num_tokens(self, text: str) -> int:
        return int(self.inner.get_num_tokens(text))

    def get_num_tokens_from_messages(self, *args: Any, **kwargs: Any) -> int:
        return int(self.inner.get_num_tokens_from_messages(*args, **kwargs))

    def invoke(self, input: Any, config: RunnableConfig | None = None, **kwargs: Any) -> Any:
        site = Site.open(self, config, kwargs)
        with self._at(site):
            return super().invoke(input, site.config, **kwargs)  # type: ignore[misc]

    async def ainvoke(self, input: Any, config: RunnableConfig | None = None, **kwargs: Any) -> Any:
        await take_turn()
        site = Site.open(self, config, kwargs)
        with self._at(site):
            return await super().ainvoke(input, site.config, **kwargs)  # type: ignore[misc]

    @noting_unchecked
    def stream(
        self, input: Any, config: RunnableConfig | None = None, **kwargs: Any
    ) -> Iterator[Any]:
        site = Site.open(self, config, kwargs)
        with closing(super().stream(input, site.config, **kwargs)) as chunks:  # type: ignore[misc]
            with self._at(site):
                first = next(chunks)
            yield first
            yield from chunks

    @noting_unchecked
    async def astream(
        self, input: Any, config: RunnableConfig | None = None, **kwargs: Any
    ) -> AsyncIterator[Any]:
        await take_turn()
        site = Site.open(self, config, kwargs)
        # The event loop closes an abandoned stream. Closing it here too would clash at shutdown.
        chunks = super().astream(input, site.config, **kwargs)  # type: ignore[misc]
        with self._at(site):
            first = await anext(chunks)
        yield first
        async for chunk in chunks:
            yield chunk

    def with_structured_output(self, *args: Any, **kwargs: Any) -> Runnable[Any, Any]:
        return self._guard(self.inner.with_structured_output(*args, **kwargs), structured=True)

    def configurable_fields(self, **kwargs: Any) -> Any:
        return self._guard(self.inner.configurable_fields(**kwargs), self.structured)

    def with_retry(self, **kwargs: Any) -> Runnable[Any, Any]:
        return GuardedChain(Runnable.with_retry(self, **kwargs), self.engine)  # type: ignore[arg-type]

    def with_fallbacks(self, *args: Any, **kwargs: Any) -> Any:
        return GuardedChain(Runnable.with_fallbacks(self, *args, **kwargs), self.engine)  # type: ignore[arg-type]

    @contextmanager
    def _at(self, site: Site) -> Iterator[None]:
        try:
            with bound(current_site, site):
                yield
        except VerdictError as error:
            if Scope.of(site.config, self.engine) is None:
                raise
            raise Escape(error) from None

    def _guard(self, runnable: Runnable[Any, Any], structured: Structured) -> Runnable[Any, Any]:
        return rebuild(runnable, self.engine, self.guard_model, structured)

    def _exchange(
        self,
        messages: list[BaseMessage],
        stop: list[str] | None,
        run_manager: Any,
        kwargs: dict[str, Any],
        *,
        streaming: bool = False,
    ) -> Exchange:
        leaf = Leaf(self.inner, kwargs if stop is None else {**kwargs, "stop": stop})
        site = Site.of(self, run_manager)
        return Exchange(
            self.engine, leaf, messages, site, structured=self.structured, streaming=streaming
        )
