"""The guard as middleware for `create_agent`."""

from __future__ import annotations

import logging
import re
from collections.abc import Awaitable, Callable, Iterable
from typing import Annotated, Any, Unpack, final

from langchain.agents.middleware import AgentMiddleware, ModelRequest, ModelResponse, hook_config
from langchain_core.messages import HumanMessage
from langchain_core.tools import BaseTool
from langgraph.types import interrupt
from pydantic import StrictInt, StringConstraints

from semvol_guard._errors import ConfigurationError
from semvol_guard.engine.engine import Engine
from semvol_guard.langchain._agents.graph_state import last_verdict
from semvol_guard.langchain._agents.model_call import AgentGuard, GuardedRequest
from semvol_guard.routing.keywords import GuardOptions

logger = logging.getLogger("semvol_guard")

# Words, or an option's number. LangGraph refuses anything else and keeps the interrupt open.
_UserReply: Any = Annotated[str, StringConstraints(pattern=r"\S")] | StrictInt


class SemanticVolumeMiddleware(AgentMiddleware[Any, Any, Any]):
    """Checks and routes an agent's answers. Each verdict is stored on its message.

    Args:
        check_tools: The tools, or their names, whose calls are made only if the samples choose
            the same call. `True` for every tool.
        interrupt: Ask for a clarification with a LangGraph interrupt, not with a reply.
        **options: Those of `guard`. `query` reads the agent's state.
    """

    def __new__(cls, *, interrupt: bool = False, **_: Any) -> SemanticVolumeMiddleware:
        # A class with an `after_model` hook adds a step to every turn and an entry to every
        # stream of updates, so only a guard that interrupts has one.
        pauses = interrupt is True and cls is SemanticVolumeMiddleware
        return super().__new__(_Interrupting if pauses else cls)

    def __init__(
        self,
        *,
        check_tools: bool | Iterable[str | BaseTool | Callable[..., Any]] = False,
        interrupt: bool = False,
        **options: Unpack[GuardOptions],
    ) -> None:
        if not isinstance(interrupt, bool):
            raise ConfigurationError(f"interrupt must be True or False; got {interrupt!r}.")
        if interrupt and not isinstance(self, _Interrupting):
            raise ConfigurationError(
                "interrupt=True does not work in a subclass. Use SemanticVolumeMiddleware itself, "
                "and put your own hooks in a middleware beside it."
            )
        engine = Engine(options)
        risky = None if check_tools is True else _tool_names(check_tools)
        if risky != frozenset() and engine.options.stream == "observe":
            raise ConfigurationError(
                "check_tools holds a call back until it is checked, and stream='observe' holds "
                "nothing back. Drop one of the two."
            )
        self._guard = AgentGuard(engine, risky, interrupt)
        self._unconfirmed = risky

    def wrap_model_call(
        self,
        request: ModelRequest[Any],
        handler: Callable[[ModelRequest[Any]], ModelResponse[Any]],
    ) -> ModelResponse[Any]:
        """Run the rest of the stack once, with the guard at its model call."""
        try:
            return handler(self._guarded(request))
        except self._guard.pauses_on as asked:
            return self._guard.as_response(asked)

    async def awrap_model_call(
        self,
        request: ModelRequest[Any],
        handler: Callable[[ModelRequest[Any]], Awaitable[ModelResponse[Any]]],
    ) -> ModelResponse[Any]:
        """The async form of `wrap_model_call`."""
        try:
            return await handler(self._guarded(request))
        except self._guard.pauses_on as asked:
            return self._guard.as_response(asked)

    def _guarded(self, request: ModelRequest[Any]) -> ModelRequest[Any]:
        # Only a warning, and only once: other middleware may add and remove tools at any call.
        names, self._unconfirmed = self._unconfirmed, None
        if names and (unknown := names - {getattr(tool, "name", None) for tool in request.tools}):
            logger.warning("check_tools names tools that the agent lacks: %s", sorted(unknown))
        return GuardedRequest.of(request, self._guard)


@final
class _Interrupting(SemanticVolumeMiddleware):
    """Pauses in a step of its own, since resuming runs a step again, samples and all."""

    @property
    def name(self) -> str:
        return SemanticVolumeMiddleware.__name__

    @hook_config(can_jump_to=["model"])
    def after_model(self, state: Any, runtime: Any) -> dict[str, Any] | None:
        verdict = last_verdict(state)
        if verdict is None or verdict.route != "clarify":
            return None
        question = str(state["messages"][-1].text)
        asked = {
            "type": "semvol_clarification",
            "question": question,
            "options": list(verdict.options) or _listed(question),
            "verdict": verdict.to_dict(),
        }
        reply = interrupt(asked, response_schema=_UserReply)
        return {"messages": [HumanMessage(str(reply))], "jump_to": "model"}

    @hook_config(can_jump_to=["model"])
    async def aafter_model(self, state: Any, runtime: Any) -> dict[str, Any] | None:
        return self.after_model(state, runtime)


def _listed(question: str) -> list[str]:
    """The options as the message shows them, for a brief verdict, which holds none."""
    last_list = re.split(r"^(?=1\. )", question, flags=re.MULTILINE)[-1]
    return re.findall(r"^\d+\. (.+)$", last_list, re.MULTILINE)


def _tool_names(given: Any) -> frozenset[str]:
    if given is False or given is None:
        return frozenset()
    if isinstance(given, Iterable) and not isinstance(given, str | dict | BaseTool):
        names = [_tool_name(tool) for tool in given]
        if all(names):
            return frozenset(names)
    raise ConfigurationError(
        f"check_tools must be True, False or a list of tools or their names; got {given!r:.80}."
    )


def _tool_name(tool: Any) -> str:
    if isinstance(tool, BaseTool):
        return tool.name
    return tool if isinstance(tool, str) else getattr(tool, "__name__", "")
