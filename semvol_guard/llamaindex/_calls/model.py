"""A LlamaIndex LLM as the decision procedure's `Model`, and a call of it as a `Request`."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from llama_index.core.llms import LLM, CustomLLM

from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.core.model import Model, Sampling, require_whole
from semvol_guard.core.prefill import opens_structure, prefill_of
from semvol_guard.core.request import Request
from semvol_guard.llamaindex._calls.base import Call
from semvol_guard.llamaindex._calls.call import plain_call
from semvol_guard.llamaindex._calls.call_counter import CallCounter
from semvol_guard.llamaindex._calls.origin import current_origin
from semvol_guard.llamaindex._calls.resampling import (
    for_sampling,
    for_the_guard,
    provider_of,
    speaks_openai,
    streaming,
    within,
)
from semvol_guard.llamaindex._calls.responses import cut
from semvol_guard.private import llamaindex as private
from semvol_guard.providers.clients import client_of, provider_key
from semvol_guard.providers.prompt_cache import Prefix, cached_prefixes
from semvol_guard.providers.settings import Setup
from semvol_guard.providers.shaping import (
    INSTRUCTIONS,
    REQUEST,
    instructions,
    is_guards_own,
    is_partial,
    plain,
    shaped_like,
    stop_words,
    wanted_schema,
)
from semvol_guard.providers.side_effects import why_unrepeatable


@dataclass(frozen=True)
class Run:
    """A call, the copy of the LLM that takes it, and any `CallCounter` attached to that copy."""

    call: Call
    llm: LLM
    tally: CallCounter | None
    foreign: bool = False
    stopped: Callable[[str], str] = str

    def replies(self, result: Any) -> list[Reply]:
        """The result as replies, cut at the stop words and with any counted usage."""
        replies = self.call.read(cut(result, self.stopped), self.llm)
        replies = self.tally.account(replies[0]) if self.tally else replies
        replies[1:] = [replace(each, text=self.stopped(each.text)) for each in replies[1:]]
        return [replace(each, foreign=self.foreign) for each in replies]

    def sound_replies(self, result: Any) -> list[Reply]:
        """Like `replies`, but raises a model's error that LlamaIndex swallowed."""
        if self.tally and self.tally.errors:
            raise self.tally.errors[0]
        return self.replies(result)


class LlamaIndexModel(Model):
    """Asks a LlamaIndex LLM. Each call goes through its callbacks and rate limiter once."""

    def __init__(self, llm: LLM) -> None:
        self._llm, self._stream = within(llm), False
        provider = provider_of(self._llm)
        private.check(provider)
        self.name = _name(provider)
        self.takes_n = provider is self._llm and speaks_openai(provider)
        self.checks_sources = getattr(provider, "checks_sources", True)
        self.blocking = _is_blocking(provider)

    @property
    def client(self) -> object:
        return provider_of(self._llm)

    @cached_property
    def takes_images(self) -> bool:  # type: ignore[override]
        """Whether the LLM takes images. Lazy, since Ollama's `metadata` asks its server."""
        return self._llm.metadata.is_chat_model

    @cached_property
    def takes_prefill(self) -> bool:  # type: ignore[override]
        """Whether the LLM continues a final assistant turn. Lazy, as it reads `metadata`."""
        provider = provider_of(self._llm)
        return client_of(provider).continues(Setup(provider)) and provider.metadata.is_chat_model

    def ask(self, prompt: Prompt, sampling: Sampling | None) -> list[Reply]:
        run = self._run(prompt, sampling, asynchronous=False)
        return run.sound_replies(run.call.start(run.llm))

    async def aask(self, prompt: Prompt, sampling: Sampling | None) -> list[Reply]:
        run = self._run(prompt, sampling, asynchronous=True)
        return run.sound_replies(await run.call.start(run.llm, "a"))

    def why_unrepeatable(self) -> str | None:
        return why_unrepeatable(Setup(provider_of(self._llm)))

    def cached_prefixes(self, prompt: Prompt) -> list[Prefix]:
        call = replace(self._call(prompt), llm=self._llm)
        return cached_prefixes(self.name, call.parts(), call.settings())

    def streamed(self) -> Model:
        streamed = copy.copy(self)
        # LlamaIndex reads only the first choice of a stream.
        streamed._stream, streamed.takes_n = True, False
        return streamed

    def _call(self, prompt: Prompt) -> Call:
        llm, own = self._llm, prompt.native
        return own.put_to(llm, prompt) if isinstance(own, Call) else plain_call(llm, prompt)

    def _run(self, prompt: Prompt, sampling: Sampling | None, *, asynchronous: bool) -> Run:
        llm, own, call = self._llm, prompt.native, self._call(prompt)
        setup = for_the_guard(Setup(provider_of(llm), call.kwargs), asynchronous=asynchronous)
        if is_guards_own(prompt):
            llm, setup = provider_of(llm), plain(setup)
        elif isinstance(own, Call) and provider_of(llm) is not provider_of(own.llm):
            setup = _standing_in(setup, own, prompt)
        tally = None if call.direct else CallCounter()
        if tally:
            setup = replace(setup, model=tally.attach(setup.model))
        if sampling:
            setup = for_sampling(setup, sampling if call.takes_n else replace(sampling, n=1))
        if self._stream:
            setup = streaming(setup)
        foreign = not isinstance(own, Call) or _is_elsewhere(provider_of(llm), own)
        call, llm = replace(call, kwargs=setup.kwargs), within(llm, lambda _: setup.model)
        return Run(call, llm, tally, foreign, partial(prompt.stopped, own=stop_words(setup)))


def build_request(call: Call) -> Request:
    """The application's call, for the decision procedure."""
    model, setup = LlamaIndexModel(call.llm), Setup(provider_of(call.llm), call.kwargs)
    model.takes_n &= call.takes_n
    turns, schema = (*instructions(setup), *call.turns()), call.schema or wanted_schema(setup)
    prefill = prefill_of(turns)
    if prefill:  # the call's own arguments may turn continuing on
        continues = client_of(setup.model).continues(setup)
        model.takes_prefill = continues and setup.model.metadata.is_chat_model
        prefill = prefill if model.takes_prefill else ""
    return Request(
        model=model,
        prompt=Prompt(
            turns,
            call,
            schema=schema,
            prefill=prefill,
            partial=is_partial(setup),
            tools=tuple(tool for tool in call.tools if tool.name),
            stops=stop_words(setup),
        ),
        input=call.input,
        question=call.question,
        has_tools=bool(call.tools),
        structured=True if call.parsed or schema or opens_structure(prefill) else None,
        adopt=call.adopt,
        unrepeatable=call.unrepeatable,
        passages=call.passages,
        origin=current_origin(),
    )


def _is_elsewhere(provider: LLM, call: Call) -> bool:
    return call.foreign or provider_key(provider) != provider_key(provider_of(call.llm))


def _standing_in(setup: Setup, call: Call, prompt: Prompt) -> Setup:
    """Another model's `setup`, with the request settings and system prompt of the original call."""
    own = Setup(provider_of(call.llm), call.kwargs)
    elsewhere = _is_elsewhere(setup.model, call)
    if elsewhere:
        require_whole(prompt)
    if call.is_kin(setup.model):
        setup = shaped_like(setup, own, INSTRUCTIONS if elsewhere else REQUEST)
    # An LLM adds its system prompt itself to the templates of engines and structured calls.
    system = [call.llm.system_prompt or own.model.system_prompt]
    system += () if call.is_kin(setup.model) else (turn.text for turn in instructions(own))
    if not call.direct and any(system):
        prompts = dict.fromkeys(filter(None, (setup.model.system_prompt, *system)))
        setup = setup.updated(system_prompt="\n\n".join(prompts))
    return setup


def _is_blocking(llm: LLM) -> bool:
    """Whether async calls only wrap sync ones, as in CustomLLM, or in Bedrock without aioboto3."""
    custom = next(cls for cls in type(llm).__mro__ if "achat" in vars(cls)) is CustomLLM
    return custom or private.AWS_SESSION.of(llm, True) is None


def _name(llm: LLM) -> str:
    # Ollama's `metadata` asks its server, which may be down when the guard is built.
    model = getattr(llm, "model", None)
    name = model if isinstance(model, str) and model else llm.metadata.model_name
    return type(llm).__name__ if name == "unknown" else name
