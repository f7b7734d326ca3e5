"""The plain ways of calling an LLM: `chat` and `complete`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from llama_index.core.base.llms.types import (
    CachePoint,
    ChatMessage,
    ChatResponse,
    CompletionResponse,
)
from llama_index.core.llms import LLM

from semvol_guard.core.messages import Feedback, Prompt, Reply, Tool, Turn
from semvol_guard.core.model import require_plain
from semvol_guard.core.request import Outcome
from semvol_guard.core.turns import last_from_user, to_turns
from semvol_guard.llamaindex._calls import react
from semvol_guard.llamaindex._calls.base import Call, Form
from semvol_guard.llamaindex._calls.messages import (
    copied,
    framed,
    from_turns,
    in_answer_to,
    portable,
    with_text,
    without_thoughts,
)
from semvol_guard.llamaindex._calls.resampling import provider_of
from semvol_guard.llamaindex._calls.responses import call_ids
from semvol_guard.llamaindex._calls.serving import (
    closing_chunk,
    delta_of,
    joined,
    served,
)
from semvol_guard.providers.clients import provider_key
from semvol_guard.providers.prompt_cache import PromptBlock
from semvol_guard.providers.settings import Setup
from semvol_guard.providers.shaping import instructions, is_guards_own


@dataclass(frozen=True, kw_only=True)
class ChatCall(Call):
    """A call of `chat`, with or without tools."""

    messages: Sequence[ChatMessage]

    @cached_property
    def _turns(self) -> tuple[Turn, ...]:
        return to_turns(self.messages)

    @cached_property
    def _is_react(self) -> bool:
        return react.is_react(self._turns)

    @cached_property
    def tools(self) -> tuple[Tool, ...]:
        if not self._is_react:
            return super().tools
        # A custom ReAct header may list tools in any format, so assume one with no name.
        return react.tools_in(self._turns) or (Tool(""),)

    def snapshot(self) -> Call:
        messages = [copied(message, marks=True) for message in self.messages]
        given = messages if isinstance(self.input, list | tuple) else self.input
        return replace(self, messages=messages, input=given)

    def start(self, llm: LLM, form: Form = "") -> Any:
        messages = [copied(message) for message in self.messages]
        for message in messages if self._is_react else ():
            if react.MARK in (text := message.content or ""):
                message.blocks = with_text(message, text.replace(react.MARK, "")).blocks
        return getattr(llm, f"{form}chat")(messages, **self.kwargs)

    def turns(self) -> tuple[Turn, ...]:
        if self._is_react:
            return tuple(plain for turn in self._turns for plain in react.plain_turns(turn))
        return self._turns

    def parts(self) -> list[PromptBlock]:
        parts: list[PromptBlock] = [("tools", tool) for tool in self.kwargs.get("tools") or ()]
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
        kin, own = self.is_kin(llm), provider_of(self.llm)
        request = "" if kin else prompt.schema_request
        messages = framed(self.messages, last_from_user(self.messages), prompt.preface, request)
        if prompt.feedback:
            begun = [messages.pop()] if prompt.prefill else []
            messages += *self._exchange(prompt.feedback, prompt.prefill), *begun
        if not kin:
            system = instructions(Setup(own, self.kwargs))
            messages = [
                *(ChatMessage(each.text, role=llm.metadata.system_role) for each in system),
                *(each for message in messages if (each := portable(message, llm)).blocks),
            ]
        elif provider_key(provider_of(llm)) != provider_key(own):
            messages = list(map(without_thoughts, messages))
        return replace(self, messages=messages, kwargs=self._kwargs_for(llm))

    def _exchange(self, feedback: Feedback, prefill: str) -> list[ChatMessage]:
        """The reply that was not served, and what the model is told about it."""
        reply, text = feedback.reply, feedback.text
        if prefill or reply.foreign or not isinstance(reply.native, ChatResponse):
            said = feedback.said(prefill)
            return in_answer_to(ChatMessage(said.text or None, role="assistant"), (), text)
        if self._is_react and reply.tool_calls:
            return in_answer_to(reply.native.message, (), react.OBSERVATION + text)
        return in_answer_to(reply.native.message, call_ids(reply.native, self.llm), text)

    def read(self, result: Any, llm: LLM) -> list[Reply]:
        replies = super().read(result, llm)
        return (
            [react.read_step(each, self.tools) for each in replies] if self._is_react else replies
        )

    def adopt(self, first: Reply, reply: Reply) -> Reply:
        if not isinstance(response := reply.native, ChatResponse):
            return super().adopt(first, react.read_step(reply) if self._is_react else reply)
        if reply.tool_calls and not reply.foreign:
            return reply
        # The message will join a history that is sent to the first model's provider.
        message = without_thoughts(response.message)
        if reply.foreign:
            message = ChatMessage(message.content or reply.text, role="assistant")
        response = response.model_copy(update={"message": message})
        return super().adopt(first, replace(reply, native=response, foreign=False))

    def may_lead_to_call(self, chunk: Any, said: str) -> bool:
        return not (react.is_answering(said) if self._is_react else delta_of(chunk))

    def mark(self, served: Any) -> None:
        if self._is_react:
            served.message = with_text(served.message, react.marked(served.message.content or ""))

    def diverted(self, last: Any, shown: str, outcome: Outcome) -> list[Any]:
        text, reply = shown + outcome.addition, outcome.reply
        if not reply.tool_calls:
            response = ChatResponse(message=ChatMessage(text, role="assistant"))
        elif self._is_react:  # an answer before the action would end the run
            response = reply.native
        else:
            message = with_text(reply.native.message, text)
            response = reply.native.model_copy(update={"message": message})
        chunk = closing_chunk(response, replace(outcome, addition=""))
        return [chunk.model_copy(update={"delta": outcome.addition})]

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
    """A call of `complete`."""

    text: str
    formatted: bool = False

    def start(self, llm: LLM, form: Form = "") -> Any:
        # Some custom models take `formatted` only by way of **kwargs, or not at all.
        kwargs = {"formatted": True, **self.kwargs} if self.formatted else self.kwargs
        return getattr(llm, f"{form}complete")(self.text, **kwargs)

    def turns(self) -> tuple[Turn, ...]:
        return (Turn("user", self.text),)

    def put_to(self, llm: LLM, prompt: Prompt) -> Call:
        kin = self.is_kin(llm) and not prompt.feedback
        text = prompt.preface + self.text
        if prompt.feedback:
            own = prompt.turns[-1:] if self.is_kin(llm) else prompt.turns
            text = replace(prompt, turns=own).plain_text()
        elif not kin:
            system = (turn.text for turn in prompt.turns[:-1])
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
    """Any prompt as a chat or a completion call, whichever suits `llm`."""
    if not is_guards_own(prompt):
        require_plain(prompt, images=llm.metadata.is_chat_model)
    if llm.metadata.is_chat_model:
        return ChatCall(llm=llm, messages=from_turns(prompt, llm.metadata.system_role))
    return CompletionCall(llm=llm, text=prompt.plain_text())
