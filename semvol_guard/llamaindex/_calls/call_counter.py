"""Counts the model calls behind a result that does not show them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from llama_index.core.llms import LLM

from semvol_guard.core.messages import Reply
from semvol_guard.llamaindex._calls.events import CallListener, Payload, prompt_texts, with_handlers
from semvol_guard.llamaindex._calls.responses import other_choices, to_reply
from semvol_guard.providers.clients import client_of
from semvol_guard.providers.endings import ended_like
from semvol_guard.providers.settings import Setup
from semvol_guard.providers.tokens import count_tokens
from semvol_guard.providers.usage import billed_tokens, tapped


class CallCounter(CallListener):
    """Counts the LLM calls and tokens of one synthesis or structured prediction.

    Attributes:
        errors: What the model raised. Refine turns some of these into "Empty Response".
    """

    def __init__(self) -> None:
        super().__init__()
        self.errors: list[BaseException] = []
        self._calls: list[tuple[str, Reply]] = []

    def attach(self, llm: LLM) -> LLM:
        """A copy of `llm` whose calls are counted here too."""
        counted = Setup(with_handlers(llm, [*llm.callback_manager.handlers, self]))
        attached: LLM = tapped(counted, client_of(llm).unreported, self._bypassed).model
        return attached

    def account(self, reply: Reply) -> list[Reply]:
        """The reply with its calls and tokens, then the other choices if one call wrote it."""
        if not self._calls:  # nothing was asked, or the model sends no events
            return [reply if reply.text else replace(reply, tokens=(0, 0), calls=0)]
        read, written, estimated = zip(*(_cost(*call) for call in self._calls), strict=True)
        tokens = sum(read), sum(written)
        last = self._calls[-1][1]
        reply = replace(self.ended(reply), tokens=tokens, calls=len(read), estimated=any(estimated))
        whole = len(self._calls) == 1 and last.native and last.text == reply.text
        return [reply, *(other_choices(last.native) if whole else ())]

    def ended(self, reply: Reply) -> Reply:
        """The reply, marked with how the last call ended."""
        last = self._calls[-1][1] if self._calls else reply
        return ended_like(reply, last)

    def _bypassed(self, raw: Any) -> None:
        """Count a response that the LLM's own events do not show."""
        if tokens := billed_tokens(raw):
            self._calls.append(("", Reply("", tokens=tokens)))

    def _started(self, payload: Payload) -> str:
        return "\n".join(prompt_texts(payload))

    def _ended(self, kept: str, response: Any, error: BaseException | None) -> None:
        if error is None:
            self._calls.append((kept, to_reply(response)))
        else:
            self.errors.append(error)


def _cost(prompt: str, reply: Reply) -> tuple[int, int, bool]:
    if reply.tokens:
        return *reply.tokens, False
    (read, estimated), (written, _) = count_tokens(prompt), count_tokens(reply.text)
    return read, written, estimated
