"""The private names of LangChain, its provider packages and LangGraph."""

from __future__ import annotations

from typing import Any

from semvol_guard.private.names import Names
from semvol_guard.private.sdks import LIMITING

names = Names()
check = names.check

_CHAT, _COMPLETION = "langchain_core:BaseChatModel", "langchain_core:BaseLLM"
_MODEL = f"{_CHAT} {_COMPLETION}"
CONFIGURABLE_MODULE = "langchain.chat_models.base"
# The entry of a model's `asdict`, and of a run's parameters, that names its kind.
TYPE_KEY = "_type"

GENERATE, AGENERATE = names("_generate _agenerate", _MODEL, "call a model", vital=True)
GENERATE_WITH_CACHE, AGENERATE_WITH_CACHE = names(
    "_generate_with_cache _agenerate_with_cache", _CHAT, "call a chat model", vital=True
)
names("_llm_type", _MODEL, "wrap a model", vital=True)
[CONFIGURED] = names(
    "_model", "langchain:chat_models.base..+", "find what a configurable model becomes", vital=True
)
[ACALL] = names("_acall", "langchain_core:LLM", "tell which models block a thread in async code")

_STREAMING = "stream a reply as it comes"
STREAM, ASTREAM = names("_stream _astream", _MODEL, _STREAMING)
SHOULD_STREAM, SHOULD_SEND_EVENTS = names(
    "_should_stream _should_use_protocol_streaming", _CHAT, _STREAMING
)
[RAISE_IF_INCOMPLETE] = names(
    "_raise_if_stream_incomplete", _CHAT, "notice a cut stream", since="require_finish_signal"
)
STREAM_HANDLERS = names(
    "_StreamingCallbackHandler _V2StreamingCallbackHandler",
    "langchain_core:tracers._streaming",
    "be sure to keep its own calls out of event streams",
)

_DESCRIBING = "give callbacks and tracers a model's name and settings"
LS_PARAMS, IDENTIFYING_PARAMS = names("_get_ls_params _identifying_params", _MODEL, _DESCRIBING)
[INVOCATION_PARAMS] = names("_get_invocation_params", _CHAT, _DESCRIBING)
[COMBINE_OUTPUTS] = names("_combine_llm_outputs", _CHAT, "pass on a model's `llm_output`")

_ONE_CALL = "tell which API a call goes to, or draw several samples in one"
[USES_RESPONSES] = names("_use_responses_api", "langchain_openai:BaseChatOpenAI", _ONE_CALL)
[USES_INTERACTIONS] = names(
    "_use_interactions_api",
    "langchain_google_genai:ChatGoogleGenerativeAI",
    _ONE_CALL,
    since="use_interactions_api",
)
[TO_CHAT_PROMPT] = names(
    "_to_chat_prompt",
    "langchain_huggingface:ChatHuggingFace",
    "be sure to tell a reply from the prompt that it repeats",
)
CLIENT, ASYNC_CLIENT = names(
    "_client _async_client",
    "langchain_anthropic:ChatAnthropic langchain_ollama:ChatOllama|OllamaLLM",
    LIMITING,
)

_REPLAYING = "let samples repeat what `interrupt()` returned"
SCRATCHPAD_KEY, SEND_KEY = names(
    "CONFIG_KEY_SCRATCHPAD CONFIG_KEY_SEND", "langgraph:_internal._constants", _REPLAYING
)
RESUMED, NEWEST_RESUME, INTERRUPT_COUNTER = names(
    "resume get_null_resume interrupt_counter", "langgraph:_internal..+", _REPLAYING
)


def ls_params(model: Any, /, **kwargs: Any) -> dict[str, Any]:
    """What a tracer is told of a call, such as `ls_model_name`."""
    return dict(describe(**kwargs)) if (describe := LS_PARAMS.of(model)) else {}


def invocation_params(model: Any, /, **kwargs: Any) -> dict[str, Any]:
    """The settings of a call, as callbacks get them."""
    describe = INVOCATION_PARAMS.of(model)
    return dict(describe(**kwargs)) if describe else {**IDENTIFYING_PARAMS.of(model, {}), **kwargs}


def can_relay(model: Any) -> bool:
    """Whether the guard can tell if the model streams, and can read its stream."""
    needed = STREAM, ASTREAM, SHOULD_STREAM, SHOULD_SEND_EVENTS
    return not any(name.is_gone(model) for name in needed)


class ModelHooks:
    """What LangChain asks of a guarded model, answered by the model inside it."""

    @property
    def _llm_type(self: Any) -> str:
        return str(self.inner._llm_type)

    @property
    def _identifying_params(self: Any) -> dict[str, Any]:
        return dict(IDENTIFYING_PARAMS.of(self.inner, {}))

    def _get_ls_params(self: Any, stop: list[str] | None = None, **kwargs: Any) -> Any:
        return ls_params(self.inner, stop=stop, **kwargs)


class ChatModelHooks:
    """The further methods that LangChain calls on a guarded chat model."""

    def _get_invocation_params(self: Any, stop: list[str] | None = None, **kwargs: Any) -> Any:
        return invocation_params(self.inner, stop=stop, **kwargs)

    def _combine_llm_outputs(self: Any, llm_outputs: list[dict[str, Any] | None]) -> Any:
        try:
            return COMBINE_OUTPUTS.of(self.inner, lambda _: {})(llm_outputs)
        except (KeyError, TypeError, ValueError):  # the answer is another provider's
            return {}

    def _should_stream(self: Any, **kwargs: Any) -> bool:
        return bool(self._may_stream() and self.inner._should_stream(**kwargs))

    def _should_use_protocol_streaming(self: Any, **kwargs: Any) -> bool:
        return bool(self._may_stream() and self.inner._should_use_protocol_streaming(**kwargs))

    def _may_stream(self: Any) -> bool:
        return self.disable_streaming is not True and can_relay(self.inner)
