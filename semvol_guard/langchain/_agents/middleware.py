"""The guard as middleware for `create_agent`."""

from __future__ import annotations

import re
import uuid
from collections.abc import Awaitable, Callable
from typing import Annotated, Any, NotRequired, Unpack, final

from langchain.agents.middleware import (
    AgentMiddleware,
    AgentState,
    ModelRequest,
    ModelResponse,
    hook_config,
)
from langchain.agents.middleware.types import PrivateStateAttr
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import HumanMessage
from langgraph.types import interrupt
from pydantic import StrictInt, StringConstraints

from semvol_guard._errors import ConfigurationError
from semvol_guard.engine.engine import Engine
from semvol_guard.langchain._agents.graph_state import last_verdict
from semvol_guard.langchain._agents.model_call import AgentGuard, GuardedRequest
from semvol_guard.langchain._calls.menu import MENU_KEY, picked
from semvol_guard.private import langchain as private
from semvol_guard.routing.options import GuardOptions

# Words, or an option's number. LangGraph refuses anything else and keeps the interrupt open.
_UserReply: Any = Annotated[str, StringConstraints(pattern=r"\S")] | StrictInt


class SemanticVolumeMiddleware(AgentMiddleware[Any, Any, Any]):
    """Checks and routes an agent's answers. Each verdict is stored on its message.

    Args:
        interrupt: Ask for a clarification with a LangGraph interrupt, not with a reply.
        **options: Those of `guard`, such as `check_tools`. `query` reads the agent's state.
    """

    def __new__(cls, *, interrupt: bool = False, **_: Any) -> SemanticVolumeMiddleware:
        # A class with an `after_model` hook adds a step to every turn and an entry to every
        # stream of updates, so only a guard that interrupts has one.
        pauses = interrupt is True and cls is SemanticVolumeMiddleware
        return super().__new__(_Interrupting if pauses else cls)

    def __init__(
        self,
        *,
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
        private.check(BaseChatModel)  # the agent's own model comes only with its first call
        self._guard = AgentGuard(Engine(options), interrupt)

    def wrap_model_call(
        self,
        request: ModelRequest[Any],
        handler: Callable[[ModelRequest[Any]], ModelResponse[Any]],
    ) -> ModelResponse[Any]:
        """Run the rest of the stack once, with the guard at its model call."""
        if chosen := _chosen(request.state):
            return chosen
        try:
            return handler(GuardedRequest.of(request, self._guard))
        except self._guard.pauses_on as asked:
            return self._guard.as_response(asked)

    async def awrap_model_call(
        self,
        request: ModelRequest[Any],
        handler: Callable[[ModelRequest[Any]], Awaitable[ModelResponse[Any]]],
    ) -> ModelResponse[Any]:
        """The async form of `wrap_model_call`."""
        if chosen := _chosen(request.state):
            return chosen
        try:
            return await handler(GuardedRequest.of(request, self._guard))
        except self._guard.pauses_on as asked:
            return self._guard.as_response(asked)


class _State(AgentState[Any]):
    # The id of the user's reply to a menu, and the tool calls that it picked. No input can set it.
    semvol_picked: NotRequired[Annotated[dict[str, Any], PrivateStateAttr]]


@final
class _Interrupting(SemanticVolumeMiddleware):
    """Interrupts in a step of its own, as resuming reruns a step and would draw samples again."""

    state_schema = _State

    @property
    def name(self) -> str:
        return SemanticVolumeMiddleware.__name__

    @hook_config(can_jump_to=["model"])
    def after_model(self, state: Any, runtime: Any) -> dict[str, Any] | None:
        verdict = last_verdict(state)
        if verdict is None or verdict.route != "clarify":
            return None
        message = state["messages"][-1]
        question = str(message.text)
        options = list(verdict.options) or _listed(question)
        asked = {
            "type": "semvol_clarification",
            "question": question,
            "options": options,
            "verdict": verdict.to_dict(),
        }
        reply = str(interrupt(asked, response_schema=_UserReply))
        said = HumanMessage(reply, id=str(uuid.uuid4()))
        update: dict[str, Any] = {"messages": [said], "jump_to": "model"}
        if calls := picked(message.response_metadata.get(MENU_KEY, {}), reply, options):
            # The model's step returns these calls, so that every other middleware sees them.
            update["semvol_picked"] = {"after": said.id, "message": calls}
        return update

    @hook_config(can_jump_to=["model"])
    async def aafter_model(self, state: Any, runtime: Any) -> dict[str, Any] | None:
        return self.after_model(state, runtime)


def _chosen(state: Any) -> ModelResponse[Any] | None:
    """The calls that the user has just picked from a menu, in place of the model's reply."""
    if (pick := state.get("semvol_picked")) is None:
        return None
    said = [each.id for each in state["messages"] if each.type != "system"]
    return ModelResponse([pick["message"].model_copy()]) if said[-1:] == [pick["after"]] else None


def _listed(question: str) -> list[str]:
    """The numbered options in the question's text, since a brief verdict holds none."""
    last_list = re.split(r"^(?=1\. )", question, flags=re.MULTILINE)[-1]
    return re.findall(r"^\d+\. (.+)$", last_list, re.MULTILINE)
