"""The guarded LLM. It sends no events of its own, so that callbacks count each call once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

from llama_index.core.base.llms.types import (
    ChatMessage,
    ChatResponse,
    ChatResponseAsyncGen,
    ChatResponseGen,
    CompletionResponse,
    CompletionResponseAsyncGen,
    CompletionResponseGen,
    LLMMetadata,
)
from llama_index.core.llms import LLM
from llama_index.core.llms.function_calling import FunctionCallingLLM
from llama_index.core.llms.llm import ToolSelection
from llama_index.core.llms.structured_llm import StructuredLLM
from llama_index.core.prompts import BasePromptTemplate
from pydantic import PrivateAttr, SerializeAsAny

from semvol_guard._errors import ConfigurationError
from semvol_guard.engine.engine import Engine
from semvol_guard.llamaindex._calls.base import Call
from semvol_guard.llamaindex._calls.call import ChatCall, CompletionCall
from semvol_guard.llamaindex._calls.structured import StructuredCall
from semvol_guard.llamaindex._models.exchange import ChatTurn, Exchange, aonce, once
from semvol_guard.private import llamaindex as private


class _Messages(list[ChatMessage]):
    """The messages that `predict` made of a template, with `facts` that only the template shows."""

    facts: dict[str, Any]


class _Text(str):
    """The prompt that `predict` made for a completion model, with the template's `facts`."""

    facts: dict[str, Any]


class GuardedLLM(private.TemplateHooks, LLM):
    """Checks every call of `llm`. Other attributes are read from it."""

    llm: SerializeAsAny[LLM]
    _engine: Engine = PrivateAttr()
    _turn: ChatTurn | None = PrivateAttr(default=None)

    @classmethod
    def class_name(cls) -> str:
        return "semvol_guarded_llm"

    @property
    def metadata(self) -> LLMMetadata:
        return self.llm.metadata

    def __reduce__(self) -> tuple[Any, ...]:
        return guard_llm, (self.unguarded(), self._engine)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or name == "llm":
                return super().__getattr__(name)
            return getattr(self.llm, name)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Any:
        """A copy. Updates to settings such as `temperature` go to a copy of the inner model."""
        update = dict(update or {})
        if names := update.keys() - type(self).model_fields.keys():
            settings = {name: update.pop(name) for name in names}
            update["llm"] = update.get("llm", self.llm).model_copy(update=settings)
        return super().model_copy(update=update, deep=deep)

    def unguarded(self) -> LLM:
        """The model, or a copy with what LlamaIndex has since set on the guarded one."""
        llm = self.llm
        changed = {
            name: getattr(self, name)
            for name in LLM.model_fields
            if getattr(self, name) is not getattr(llm, name)
        }
        if self.callback_manager.handlers == llm.callback_manager.handlers:
            changed.pop("callback_manager", None)
        if changed:
            self.llm = llm = llm.model_copy(update=changed)
        return llm

    def chat(self, messages: Sequence[ChatMessage], **kwargs: Any) -> ChatResponse:
        return cast(ChatResponse, self._exchange(self._chat(messages, kwargs)).answer())

    async def achat(self, messages: Sequence[ChatMessage], **kwargs: Any) -> ChatResponse:
        return cast(ChatResponse, await self._exchange(self._chat(messages, kwargs)).aanswer())

    def stream_chat(self, messages: Sequence[ChatMessage], **kwargs: Any) -> ChatResponseGen:
        call = self._chat(messages, kwargs)
        exchange = self._exchange(call, streaming=True)
        # Answer now: a chat engine reads the stream in a thread, which would print any error too.
        eager = self._turn and exchange.gated
        return once(call.only_chunk(exchange.answer())) if eager else exchange.stream()

    async def astream_chat(
        self, messages: Sequence[ChatMessage], **kwargs: Any
    ) -> ChatResponseAsyncGen:
        call = self._chat(messages, kwargs)
        exchange = self._exchange(call, streaming=True)
        eager = self._turn and exchange.gated
        return aonce(call.only_chunk(await exchange.aanswer())) if eager else exchange.astream()

    def complete(self, prompt: str, formatted: bool = False, **kwargs: Any) -> CompletionResponse:
        exchange = self._exchange(self._completion(prompt, formatted, kwargs))
        return cast(CompletionResponse, exchange.answer())

    async def acomplete(
        self, prompt: str, formatted: bool = False, **kwargs: Any
    ) -> CompletionResponse:
        exchange = self._exchange(self._completion(prompt, formatted, kwargs))
        return cast(CompletionResponse, await exchange.aanswer())

    def stream_complete(
        self, prompt: str, formatted: bool = False, **kwargs: Any
    ) -> CompletionResponseGen:
        return self._exchange(self._completion(prompt, formatted, kwargs), streaming=True).stream()

    async def astream_complete(
        self, prompt: str, formatted: bool = False, **kwargs: Any
    ) -> CompletionResponseAsyncGen:
        return self._exchange(self._completion(prompt, formatted, kwargs), streaming=True).astream()

    def structured_predict(self, *args: Any, **kwargs: Any) -> Any:
        return self._exchange(self._structured(*args, **kwargs)).answer()

    async def astructured_predict(self, *args: Any, **kwargs: Any) -> Any:
        return await self._exchange(self._structured(*args, **kwargs)).aanswer()

    def stream_structured_predict(self, *args: Any, **kwargs: Any) -> Any:
        return self._exchange(self._structured(*args, **kwargs), streaming=True).stream()

    async def astream_structured_predict(self, *args: Any, **kwargs: Any) -> Any:
        return self._exchange(self._structured(*args, **kwargs), streaming=True).astream()

    def _noted(self, filled: Any, template: BasePromptTemplate, variables: dict[str, Any]) -> Any:
        noted = _Text(filled) if isinstance(filled, str) else _Messages(filled)
        noted.facts = self._facts(template, variables)
        return noted

    def _facts(self, template: BasePromptTemplate, variables: dict[str, Any]) -> dict[str, Any]:
        variables = {**template.kwargs, **variables}
        question = variables.get("query_str")
        return {
            "input": variables,
            "question": question if isinstance(question, str) else None,
            "parsed": template.output_parser is not None or self.output_parser is not None,
        }

    def _exchange(self, call: Call, *, streaming: bool = False) -> Exchange:
        return Exchange(self._engine, call, self._turn, streaming=streaming)

    def _chat(self, messages: Sequence[ChatMessage], kwargs: dict[str, Any]) -> Call:
        facts = getattr(messages, "facts", {"input": messages})
        return ChatCall(llm=self.unguarded(), messages=list(messages), kwargs=kwargs, **facts)

    def _completion(self, text: str, formatted: bool, kwargs: dict[str, Any]) -> Call:
        facts = getattr(text, "facts", {"input": text})
        return CompletionCall(
            llm=self.unguarded(), text=str(text), formatted=formatted, kwargs=kwargs, **facts
        )

    def _structured(
        self,
        output_cls: Any,
        prompt: BasePromptTemplate,
        llm_kwargs: dict[str, Any] | None = None,
        **prompt_args: Any,
    ) -> Call:
        return StructuredCall(
            llm=self.unguarded(),
            output_cls=output_cls,
            template=prompt,
            variables=prompt_args,
            kwargs=llm_kwargs or {},
            **self._facts(prompt, prompt_args),
        )


class GuardedToolLLM(private.ToolHooks, GuardedLLM, FunctionCallingLLM):
    """A guarded LLM with tools. The inner one formats tools and reads calls; `chat` is checked."""

    llm: SerializeAsAny[FunctionCallingLLM]

    def get_tool_calls_from_response(self, *args: Any, **kwargs: Any) -> list[ToolSelection]:
        return self.llm.get_tool_calls_from_response(*args, **kwargs)


def guard_llm(llm: LLM, engine: Engine, turn: ChatTurn | None = None) -> LLM:
    """A guarded LLM, which has function calling if `llm` has it."""
    if isinstance(llm, GuardedLLM):
        raise ConfigurationError("This LLM is already guarded. Guard the original one.")
    if isinstance(llm, StructuredLLM):  # synthesizers look for this class
        return llm.model_copy(update={"llm": guard_llm(llm.llm, engine, turn)})
    private.check(llm)
    kind: type[GuardedLLM] = GuardedToolLLM if isinstance(llm, FunctionCallingLLM) else GuardedLLM
    guarded = kind(llm=llm, **{name: getattr(llm, name) for name in LLM.model_fields})
    guarded._engine, guarded._turn = engine, turn
    return guarded
