"""A LlamaIndex LLM as the decision procedure's `Model`, and a call of it as a `Request`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from llama_index.core.llms import LLM, CustomLLM

from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.core.model import Model, Sampling
from semvol_guard.core.request import Request
from semvol_guard.llamaindex._calls.call import Call, plain_call
from semvol_guard.llamaindex._calls.call_counter import Tally
from semvol_guard.llamaindex._calls.resampling import (
    for_prose,
    for_sampling,
    for_the_guard,
    provider_of,
    speaks_openai,
    within,
)
from semvol_guard.providers.sampling_settings import loosened


@dataclass(frozen=True)
class Run:
    """A call with the copy of the LLM that takes it, and the tally attached to that, if any."""

    call: Call
    llm: LLM
    tally: Tally | None

    def replies(self, result: Any) -> list[Reply]:
        """The result's replies."""
        replies = self.call.read(result, self.llm)
        return self.tally.account(replies[0]) if self.tally else replies

    def sound_replies(self, result: Any) -> list[Reply]:
        """The same, but an error of the model that LlamaIndex swallowed is raised."""
        if self.tally and self.tally.errors:
            raise self.tally.errors[0]
        return self.replies(result)


class LlamaIndexModel(Model):
    """Every call goes through the LLM's own callbacks and rate limiter, once."""

    def __init__(self, llm: LLM) -> None:
        self._llm = within(llm)
        provider = provider_of(self._llm)
        self.name = _name(provider)
        self.takes_n = provider is self._llm and speaks_openai(provider)
        # CustomLLM's async methods only call the sync ones.
        self.blocking = next(c for c in type(provider).__mro__ if "achat" in vars(c)) is CustomLLM

    @cached_property
    def takes_images(self) -> bool:  # type: ignore[override]
        """Found out late, since Ollama's `metadata` asks its server."""
        return self._llm.metadata.is_chat_model

    def ask(self, prompt: Prompt, sampling: Sampling | None) -> list[Reply]:
        run = self._run(prompt, sampling, asynchronous=False)
        return run.sound_replies(run.call.start(run.llm))

    async def aask(self, prompt: Prompt, sampling: Sampling | None) -> list[Reply]:
        run = self._run(prompt, sampling, asynchronous=True)
        return run.sound_replies(await run.call.start(run.llm, "a"))

    def _run(self, prompt: Prompt, sampling: Sampling | None, *, asynchronous: bool) -> Run:
        llm = self._llm
        if isinstance(prompt.native, Call):
            call = prompt.native.put_to(llm, prompt)
        else:
            call = plain_call(llm, prompt)
        llm = within(llm, lambda provider: for_the_guard(provider, asynchronous=asynchronous))
        if prompt.native is None and prompt.schema is None:
            llm = for_prose(provider_of(llm))
        tally = None if call.direct else Tally()
        if tally:
            llm = within(llm, tally.attach)
        if sampling:
            how, kwargs = sampling if call.takes_n else replace(sampling, n=1), call.kwargs
            llm = within(llm, lambda provider: for_sampling(provider, how, kwargs))
            heat = kwargs.get("temperature") if how.temperature is None else how.temperature
            call = replace(call, kwargs=loosened(kwargs, heat))
        return Run(call, llm, tally)


def build_request(call: Call) -> Request:
    """The application's call, for the decision procedure."""
    model, schema = LlamaIndexModel(call.llm), call.schema
    model.takes_n &= call.takes_n
    return Request(
        model=model,
        prompt=Prompt(call.turns(), call, schema=schema),
        input=call.input,
        question=call.question,
        has_tools=call.has_tools,
        structured=True if call.parsed or schema else None,
        adopt=call.adopt,
        unrepeatable=call.unrepeatable,
        passages=call.passages,
    )


def _name(llm: LLM) -> str:
    # Ollama's `metadata` asks its server, which may be down when the guard is built.
    model = getattr(llm, "model", None)
    name = model if isinstance(model, str) and model else llm.metadata.model_name
    return type(llm).__name__ if name == "unknown" else name
