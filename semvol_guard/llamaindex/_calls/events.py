"""Picks whole LLM calls out of LlamaIndex's callback events."""

from __future__ import annotations

import copy
import logging
import threading
from abc import abstractmethod
from contextvars import ContextVar
from typing import Any

from llama_index.core.callbacks import CBEventType, EventPayload
from llama_index.core.callbacks.base_handler import BaseCallbackHandler
from llama_index.core.llms import LLM

logger = logging.getLogger("semvol_guard")

Payload = dict[str, Any]

# A stream that is never read never ends, so what is remembered of open calls is bounded.
_MOST_OPEN = 4096
_DEEPEST_NESTING = 16
_begun: ContextVar[tuple[str, ...]] = ContextVar("semvol_llm_events", default=())

# Set while a guard makes the application's own call, so that the handler does not score it too.
guarded: ContextVar[bool] = ContextVar("semvol_guarded_call", default=False)


class CallListener(BaseCallbackHandler):
    """Hears each LLM call once, though one `achat` may also send `chat` and `complete` events.

    LlamaIndex passes a handler's errors on to the application, so none is let out.
    """

    def __init__(self) -> None:
        super().__init__([], [])
        self._open: dict[str, tuple[str, Any]] = {}
        self._lock = threading.Lock()

    @abstractmethod
    def _started(self, payload: Payload) -> Any:
        """What to remember of a call, or `None` to pass over it."""

    @abstractmethod
    def _ended(self, kept: Any, response: Any, error: BaseException | None) -> None:
        """Handle the end of a call. `kept` is what `_started` returned for it."""

    def on_event_start(
        self,
        event_type: CBEventType,
        payload: Payload | None = None,
        event_id: str = "",
        parent_id: str = "",
        **kwargs: Any,
    ) -> str:
        # A StructuredLLM only asks another LLM, whose event has the real prompt.
        if event_type == CBEventType.LLM and payload and class_name(payload) != "structured_llm":
            try:
                self._begin(event_id, payload)
            except Exception as error:
                logger.warning("reading a model call failed with %s", type(error).__name__)
        return event_id

    def on_event_end(
        self,
        event_type: CBEventType,
        payload: Payload | None = None,
        event_id: str = "",
        **kwargs: Any,
    ) -> None:
        with self._lock:
            _, kept = self._open.pop(event_id, ("", None))
        if kept is not None and payload:
            response = payload.get(EventPayload.RESPONSE) or payload.get(EventPayload.COMPLETION)
            try:
                self._ended(kept, response, payload.get(EventPayload.EXCEPTION))
            except Exception as error:
                logger.warning("reading a model's reply failed with %s", type(error).__name__)

    def start_trace(self, trace_id: str | None = None) -> None:
        """Traces are of no use here."""

    def end_trace(
        self, trace_id: str | None = None, trace_map: dict[str, list[str]] | None = None
    ) -> None:
        """Traces are of no use here."""

    def _begin(self, event_id: str, payload: Payload) -> None:
        # LLM events name no parent. An inner one begins in the context of an open one, and
        # repeats its words, which tells it from a second stream that is opened beside the first.
        texts, earlier = prompt_texts(payload), _begun.get()
        _begun.set((*earlier[-_DEEPEST_NESTING:], event_id))
        whole = "\n".join(texts)
        if any(outer[0] in whole for outer in map(self._open.get, earlier) if outer):
            return
        kept = self._started(payload)
        with self._lock:
            self._open[event_id] = "".join(texts[-1:]), kept
            if len(self._open) > _MOST_OPEN:
                del self._open[next(iter(self._open))]


def class_name(payload: Payload) -> str | None:
    """The kind of LLM that a call goes to."""
    name: str | None = payload.get(EventPayload.SERIALIZED, {}).get("class_name")
    return name


def prompt_texts(payload: Payload) -> list[str]:
    """The text of each message of a call, or its one prompt."""
    if EventPayload.PROMPT in payload:
        return [payload[EventPayload.PROMPT]]
    return [message.content or "" for message in payload[EventPayload.MESSAGES]]


def with_handlers(llm: LLM, handlers: list[BaseCallbackHandler]) -> LLM:
    """A copy of `llm` whose callback handlers are `handlers`."""
    manager = copy.copy(llm.callback_manager)
    manager.handlers = handlers
    return llm.model_copy(update={"callback_manager": manager})
