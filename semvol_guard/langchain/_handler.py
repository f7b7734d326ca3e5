"""The callback handler, which scores an application's answers and changes none."""

from __future__ import annotations

import inspect
from dataclasses import replace
from typing import Any, Unpack
from uuid import UUID
from weakref import WeakKeyDictionary

from langchain_core.callbacks import BaseCallbackHandler
from langchain_core.messages import AIMessage, BaseMessage, HumanMessage
from langchain_core.outputs import ChatGeneration, LLMResult
from langchain_core.runnables import ensure_config

from semvol_guard._errors import ConfigurationError
from semvol_guard.core.request import Request
from semvol_guard.core.verdict import VERDICT_KEY
from semvol_guard.engine.observer import Observer
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.langchain._calls.call_config import current_site
from semvol_guard.langchain._calls.messages import to_reply
from semvol_guard.langchain._calls.model import LangChainModel, leaves_of
from semvol_guard.langchain._calls.origin import origin_of_run
from semvol_guard.langchain._calls.request import build_request
from semvol_guard.langchain._calls.tracing import TAG
from semvol_guard.private import langchain as private
from semvol_guard.routing.options import GuardOptions


class SemanticVolumeCallbackHandler(BaseCallbackHandler):
    """Scores each model call in the background, and hands its verdict to `on_verdict`.

    Args:
        model: Draws the samples, as LangChain shows callbacks no live model. Pass the chat or
            completion model that the application calls.
        max_queue: The most calls that may wait for their check. Further ones are dropped.
        **options: Those of `guard`. Nothing is routed, so the remedies among them are not used.
    """

    # Safe to run inline: during the application's call, the handler only queues a check.
    run_inline = True

    def __init__(
        self, model: Any, *, max_queue: int = 1000, **options: Unpack[GuardOptions]
    ) -> None:
        try:
            LangChainModel(model)
        except TypeError as error:
            raise ConfigurationError(
                "The handler draws its samples from a LangChain chat or completion model, but "
                f"{error}. Pass the model that the application calls."
            ) from None
        self._model = model
        self._observer = Observer(options, max_queue)
        # Weak, as a cancelled call reports no end or error. Its entry then goes with its run's id.
        self._pending: WeakKeyDictionary[UUID, Request] = WeakKeyDictionary()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_pending"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _pending=WeakKeyDictionary())

    @property
    def dropped(self) -> int:
        """How many calls went unchecked because the queue was full."""
        return self._observer.dropped

    def flush(self, timeout: float | None = None) -> bool:
        """Wait for the calls that have ended to be scored. False if `timeout` ran out first."""
        return self._observer.flush(timeout)

    def on_chat_model_start(
        self,
        serialized: dict[str, Any],
        messages: list[list[BaseMessage]],
        *,
        run_id: UUID,
        **kwargs: Any,
    ) -> None:
        guarded = (site := current_site.get()) is not None and site.run_id == run_id
        if not guarded and TAG not in (kwargs.get("tags") or ()) and self._observer.wants():
            config = {**ensure_config(), "metadata": kwargs.get("metadata") or {}}
            origin = origin_of_run(run_id, config, self._fellow_handlers())
            self._pending[run_id] = replace(self._request(messages[0], kwargs), origin=origin)

    def on_llm_start(
        self, serialized: dict[str, Any], prompts: list[str], *, run_id: UUID, **kwargs: Any
    ) -> None:
        self.on_chat_model_start(serialized, [[HumanMessage(prompts[0])]], run_id=run_id, **kwargs)

    def on_llm_end(self, response: LLMResult, *, run_id: UUID, **kwargs: Any) -> None:
        request = self._pending.pop(run_id, None)
        if request is None or not (response.generations and response.generations[0]):
            return
        answer = response.generations[0][0]
        message = answer.message if isinstance(answer, ChatGeneration) else AIMessage(answer.text)
        # An answer from a guard has its verdict already.
        if VERDICT_KEY not in {**message.response_metadata, **(answer.generation_info or {})}:
            # A tracer that comes after this handler had not yet heard of the run at its start.
            trace = request.origin.trace.at_run(run_id, self._fellow_handlers())
            request = replace(request, origin=replace(request.origin, trace=trace))
            self._observer.submit(request, to_reply(message, request.prompt.native.answer_tools))

    def on_llm_error(self, error: BaseException, *, run_id: UUID, **kwargs: Any) -> None:
        self._pending.pop(run_id, None)

    def _fellow_handlers(self) -> list[BaseCallbackHandler]:
        """The event's handlers, read from the stack, as only LangChain's dispatcher has them."""
        frame = inspect.currentframe()
        while frame and frame.f_code.co_name not in ("handle_event", "ahandle_event"):
            frame = frame.f_back
        return list(frame.f_locals.get("handlers", ())) if frame else []

    def _request(self, messages: list[BaseMessage], run: dict[str, Any]) -> Request:
        given = (run.get("invocation_params") or {}).items()
        arguments = {name: value for name, value in given if value is not None}
        own = leaves_of(self._model)[0].model
        own_type = Leaf(own, {}).described.get(private.TYPE_KEY, "")
        kind = Leaf if arguments.pop(private.TYPE_KEY, None) == own_type else _OtherProvider
        output = (run.get("options") or {}).get("ls_structured_output_format")
        schema = output and (output.get("schema") or {})
        request = build_request(kind(own, arguments), messages, schema)
        # Another provider may refuse stop words, so its samples are cut at them afterwards.
        stop = kind is Leaf and arguments.get("stop")
        model = self._model.bind(stop=stop) if stop else self._model
        return replace(request, model=LangChainModel(model))


class _OtherProvider(Leaf):
    """A call made to a provider other than that of the handler's model, so it needs translating."""

    @property
    def provider(self) -> tuple[object, ...]:
        return ()
