"""Puts the guard at an agent's model call, below every middleware, wherever it is listed.

The other middleware then runs once for each call, samples get the very prompt and tools that the
model got, and a model that another middleware swaps in is guarded too.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from types import MappingProxyType
from typing import Any

from langchain.agents.middleware import ModelRequest, ModelResponse
from langchain_core.runnables import RunnableConfig, ensure_config
from langgraph.errors import GraphBubbleUp

from semvol_guard.core import verdict_errors
from semvol_guard.core.brief import attached
from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Request
from semvol_guard.engine.engine import Engine
from semvol_guard.langchain._agents.response_format import with_response_format
from semvol_guard.langchain._calls.menu import menu_metadata
from semvol_guard.langchain._calls.request import described
from semvol_guard.langchain._calls.serving import to_message, verdict_metadata
from semvol_guard.langchain._chains.scope import SCOPE_KEY, Escape, Scope
from semvol_guard.langchain._models.guarding import guard_runnable
from semvol_guard.providers.tools import read_tools


# These errors are also LangGraph signals, which retry and fallback middleware do not catch.
# Otherwise those would answer in the guard's place, or pay for all the samples again.
class ClarificationNeeded(verdict_errors.ClarificationNeeded, GraphBubbleUp):
    """`ClarificationNeeded` in an agent. `menu` is the metadata with each option's tool calls."""

    menu: Mapping[str, Any] = MappingProxyType({})


class UncertainAnswer(verdict_errors.UncertainAnswer, GraphBubbleUp):
    """`UncertainAnswer` in an agent."""


class GuardError(verdict_errors.GuardError, GraphBubbleUp):
    """`GuardError` in an agent."""


_SIGNALS = {cls.__bases__[0]: cls for cls in (ClarificationNeeded, UncertainAnswer, GuardError)}


@dataclass(frozen=True)
class AgentGuard:
    """One middleware's engine, and whether it asks the user through an interrupt."""

    engine: Engine
    interrupts: bool

    @property
    def pauses_on(self) -> tuple[type[ClarificationNeeded], ...]:
        """The errors that become an interrupt. They arise where the agent expects a structure."""
        return (ClarificationNeeded,) if self.interrupts else ()

    def as_response(self, asked: ClarificationNeeded) -> ModelResponse[Any]:
        """The clarifying question as the agent's message, bypassing its structured parser."""
        verdict = attached(asked.verdict, self.engine.options["attach"], pauses=True)
        return ModelResponse(
            [to_message(Reply(str(asked)), {**verdict_metadata(verdict), **asked.menu})]
        )


class GuardedRequest(ModelRequest[Any]):
    """A request whose model stays guarded through every `override`."""

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        if isinstance(given := values["model"], _StandIn):
            # Each copy's model must know that copy's tools. Plain assignment is deprecated.
            vars(self)["model"] = _StandIn(given, given._guard, self)

    @classmethod
    def of(cls, request: ModelRequest[Any], guard: AgentGuard) -> GuardedRequest:
        """A copy of `request` whose model is guarded."""
        values = {field.name: getattr(request, field.name) for field in fields(ModelRequest)}
        return cls(**{**values, "model": _StandIn(request.model, guard, request)})

    def override(self, **overrides: Any) -> ModelRequest[Any]:
        own: Any = self.model
        if "model" in overrides and isinstance(own, _StandIn):
            overrides["model"] = _StandIn(overrides["model"], own._guard, self)
        return super().override(**overrides)


class _StandIn:
    """Passes for the model. Only a call made after binding, as the agent's own is, is guarded.

    Middleware tells providers apart by `isinstance`, and may call the model for its own ends.
    """

    def __init__(
        self, model: Any, guard: AgentGuard, request: ModelRequest[Any], tools: Sequence[Any] = ()
    ) -> None:
        self._model: Any = model._model if isinstance(model, _StandIn) else model
        self._guard, self._request, self._tools = guard, request, tools

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._model)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_model"), name)

    def __repr__(self) -> str:
        return repr(self._model)

    def __or__(self, other: Any) -> Any:
        return self._model | other

    def bind(self, **kwargs: Any) -> _Bound:
        return _Bound(self._model.bind(**kwargs), self._guard, self._request)

    def bind_tools(self, tools: Sequence[Any], **kwargs: Any) -> _Bound:
        return _Bound(self._model.bind_tools(tools, **kwargs), self._guard, self._request, tools)


class _Bound(_StandIn):
    """The model with the agent's tools and settings. Invoking it is the guarded call."""

    def invoke(self, input: Any, config: RunnableConfig | None = None, **kwargs: Any) -> Any:
        with self._prepared(config) as (model, config):
            return model.invoke(input, config, **kwargs)

    async def ainvoke(self, input: Any, config: RunnableConfig | None = None, **kwargs: Any) -> Any:
        with self._prepared(config) as (model, config):
            return await model.ainvoke(input, config, **kwargs)

    @contextmanager
    def _prepared(self, given: RunnableConfig | None) -> Iterator[tuple[Any, RunnableConfig]]:
        scope, config = _AgentScope(self._guard, self._request, self._tools), ensure_config(given)
        config["configurable"] = {**config["configurable"], SCOPE_KEY: scope}
        try:
            yield guard_runnable(self._model, scope.engine), config
        except Escape as escape:
            error = escape.error
            signal = _SIGNALS.get(type(error), type(error))(*error.args)
            if isinstance(signal, ClarificationNeeded):
                signal.menu = menu_metadata(getattr(error, "choices", ()), scope.first)
            raise signal from error.__cause__


class _AgentScope(Scope):
    """What the agent knows about a call and its model does not."""

    def __init__(self, guard: AgentGuard, request: ModelRequest[Any], tools: Sequence[Any]) -> None:
        # Copied, since the check may outlast the step, after which the state changes.
        state = {k: list(v) if isinstance(v, list) else v for k, v in request.state.items()}
        super().__init__(guard.engine, state)
        self._guard, self._request, self._tools = guard, request, tools

    def inform(self, request: Request) -> Request:
        # A model may hold its bound tools where the call's arguments do not show them.
        tools = request.prompt.tools or read_tools(list(self._tools), described)
        request = replace(
            request,
            prompt=replace(request.prompt, tools=tuple(tool for tool in tools if tool.name)),
            input=self._input,
            has_tools=request.has_tools or bool(self._tools),
            pauses=self._guard.interrupts,
        )
        return with_response_format(request, self._request, self._tools)
