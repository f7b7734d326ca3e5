"""The ways of calling an LLM, each in a form that can be put again, or to another LLM."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

from llama_index.core.base.llms.types import (
    CachePoint,
    ChatMessage,
    ChatResponse,
    CompletionResponse,
)
from llama_index.core.llms import LLM

from semvol_guard.core.messages import Prompt, Reply, Turn
from semvol_guard.core.request import Outcome
from semvol_guard.core.verdict import Source
from semvol_guard.llamaindex._calls import react
from semvol_guard.llamaindex._calls.messages import (
    framed,
    from_turns,
    portable,
    to_turns,
    without_verdict,
)
from semvol_guard.llamaindex._calls.resampling import provider_of
from semvol_guard.llamaindex._calls.responses import other_choices, to_reply
from semvol_guard.llamaindex._calls.serving import closing_chunk, joined, only_chunk, served
from semvol_guard.providers.prompt_cache import Part
from semvol_guard.providers.settings import Setup, as_dict, key
from semvol_guard.providers.shaping import REQUEST, STOPS
from semvol_guard.providers.side_effects import why_unrepeatable

Form = Literal["", "a", "stream_", "astream_"]
"""LlamaIndex names the four forms of each method by these prefixes."""

# The arguments that shape a reply. The rest of a call's arguments belong to its model.
_SHAPING = REQUEST | STOPS


@dataclass(frozen=True, kw_only=True)
class Call(ABC):
    """The application's own call, as `Prompt.native`.

    Attributes:
        llm: The model that the application asked.
        kwargs: Arguments for its provider.
        input: What the `query` option reads: a template's variables, or else the prompt.
        question: The user's question, where a template has buried it.
        parsed: A parser will read the reply.
        foreign: Another provider than that of `llm` was asked, so the call must be translated.
        direct: The result is the provider's own response, with its usage.
    """

    llm: LLM
    kwargs: Mapping[str, Any] = field(default_factory=dict)
    input: Any = None
    question: str | None = None
    parsed: bool = False
    foreign: bool = False
    direct: ClassVar[bool] = True

    @abstractmethod
    def start(self, llm: LLM, form: Form = "") -> Any:
        """Make the call."""

    @abstractmethod
    def turns(self) -> tuple[Turn, ...]:
        """What is asked, for a model of any framework."""

    @abstractmethod
    def put_to(self, llm: LLM, prompt: Prompt) -> Call:
        """The call that asks `llm` the same, with the prompt's preface."""

    @abstractmethod
    def serve(self, outcome: Outcome) -> Any:
        """The outcome as the type that the application expects."""

    @property
    def passages(self) -> tuple[Source, ...]:
        """What the application's own retriever found."""
        return ()

    @property
    def unrepeatable(self) -> str | None:
        """Why the call must not be made twice, if so."""
        return why_unrepeatable(Setup(provider_of(self.llm), self.kwargs))

    @property
    def takes_n(self) -> bool:
        """Whether each of a provider's choices is a whole answer."""
        return self.direct

    @property
    def has_tools(self) -> bool:
        """Whether the reply may be a tool call."""
        return bool(self.kwargs.get("tools") or self.kwargs.get("functions"))

    @property
    def schema(self) -> dict[str, Any] | None:
        """The JSON schema that the reply must follow."""
        wanted = self.kwargs.get("response_format")
        if not isinstance(wanted, dict) or wanted.get("type") == "text":
            return None
        return dict(wanted.get("json_schema", {}).get("schema", {"type": "object"}))

    def parts(self) -> list[Part]:
        """The prompt in the pieces between which a provider's cache markers may stand."""
        return [(turn.role, turn.text) for turn in self.turns()]

    def settings(self) -> list[Mapping[str, Any]]:
        """The places where a client may be told to cache the prompt."""
        own = vars(provider_of(self.llm))
        return [own, as_dict(own.get("additional_kwargs")), self.kwargs]

    def read(self, result: Any, llm: LLM) -> list[Reply]:
        """Each choice of the call as a reply."""
        return [to_reply(result, llm), *other_choices(result)]

    def adopt(self, first: Reply, reply: Reply) -> Reply:
        """Raises if another model's reply cannot stand in for the first."""
        data, required = reply.as_json() or (), (self.schema or {}).get("required", ())
        if missing := [name for name in required if name not in data]:
            raise ValueError(f"it lacks the fields {missing}")
        return reply

    def only_chunk(self, result: Any) -> Any:
        """The served result as the one chunk of a stream that was held back."""
        return only_chunk(result)

    def chunks_of(self, started: Any) -> Any:
        """The stream in what a streamed `start` returned."""
        return started

    def drained(self, started: Any, chunks: list[Any]) -> Any:
        """What the call would have returned if it had not been streamed."""
        return joined(chunks) if chunks else None

    def replacing_chunk(self, outcome: Outcome) -> Any:
        """The whole outcome, at the end of a stream that has shown no text."""
        return self.only_chunk(self.serve(outcome))

    def closing_chunks(self, last: Any, outcome: Outcome) -> list[Any]:
        """What carries the guard's words and verdict at the end of a stream that has flowed."""
        return [closing_chunk(last, outcome)] if outcome.verdict or outcome.addition else []

    def close(self) -> None:  # noqa: B027
        """The request is over."""

    def is_kin(self, llm: LLM) -> bool:
        """Whether `llm` understands the messages and arguments of this call's provider."""
        able = llm.metadata.is_function_calling_model or not self.kwargs.get("tools")
        return not self.foreign and (llm is self.llm or (type(llm) is type(self.llm) and able))

    def _kwargs_for(self, llm: LLM) -> Mapping[str, Any]:
        if not self.is_kin(llm):
            return {}
        own = llm is self.llm
        return {name: value for name, value in self.kwargs.items() if own or key(name) in _SHAPING}


@dataclass(frozen=True, kw_only=True)
class ChatCall(Call):
    """`chat`, with or without tools."""

    messages: Sequence[ChatMessage]

    @cached_property
    def _is_react(self) -> bool:
        return react.is_react(to_turns(self.messages))

    @property
    def has_tools(self) -> bool:
        return self._is_react or super().has_tools

    def start(self, llm: LLM, form: Form = "") -> Any:
        messages = [without_verdict(message) for message in self.messages]
        return getattr(llm, f"{form}chat")(messages, **self.kwargs)

    def turns(self) -> tuple[Turn, ...]:
        turns = to_turns(self.messages)
        return tuple(map(react.plain_turn, turns)) if self._is_react else turns

    def parts(self) -> list[Part]:
        parts: list[Part] = [("tools", tool) for tool in self.kwargs.get("tools") or ()]
        for message in self.messages:
            blocks = (
                {"cachePoint": vars(each.cache_control)}
                if isinstance(each, CachePoint)
                else vars(each)
                for each in message.blocks
            )
            parts += [(message.role.value, part) for part in (*blocks, message.additional_kwargs)]
        return parts

    def put_to(self, llm: LLM, prompt: Prompt) -> Call:
        system = prompt.before_messages(len(self.messages))
        index = prompt.last_user_turn - len(system)
        if self.is_kin(llm):
            messages = framed(self.messages, index, prompt.preface)
        else:
            messages = framed(self.messages, index, prompt.preface, prompt.schema_request)
            messages = [each for each in map(portable, messages) if each.blocks]
            messages[:0] = (
                ChatMessage(each.text, role=llm.metadata.system_role) for each in system
            )
        return replace(self, messages=messages, kwargs=self._kwargs_for(llm))

    def read(self, result: Any, llm: LLM) -> list[Reply]:
        replies = super().read(result, llm)
        return list(map(react.read_step, replies)) if self._is_react else replies

    def adopt(self, first: Reply, reply: Reply) -> Reply:
        if not isinstance(reply.native, ChatResponse):
            reply = react.read_step(reply) if self._is_react else reply
            if reply.tool_calls:
                raise ValueError("it is a step, not an answer")
            return super().adopt(first, reply)
        # It will re-enter a history that goes to the first model's provider.
        response = reply.native.model_copy(update={"message": portable(reply.native.message)})
        return super().adopt(first, replace(reply, native=response))

    def drained(self, started: Any, chunks: list[Any]) -> Any:
        # Gemini's stream has no chunks for a blocked reply.
        return joined(chunks) if chunks else ChatResponse(message=ChatMessage(role="assistant"))

    def serve(self, outcome: Outcome) -> ChatResponse:
        response, text = outcome.reply.native, outcome.reply.text
        if not isinstance(response, ChatResponse):
            text = react.final_step(text) if self._is_react else text
            response = ChatResponse(message=ChatMessage(text, role="assistant"))
        return served(response, outcome)


@dataclass(frozen=True, kw_only=True)
class CompletionCall(Call):
    """`complete`."""

    text: str
    formatted: bool = False

    def start(self, llm: LLM, form: Form = "") -> Any:
        # Some custom models take `formatted` only by way of **kwargs, or not at all.
        kwargs = {"formatted": True, **self.kwargs} if self.formatted else self.kwargs
        return getattr(llm, f"{form}complete")(self.text, **kwargs)

    def turns(self) -> tuple[Turn, ...]:
        return (Turn("user", self.text),)

    def put_to(self, llm: LLM, prompt: Prompt) -> Call:
        kin = self.is_kin(llm)
        text = prompt.preface + self.text
        if not kin:
            system = (turn.text for turn in prompt.before_messages(1))
            text = "\n\n".join([*system, text + prompt.schema_request])
        formatted = self.formatted and kin
        return replace(self, text=text, formatted=formatted, kwargs=self._kwargs_for(llm))

    def drained(self, started: Any, chunks: list[Any]) -> Any:
        return joined(chunks) if chunks else CompletionResponse(text="")

    def serve(self, outcome: Outcome) -> CompletionResponse:
        response = outcome.reply.native
        if not isinstance(response, CompletionResponse):
            response = CompletionResponse(text=outcome.reply.text)
        return served(response, outcome)


def plain_call(llm: LLM, prompt: Prompt) -> Call:
    """Any prompt, in the way that `llm` prefers to be asked."""
    if llm.metadata.is_chat_model:
        return ChatCall(llm=llm, messages=from_turns(prompt, llm.metadata.system_role))
    return CompletionCall(llm=llm, text=prompt.plain_text())
