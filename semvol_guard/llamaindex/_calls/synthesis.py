"""Writing an answer from nodes, as a call. In refine and tree modes it is several LLM calls.

A sample repeats all of them: the last alone would mostly echo the answer so far.
"""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, cast

from llama_index.core.base.response.schema import PydanticResponse, Response
from llama_index.core.callbacks import CallbackManager
from llama_index.core.llms import LLM
from llama_index.core.llms.structured_llm import StructuredLLM
from llama_index.core.response_synthesizers import (
    BaseSynthesizer,
    CompactAndRefine,
    Generation,
    Refine,
    SimpleSummarize,
    TreeSummarize,
)
from llama_index.core.schema import MetadataMode, NodeWithScore, QueryType, TextNode
from pydantic import BaseModel

from semvol_guard.core.adapters import as_sources
from semvol_guard.core.messages import Prompt, Reply, Turn
from semvol_guard.core.model import require_plain
from semvol_guard.core.request import Outcome
from semvol_guard.core.switch import why_off
from semvol_guard.core.turns import to_turns
from semvol_guard.core.verdict import Source
from semvol_guard.llamaindex._calls.base import Call, Form
from semvol_guard.llamaindex._calls.call import plain_call
from semvol_guard.llamaindex._calls.call_counter import CallCounter
from semvol_guard.llamaindex._calls.copies import paced, with_llm
from semvol_guard.llamaindex._calls.rehearsal import is_custom, rehearse
from semvol_guard.llamaindex._calls.resampling import provider_of, share_clients, within
from semvol_guard.llamaindex._calls.serving import verdict_entry
from semvol_guard.llamaindex._calls.structured import parse
from semvol_guard.private import llamaindex as private

_TEMPLATES = ("text_qa_template", "summary_template", "simple_template")
_PACKING = (CompactAndRefine, TreeSummarize, SimpleSummarize, Generation)
_EMPTY = "Empty Response"
# What LlamaIndex keeps free for the template and the reply, and more.
_RESERVED_TOKENS = 1000
_CHARACTERS_PER_TOKEN = 3


@dataclass(frozen=True, kw_only=True)
class SynthesisCall(Call):
    """`synthesize`, on nodes that were retrieved once.

    Attributes:
        arguments: The rest of what `synthesize` was given.
        kept: Copies of the nodes for the guard's calls, as the application gets the nodes back.
        history: The conversation, where the templates do not have it.
        streamed: The application asked for a stream.
        extra: The guard makes this call, and not the application.
        ended: Set once the request is over, after which a sample makes no further call.
        first: The application's own response, once there is one.
        heard: Listens to the application's own calls, since a response hides how they ended.
    """

    synthesizer: BaseSynthesizer
    query: QueryType
    nodes: Sequence[NodeWithScore]
    arguments: Mapping[str, Any]
    kept: Sequence[NodeWithScore] = ()
    history: tuple[Turn, ...] = ()
    streamed: bool = False
    extra: bool = False
    ended: threading.Event = field(default_factory=threading.Event)
    first: list[Any] = field(default_factory=list)
    heard: CallCounter = field(default_factory=CallCounter)
    direct: ClassVar[bool] = False

    @property
    def passages(self) -> tuple[Source, ...]:
        """The nodes that reached the prompt. A template may redact a node, or leave it out."""
        sent = _squeezed(" ".join(turn.whole for turn in self._turns))
        sources = as_sources(self.nodes)
        return tuple(s for s in sources if _squeezed(s.text) in sent and _squeezed(s.shown) in sent)

    @property
    def takes_n(self) -> bool:
        """Whether the synthesis looks like one LLM call. A wrong guess costs one round trip."""
        helper = private.PROMPT_HELPER.of(self.synthesizer)
        window = helper.context_window - _RESERVED_TOKENS if helper else 0
        fits = sum(len(turn.text) for turn in self._turns) < _CHARACTERS_PER_TOKEN * window
        kind = type(self.synthesizer)
        packs = kind in _PACKING or (kind is Refine and len(self.nodes) == 1)
        filters = private.FILTERS.of(self.synthesizer)
        return bool(self.nodes) and fits and packs and not (filters or self._structure)

    @property
    def schema(self) -> dict[str, Any] | None:
        return self._structure.model_json_schema() if self._structure else None

    @property
    def unrepeatable(self) -> str | None:
        if self.streamed and self._structure:
            return "the engine streams a structured output"
        return super().unrepeatable

    def snapshot(self) -> Call:
        nodes = (each.node for each in self.nodes)
        copies = (node.model_copy(update={"metadata": dict(node.metadata)}) for node in nodes)
        kept = [
            NodeWithScore(node=n, score=e.score) for n, e in zip(copies, self.nodes, strict=True)
        ]
        return replace(self, kept=kept)

    def start(self, llm: LLM, form: Form = "") -> Any:
        settings = {private.STREAMING.name: "stream" in form}
        if self.extra:
            if isinstance(self.llm, StructuredLLM) and not isinstance(llm, StructuredLLM):
                llm = llm.as_structured_llm(self.llm.output_cls)
            llm, settings[private.VERBOSE.name] = paced(llm, self.ended), False
        elif self._may_listen:
            share_clients(provider_of(llm), asynchronous=form.startswith("a"))
            llm = within(llm, self.heard.attach)
        synthesizer = with_llm(self.synthesizer, llm, settings)
        synthesize = synthesizer.asynthesize if form.startswith("a") else synthesizer.synthesize
        return synthesize(self.query, list(self.nodes), **self.arguments)

    def turns(self) -> tuple[Turn, ...]:
        return self._turns

    def put_to(self, llm: LLM, prompt: Prompt) -> Call:
        feedback = prompt.feedback
        # A synthesizer with no nodes would not ask the LLM, and one may read no nodes or no query.
        if (
            not (self.nodes or prompt.preface or (llm is self.llm and not feedback))
            or (isinstance(self.synthesizer, Generation) and prompt.preface)
            or (feedback and not any((self.question or "") in turn.text for turn in self._turns))
        ):
            return plain_call(llm, prompt)
        if not self.is_kin(llm):
            require_plain(prompt, images=llm.metadata.is_chat_model)
        added = [NodeWithScore(node=TextNode(text=prompt.preface))] if prompt.preface else []
        call = replace(self, nodes=[*(self.kept or self.nodes), *added], extra=True)
        if feedback is None:
            return call
        # The feedback goes in the query, which every call of a refined answer is given.
        said = f"Your earlier answer: {feedback.reply.text}"
        return replace(call, query=f"{self.question}\n\n{said}\n\n{feedback.text}")

    def read(self, result: Any, llm: LLM) -> list[Reply]:
        if isinstance(result, str):  # the tokens of a stream
            text = result
        else:
            text = str(result) if result.response else ""
            if not self.extra:
                self.first.append(result)
        # The synthesizer's own words for having nothing, which must not pass as an answer.
        empty = text in (_EMPTY, private.EMPTY_RESPONSE.of(self.synthesizer))
        reply = Reply("" if empty else text, result)
        return [reply if self.extra else self.heard.ended(reply)]

    def adopt(self, first: Reply, reply: Reply) -> Reply:
        if not reply.text:
            raise ValueError("it is empty")
        if self._structure and not isinstance(reply.native, PydanticResponse):
            return replace(reply, native=PydanticResponse(parse(reply, self._structure)))
        return reply

    def serve(self, outcome: Outcome) -> Any:
        [own], reply = self.first, outcome.reply
        if reply.native is own and not outcome.addition:
            served = own
        elif isinstance(reply.native, PydanticResponse):
            served = PydanticResponse(reply.native.response, own.source_nodes)
        else:
            served = Response(outcome.text, own.source_nodes)
        served.metadata = {**(own.metadata or {}), **verdict_entry(outcome.verdict)}
        return served

    def relayed(self, response: Any, relay: Callable[[Any], Any]) -> Any:
        """The application's streaming response, whose tokens now pass through `relay`."""
        response.metadata = dict(response.metadata or {})
        # A copy, or the stream would refer to itself, and stay open when its reader drops it.
        self.first.append(copy.copy(response))
        # Where nothing could be streamed, LlamaIndex gives a whole response.
        if getattr(response, "response_gen", None):
            response.response_gen = relay(response.response_gen)
        return response

    def close(self) -> None:
        self.ended.set()

    def chunks_of(self, started: Any) -> Any:
        return getattr(started, "response_gen", None) or ()

    def drained(self, started: Any, chunks: list[Any]) -> Any:
        if not hasattr(started, "response_gen"):
            return started
        return Response("".join(chunks), started.source_nodes, started.metadata)

    def replacing_chunk(self, outcome: Outcome) -> Any:
        self.first[0].metadata.update(verdict_entry(outcome.verdict))
        return outcome.text

    def closing_chunks(self, last: Any, outcome: Outcome) -> list[Any]:
        self.first[0].metadata.update(verdict_entry(outcome.verdict))
        return [outcome.addition] if outcome.addition else []

    @property
    def _may_listen(self) -> bool:
        """Whether calls may be counted. That copies the LLM, so not if it may keep state."""
        stock = type(provider_of(self.llm)).__module__.startswith("llama_index.llms.")
        return stock and not (why_off() or self.unrepeatable)

    @property
    def _structure(self) -> type[BaseModel] | None:
        if isinstance(self.llm, StructuredLLM):
            return self.llm.output_cls
        return cast("type[BaseModel] | None", private.OUTPUT_CLS.of(self.synthesizer))

    @cached_property
    def _turns(self) -> tuple[Turn, ...]:
        """The synthesizer's first prompt, as it would be with room for all the nodes."""
        turns = list(self._templated() or self._rehearsed() or [Turn("user", self.question or "")])
        if system := self.llm.system_prompt:
            turns.insert(0, Turn("system", system))
        return (*turns[:-1], *self.history, turns[-1])

    def _templated(self) -> tuple[Turn, ...]:
        synthesizer = self.synthesizer
        if is_custom(synthesizer) or private.MULTIMODAL.of(synthesizer, True):
            return ()
        texts = [node.get_content(MetadataMode.LLM) for node in self.nodes]
        with suppress(Exception):  # a custom template may need what only its synthesizer knows
            prompts = private.GET_PROMPTS.of(synthesizer)()  # `get_prompts` makes deep copies
            template = next(prompts[name] for name in _TEMPLATES if name in prompts)
            if isinstance(synthesizer, SimpleSummarize):  # which drops what does not fit
                asking = template.partial_format(query_str=self.question)
                helper = private.PROMPT_HELPER.of(synthesizer)
                texts = helper.truncate(asking, ["\n".join(texts)], llm=self.llm)
            variables = {"context_str": "\n\n".join(texts), "query_str": self.question}
            return to_turns(
                template.format_messages(llm=self.llm, **{**self.arguments, **variables})
            )
        return ()

    def _rehearsed(self) -> tuple[Turn, ...]:
        def synthesize(stand_in: LLM) -> None:
            llms = (name for name, each in vars(self.synthesizer).items() if isinstance(each, LLM))
            quiet = {
                private.STREAMING.name: False,
                private.VERBOSE.name: False,
                private.CALLBACKS.name: CallbackManager([]),
            }
            copied = with_llm(self.synthesizer, stand_in, quiet | dict.fromkeys(llms, stand_in))
            copied.synthesize(self.query, list(self.nodes), **self.arguments)

        return () if why_off() else rehearse(self.llm, synthesize)


def _squeezed(text: str) -> str:
    return "".join(text.split())
