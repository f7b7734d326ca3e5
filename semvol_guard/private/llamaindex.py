"""The private names of LlamaIndex and its provider packages."""

from __future__ import annotations

from typing import Any

from semvol_guard.private.names import Name, Names
from semvol_guard.private.sdks import LIMITING

names = Names()
check = names.check

_CORE = "llama_index.core"
_SYNTHESIZER, _REFINE = f"{_CORE}:BaseSynthesizer", f"{_CORE}:Refine"
_OPENAI, _RESPONSES = "llama_index.llms.openai:OpenAI", "llama_index.llms.openai:OpenAIResponses"
_GEMINI = "llama_index.llms.google_genai:GoogleGenAI"
_BEDROCK = "llama_index.llms.bedrock_converse:BedrockConverse"

names("_get_messages _get_prompt", f"{_CORE}:LLM", "see the question or the parser of a template")
_TOOL_LLM = f"{_CORE}:FunctionCallingLLM"
names("_prepare_chat_with_tools", _TOOL_LLM, "offer a model its tools", vital=True)
[PREPARE_COMPAT] = names(
    "_prepare_chat_with_tools_compat", _TOOL_LLM, "offer tools to an LLM with no `tool_required`"
)
names("_validate_chat_with_tools_response", _TOOL_LLM, "hold a model to one tool call at a time")

_SYNTHESIS = "repeat a response synthesizer's work"
STREAMING, OUTPUT_CLS, GET_PROMPTS, _ = names(
    "_streaming _output_cls _get_prompts _update_prompts", _SYNTHESIZER, _SYNTHESIS, vital=True
)
FACTORY, DEFAULT_FACTORY = names(
    "_program_factory _default_program_factory", _REFINE, _SYNTHESIS, vital=True
)
PROMPT_HELPER, MULTIMODAL = names(
    "_prompt_helper _multimodal", _SYNTHESIZER, "be sure what a synthesizer showed its model"
)
[FILTERS] = names("_structured_answer_filtering", _REFINE, "tell if an answer takes one call")
[EMPTY_RESPONSE] = names("_empty_response", _SYNTHESIZER, "recognise your `empty_response`")
[CALLBACKS] = names("_callback_manager", _SYNTHESIZER, "hide its trial runs from callbacks")
[VERBOSE] = names("_verbose", f"{_REFINE}|TreeSummarize", "keep its samples from being printed")

_CONDENSING = f"{_CORE}:CondenseQuestionChatEngine"
_WITH_CONTEXT = f"{_CORE}:ContextChatEngine|CondensePlusContextChatEngine"


def _in_engines(spelt: str, owners: str) -> list[Name]:
    return names(spelt, owners, "reach the model that writes an engine's answer", vital=True)


[LLM] = _in_engines("_llm", f"{_SYNTHESIZER}|SimpleChatEngine {_CONDENSING} {_WITH_CONTEXT}")
[SYNTHESIZER] = _in_engines(
    "_response_synthesizer", f"{_CORE}:(Retriever|Citation|SubQuestion|MultiStep)QueryEngine"
)
[QUERY_ENGINE] = _in_engines("_query_engine", f"{_CONDENSING}|TransformQueryEngine")
SELECTOR, QUERY_ENGINES = _in_engines("_selector _query_engines", f"{_CORE}:RouterQueryEngine")
[BUILD_SYNTHESIZER] = _in_engines("_get_response_synthesizer", _WITH_CONTEXT)
CONDENSERS = names(
    "_condense_question _acondense_question", _CONDENSING, "see a chat engine's conversation"
)

[CLIENT] = names("_client", f"{_OPENAI} {_RESPONSES} {_GEMINI} {_BEDROCK}", LIMITING)
[ACLIENT] = names("_aclient", f"{_OPENAI} {_RESPONSES}", LIMITING)
GET_CLIENT, GET_ACLIENT = names("_get_client _get_aclient", _OPENAI, LIMITING)
ASYNC_CLIENT, AWS_CONFIG = names("_async_client _config", _BEDROCK, LIMITING)
[AWS_SESSION] = names("_asession", _BEDROCK, "tell if this LLM blocks an event loop")
[GENERATION_CONFIG] = names("_generation_config", _GEMINI, "make samples vary", vital=True)
[PREVIOUS_RESPONSE] = names(
    "_previous_response_id", _RESPONSES, "tell that OpenAI holds a part of the prompt"
)


class TemplateHooks:
    """The methods by which `predict` fills in a template. The LLM's `_noted` sees the result."""

    def _get_messages(self: Any, prompt: Any, **prompt_args: Any) -> Any:
        filled = self.unguarded()._get_messages(prompt, **prompt_args)
        return self._noted(filled, prompt, prompt_args)

    def _get_prompt(self: Any, prompt: Any, **prompt_args: Any) -> Any:
        return self._noted(self.unguarded()._get_prompt(prompt, **prompt_args), prompt, prompt_args)


class ToolHooks:
    """The methods by which `chat_with_tools` describes tools and validates their calls."""

    def _prepare_chat_with_tools(
        self: Any, *args: Any, tool_required: bool = False, **kwargs: Any
    ) -> Any:
        prepare = PREPARE_COMPAT.of(self.llm, self.llm._prepare_chat_with_tools)
        return prepare(*args, **{"tool_required": tool_required, **kwargs})

    def _validate_chat_with_tools_response(self: Any, *args: Any, **kwargs: Any) -> Any:
        return self.llm._validate_chat_with_tools_response(*args, **kwargs)


class SynthesizerHooks:
    """The methods by which an engine reads and sets the prompts of a guarded synthesizer."""

    def _get_prompts(self: Any) -> Any:
        return self._inner._get_prompts()

    def _update_prompts(self: Any, prompts_dict: Any) -> None:
        self._inner._update_prompts(prompts_dict)
