"""A call of an LLM, in a form that can be repeated, or put to another LLM."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

from llama_index.core.llms import LLM
from llama_index.core.tools import BaseTool

from semvol_guard.core.messages import Prompt, Reply, Tool, Turn
from semvol_guard.core.request import Outcome
from semvol_guard.core.verdict import Source
from semvol_guard.llamaindex._calls.resampling import provider_of
from semvol_guard.llamaindex._calls.responses import other_choices, to_reply
from semvol_guard.llamaindex._calls.serving import closing_chunk, joined, only_chunk
from semvol_guard.providers.prompt_cache import PromptBlock
from semvol_guard.providers.settings import Setup, as_dict, key
from semvol_guard.providers.shaping import REQUEST
from semvol_guard.providers.side_effects import why_unrepeatable
from semvol_guard.providers.tools import offered_tools

Form = Literal["", "a", "stream_", "astream_"]
"""LlamaIndex names the four forms of each method by these prefixes."""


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
        """The prompt as turns, which a model of any framework can be given."""

    @abstractmethod
    def put_to(self, llm: LLM, prompt: Prompt) -> Call:
        """The call that asks `llm` the same, with the prompt's preface and feedback."""

    @abstractmethod
    def serve(self, outcome: Outcome) -> Any:
        """The outcome as the type that the application expects."""

    @property
    def passages(self) -> tuple[Source, ...]:
        """What the application's own retriever found."""
        return ()

    @property
    def unrepeatable(self) -> str | None:
        """Why the call must not be made twice, or `None` if it may be."""
        return why_unrepeatable(Setup(provider_of(self.llm), self.kwargs))

    @property
    def takes_n(self) -> bool:
        """Whether `n` can draw samples, as each of the provider's choices is a whole answer."""
        return self.direct

    @cached_property
    def tools(self) -> tuple[Tool, ...]:
        """What the model may call. A tool that is built into the provider may have no name."""
        return offered_tools(Setup(provider_of(self.llm), self.kwargs), _described)

    @property
    def schema(self) -> dict[str, Any] | None:
        """The JSON schema that the reply must follow."""
        wanted = self.kwargs.get("response_format")
        if not isinstance(wanted, dict) or wanted.get("type") == "text":
            return None
        return dict(wanted.get("json_schema", {}).get("schema", {"type": "object"}))

    def snapshot(self) -> Call:
        """A copy that is safe from the application's later changes to what it passed."""
        return replace(self, input=copy.copy(self.input))

    def parts(self) -> list[PromptBlock]:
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
        """`reply`, made fit to be served in place of `first`. Raises if it cannot be."""
        if reply.tool_calls or reply.paused:
            raise ValueError("it is a step or a tool call, not an answer")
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

    def may_lead_to_call(self, chunk: Any, said: str) -> bool:
        """Whether `chunk` would belong to a tool call, if one followed the text `said` so far."""
        return False

    def mark(self, served: Any) -> None:
        """Mark a served result as following a call that was sent back, where `serve` cannot."""
        return

    def replacing_chunk(self, outcome: Outcome) -> Any:
        """The whole outcome, at the end of a stream that has shown no text."""
        return self.only_chunk(self.serve(outcome))

    def closing_chunks(self, last: Any, outcome: Outcome) -> list[Any]:
        """The chunks that add the guard's words and verdict to a stream that was let through."""
        adds = outcome.verdict or outcome.addition or outcome.sent_back
        return [closing_chunk(last, outcome)] if adds else []

    def diverted(self, last: Any, shown: str, outcome: Outcome) -> list[Any]:
        """The last chunks of a stream that has `shown` text, when another reply is served."""
        return self.closing_chunks(last, outcome)

    def close(self) -> None:  # noqa: B027
        """Stop the guard's calls, because the request is over."""

    def is_kin(self, llm: LLM) -> bool:
        """Whether `llm` understands the messages and arguments of this call's provider."""
        able = llm.metadata.is_function_calling_model or not self.kwargs.get("tools")
        return not self.foreign and (llm is self.llm or (type(llm) is type(self.llm) and able))

    def _kwargs_for(self, llm: LLM) -> Mapping[str, Any]:
        if not self.is_kin(llm):
            return {}
        own = llm is self.llm
        return {name: value for name, value in self.kwargs.items() if own or key(name) in REQUEST}


def _described(tool: Any) -> Any:
    if isinstance(tool, BaseTool):
        return tool.metadata.to_openai_tool(skip_length_check=True)
    return tool
