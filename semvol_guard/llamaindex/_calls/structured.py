"""`structured_predict` as a call. Each provider asks for the structure in its own way."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from llama_index.core.llms import LLM, ChatMessage
from llama_index.core.prompts import BasePromptTemplate, ChatPromptTemplate
from pydantic import BaseModel

from semvol_guard.core.messages import Prompt, Reply, Turn, data_copy
from semvol_guard.core.request import Outcome
from semvol_guard.core.turns import last_from_user, to_turns
from semvol_guard.llamaindex._calls.base import Call, Form
from semvol_guard.llamaindex._calls.messages import framed, in_answer_to, portable


@dataclass(frozen=True, kw_only=True)
class StructuredCall(Call):
    """A call of `structured_predict`. The objects that it returns are compared as JSON."""

    output_cls: type[BaseModel]
    template: BasePromptTemplate
    variables: Mapping[str, Any]
    direct: ClassVar[bool] = False

    @property
    def schema(self) -> dict[str, Any]:
        return self.output_cls.model_json_schema()

    def snapshot(self) -> Call:
        return replace(self, variables=data_copy(self.variables))

    def start(self, llm: LLM, form: Form = "") -> Any:
        # Both the template and the arguments are written to by the call.
        template, kwargs = self.template.model_copy(), dict(self.kwargs)
        predict = getattr(llm, f"{form}structured_predict")
        return predict(self.output_cls, template, llm_kwargs=kwargs, **self.variables)

    def turns(self) -> tuple[Turn, ...]:
        turns = to_turns(self.template.format_messages(llm=self.llm, **self.variables))
        return (Turn("system", system), *turns) if (system := self.llm.system_prompt) else turns

    def put_to(self, llm: LLM, prompt: Prompt) -> Call:
        call = replace(self, kwargs=self._kwargs_for(llm))
        if self.is_kin(llm) and not (prompt.preface or prompt.feedback):
            return call
        messages = self.template.format_messages(llm=llm, **self.variables)
        messages = framed(messages, last_from_user(messages), prompt.preface)
        if not self.is_kin(llm):
            messages = [portable(message, llm) for message in messages]
        if feedback := prompt.feedback:
            said = ChatMessage(feedback.reply.text, role="assistant")
            messages += in_answer_to(said, (), feedback.text)
        # With no variables, braces in the passages are left as they are.
        return replace(call, template=ChatPromptTemplate(messages), variables={})

    def read(self, result: Any, llm: LLM) -> list[Reply]:
        return [Reply(result.model_dump_json(), result)]

    def adopt(self, first: Reply, reply: Reply) -> Reply:
        if isinstance(reply.native, self.output_cls):
            return reply
        return replace(reply, native=parse(reply, self.output_cls))

    def serve(self, outcome: Outcome) -> Any:
        return outcome.reply.native

    def only_chunk(self, result: Any) -> Any:
        return result

    def closing_chunks(self, last: Any, outcome: Outcome) -> list[Any]:
        return []


def parse(reply: Reply, output_cls: type[BaseModel]) -> BaseModel:
    """Another model's reply as the object. Raises if it does not fit."""
    return output_cls.model_validate_json(json.dumps(reply.as_json()))
