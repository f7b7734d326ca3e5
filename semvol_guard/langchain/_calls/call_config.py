"""Carries a call's configuration from `invoke` or `stream` down to `_generate` or `_stream`.

LangChain hands those no configuration, and `_stream` not even a run manager.
"""

from __future__ import annotations

import functools
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from langchain_core.callbacks import CallbackManager
from langchain_core.callbacks.manager import BaseRunManager
from langchain_core.runnables import RunnableConfig, ensure_config
from langchain_core.runnables.config import get_config_list

from semvol_guard.core.switch import why_off
from semvol_guard.core.watching import next_ticket
from semvol_guard.langchain._calls.tracing import without_streams

T = TypeVar("T")
Method = TypeVar("Method", bound=Callable[..., Any])
TICKET_KEY = "__semvol_ticket"
UNCHECKED_KEY = "__semvol_unchecked"

current_site: ContextVar[Site | None] = ContextVar("semvol_site", default=None)


@dataclass(frozen=True)
class Site:
    """One run of a guarded model, with its config and the `schema` of any structured output."""

    model: object
    config: RunnableConfig
    run_id: uuid.UUID
    schema: Any = None

    @classmethod
    def open(cls, model: object, given: RunnableConfig | None, kwargs: dict[str, Any]) -> Site:
        """Fix the run's id and handlers before LangChain starts the run."""
        config = ensure_config(given)
        config["run_id"] = run_id = config.get("run_id") or uuid.uuid4()
        # A tracer that the environment adds must be one object for the run and its children.
        config["callbacks"] = CallbackManager.configure(config.get("callbacks"))
        output = kwargs.get("ls_structured_output_format")
        return cls(model, config, run_id, output and (output.get("schema") or {}))

    @classmethod
    def of(cls, model: object, run_manager: BaseRunManager | None) -> Site:
        """The current site of `model`, or a new one if the caller came through `generate`."""
        site = current_site.get()
        if site is not None and site.model is model:
            return site
        if run_manager is None:
            return cls.open(model, None, {})
        config = ensure_config({"callbacks": run_manager.inheritable_handlers})
        return cls.open(model, {**config, "run_id": run_manager.run_id}, {})

    def child_config(self, configurable: dict[str, Any]) -> RunnableConfig:
        """The configuration of runs under this one, which no stream may see."""
        parent: Any = without_streams(self.config["callbacks"])
        config = ensure_config(self.config)
        config["callbacks"] = CallbackManager(
            parent.inheritable_handlers,
            list(parent.inheritable_handlers),
            self.run_id,
            tags=parent.inheritable_tags,
            inheritable_tags=list(parent.inheritable_tags),
            metadata=parent.inheritable_metadata,
            inheritable_metadata=dict(parent.inheritable_metadata),
        )
        config["configurable"].update(configurable)
        config.pop("run_id", None)
        config.pop("run_name", None)
        return config


@contextmanager
def bound(variable: ContextVar[T], value: T) -> Iterator[None]:
    """Set a context variable for a block that does not yield."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def noting_unchecked(stream: Method) -> Method:
    """Decorate `stream`: one opened inside `unchecked()` stays unchecked, wherever it is read."""

    @functools.wraps(stream)
    def opened(self: Any, input: Any, config: RunnableConfig | None = None, **kwargs: Any) -> Any:
        if why_off():
            config = ensure_config(config)
            config["configurable"][UNCHECKED_KEY] = True
        return stream(self, input, config, **kwargs)

    return cast(Method, opened)


def with_tickets(config: Any, count: int) -> list[RunnableConfig]:
    """A numbered configuration for each input of a batch, so that `watch` keeps their order."""
    return [
        {**each, "configurable": {**each.get("configurable", {}), TICKET_KEY: next_ticket()}}
        for each in get_config_list(config, count)
    ]
