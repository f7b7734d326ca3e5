"""The callback handler, which scores an application's answers and changes none."""

from __future__ import annotations

from contextvars import ContextVar
from dataclasses import replace
from typing import Any, Unpack

from llama_index.core.callbacks import CBEventType, EventPayload
from llama_index.core.llms import LLM

from semvol_guard._errors import ConfigurationError
from semvol_guard.core.origin import Origin
from semvol_guard.engine.observer import Observer
from semvol_guard.llamaindex._calls.base import Call
from semvol_guard.llamaindex._calls.call import ChatCall, CompletionCall
from semvol_guard.llamaindex._calls.events import (
    CallListener,
    Payload,
    class_name,
    guarded,
    prompt_texts,
    with_handlers,
)
from semvol_guard.llamaindex._calls.model import build_request
from semvol_guard.llamaindex._calls.origin import current_origin
from semvol_guard.llamaindex._calls.resampling import provider_of, speaks_openai, within
from semvol_guard.private import llamaindex as private
from semvol_guard.routing.options import GuardOptions

# The question in the template that was last filled in. A model call follows at once.
_question: ContextVar[object] = ContextVar("semvol_question", default=None)


class SemanticVolumeCallbackHandler(CallListener):
    """Scores each LLM call in the background, and hands its verdict to `on_verdict`.

    Args:
        llm: Draws the samples, as LlamaIndex shows callbacks no live model. Pass the LLM that
            the application calls.
        max_queue: The most calls that may wait for their check. Further ones are dropped.
        **options: Those of `guard`. Nothing is routed, so the remedies among them are not used.
    """

    def __init__(self, llm: LLM, *, max_queue: int = 1000, **options: Unpack[GuardOptions]) -> None:
        if not isinstance(llm, LLM):
            raise ConfigurationError(
                f"The handler draws its samples from a LlamaIndex LLM, not {type(llm).__name__}. "
                "Pass the LLM that the application calls."
            )
        private.check(provider_of(llm))
        super().__init__()
        self._llm = llm
        self._observer = Observer(options, max_queue)

    def __getstate__(self) -> tuple[LLM, Observer]:
        # Drop the LLM's link to this handler: LlamaIndex test-pickles each field, and would loop.
        return within(self._llm, self._unwatched), self._observer

    def __setstate__(self, state: tuple[LLM, Observer]) -> None:
        super().__init__()
        self._llm, self._observer = state

    def __deepcopy__(self, memo: object) -> SemanticVolumeCallbackHandler:
        return self

    @property
    def dropped(self) -> int:
        """How many calls went unchecked because the queue was full."""
        return self._observer.dropped

    def flush(self, timeout: float | None = None) -> bool:
        """Wait for the calls that have ended to be scored. False if `timeout` ran out first."""
        return self._observer.flush(timeout)

    def on_event_start(
        self,
        event_type: CBEventType,
        payload: Payload | None = None,
        event_id: str = "",
        parent_id: str = "",
        **kwargs: Any,
    ) -> str:
        if event_type == CBEventType.TEMPLATING and payload:
            _question.set(payload.get(EventPayload.TEMPLATE_VARS, {}).get("query_str"))
        return super().on_event_start(event_type, payload, event_id, parent_id, **kwargs)

    def _started(self, payload: Payload) -> tuple[Call, Origin] | None:
        question = _question.get()
        _question.set(None)
        if guarded.get() or not self._observer.wants():
            return None
        call = _call(provider_of(self._llm), payload)
        if isinstance(question, str) and any(question in text for text in prompt_texts(payload)):
            call = replace(call, question=question)
        return call, current_origin()

    def _ended(self, kept: tuple[Call, Origin], response: Any, error: BaseException | None) -> None:
        if response is not None:
            call, origin = kept
            request = replace(build_request(call), origin=origin)
            self._observer.submit(request, call.read(response, call.llm)[0])

    def _unwatched(self, llm: LLM) -> LLM:
        handlers = llm.callback_manager.handlers
        return with_handlers(
            llm, [h for h in handlers if not isinstance(h, SemanticVolumeCallbackHandler)]
        )


def _call(llm: LLM, payload: Payload) -> Call:
    """The call that an LLM event describes, as if it had been made to `llm`."""
    kwargs = dict(payload.get(EventPayload.ADDITIONAL_KWARGS) or {})
    kwargs.pop("prompt", None)
    # OpenAILike formats a prompt before it sends the event.
    formatted = kwargs.pop("formatted", speaks_openai(llm))
    foreign = class_name(payload) != llm.class_name()
    shared: dict[str, Any] = {"llm": llm, "kwargs": kwargs, "foreign": foreign}
    if (text := payload.get(EventPayload.PROMPT)) is not None:
        return CompletionCall(text=text, formatted=formatted, input=text, **shared)
    # The application may edit its messages before the samples are drawn.
    messages = [
        message.model_copy(update={"blocks": [block.model_copy() for block in message.blocks]})
        for message in payload[EventPayload.MESSAGES]
    ]
    return ChatCall(messages=messages, input=messages, **shared)
