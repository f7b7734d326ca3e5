"""What a guarded chain tells the model inside it about the request."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from langchain_core.callbacks import BaseCallbackHandler
from langchain_core.documents import Document
from langchain_core.runnables import RunnableConfig

from semvol_guard.core.adapters import as_sources
from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Request
from semvol_guard.core.verdict import Source
from semvol_guard.core.verdict_errors import VerdictError
from semvol_guard.engine.engine import Engine

SCOPE_KEY = "__semvol_scope"
_QUESTION_KEYS = ("question", "query", "input", "user_input", "message", "prompt", "q")


class Escape(BaseException):
    """Carries a `VerdictError` past the chain's retries and fallbacks, which catch `Exception`."""

    def __init__(self, error: VerdictError) -> None:
        super().__init__(error)
        self.error = error


class Scope(BaseCallbackHandler):
    """Holds one request's chain input and, as a callback, collects what the retrievers find.

    Attributes:
        first: The model's own reply, once there is one.
    """

    run_inline = True
    ignore_llm = ignore_chat_model = ignore_chain = ignore_agent = True

    def __init__(self, engine: Engine, chain_input: Any) -> None:
        self.engine, self._input = engine, chain_input
        self._found: list[Source] = []
        self._found_any: list[bool] = []
        self.first: Reply | None = None

    @staticmethod
    def of(config: RunnableConfig, engine: Engine) -> Scope | None:
        """The scope that this guard's chain opened, if the call is inside one."""
        scope = config.get("configurable", {}).get(SCOPE_KEY)
        return scope if scope is not None and scope.engine is engine else None

    def on_retriever_end(self, documents: Sequence[Document], **kwargs: Any) -> None:
        self._found_any.append(bool(documents))
        with suppress(TypeError):  # a retriever may return anything
            self._found += as_sources(documents)

    def inform(self, request: Request) -> Request:
        """The request with the chain's input, its question and the passages that reached it."""
        text = "\n".join(turn.whole for turn in request.prompt.turns)
        found = {source.text: source for source in (*self._found, *self._given_documents())}
        # A list of documents put straight into a template arrives as its repr.
        passages = tuple(s for t, s in found.items() if t.strip() in text or repr(t) in text)
        question = self._question(bool(passages))
        found_nothing = bool(self._found_any) and not any(self._found_any) and not passages
        return replace(
            request,
            input=self._input,
            question=question,
            passages=passages,
            found_nothing=found_nothing,
        )

    def _given_documents(self) -> tuple[Source, ...]:
        values = self._input.values() if isinstance(self._input, Mapping) else ()
        lists = (value for value in values if isinstance(value, list | tuple))
        return as_sources(item for items in lists for item in items if isinstance(item, Document))

    def _question(self, retrieved: bool) -> str | None:
        value = self._input
        if isinstance(value, Mapping):
            texts = {key: text for key, text in value.items() if isinstance(text, str)}
            key = next((key for key in _QUESTION_KEYS if key in texts), None)
            if key in ("question", "query"):
                return texts[key]
            sole = next(iter(texts.values())) if retrieved and len(texts) == 1 else None
            value = texts.get(key, sole)
        if not isinstance(value, str):
            return None
        # Three words or fewer only fill a slot, and then the filled template is the question.
        return value if retrieved or "?" in value or len(value.split()) > 3 else None
