"""Shows the guard's calls to tracers and cost callbacks, and hides them from streams."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from langchain_core.callbacks import (
    AsyncCallbackManager,
    BaseCallbackHandler,
    BaseCallbackManager,
    CallbackManager,
    Callbacks,
)
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import BaseMessage
from langchain_core.outputs import ChatResult, LLMResult
from langchain_core.runnables import RunnableConfig, ensure_config
from langchain_core.runnables.config import var_child_runnable_config

from semvol_guard.core.functions import resolved
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.private import langchain as private

TAG = "semvol"
# Key in `configurable` for a list of answers' runs. Each is reported only if it is not served.
HELD_KEY = "__semvol_held"


def hush(purpose: str) -> None:
    """From here on in this context, runs are tagged as the guard's and reach no stream."""
    config = ensure_config()
    config["callbacks"] = without_streams(config.get("callbacks"))
    config["tags"] = [*config["tags"], TAG, f"{TAG}:{purpose}", "nostream"]
    config.pop("run_name", None)
    config.pop("run_id", None)
    var_child_runnable_config.set(config)


def without_streams(callbacks: Callbacks) -> Callbacks:
    """A copy without the handlers that feed a stream."""
    if not isinstance(callbacks, BaseCallbackManager):
        return callbacks and [handler for handler in callbacks if not _streams(handler)]
    manager = callbacks.copy()
    manager.handlers = [each for each in manager.handlers if not _streams(each)]
    manager.inheritable_handlers = [h for h in manager.inheritable_handlers if not _streams(h)]
    return manager


def _streams(handler: BaseCallbackHandler) -> bool:
    kinds = tuple(kind.imported(()) for kind in private.STREAM_HANDLERS)
    # The iterator handler ends its stream at the first run that ends, which would be a sample's.
    ends = any(cls.__name__ == "AsyncIteratorCallbackHandler" for cls in type(handler).__mro__)
    return ends or isinstance(handler, kinds) or hasattr(handler, "tap_output_aiter")


@dataclass
class ChildRun:
    """One of the guard's calls, as callbacks see it."""

    leaf: Leaf
    messages: list[BaseMessage]
    config: RunnableConfig = field(default_factory=ensure_config)
    result: ChatResult | None = None

    def replay(self) -> ChatResult:
        """The result of a call that was made before it was traced."""
        assert self.result is not None
        return self.result

    def trace(self, call: Callable[[], ChatResult]) -> ChatResult:
        """Report the start of `call`, and its end or error."""
        [run] = self._start(CallbackManager)
        try:
            result = call()
        except BaseException as error:
            run.on_llm_error(error)
            raise
        run.on_llm_end(_as_llm_result(result))
        return result

    async def atrace(self, call: Callable[[], Any]) -> ChatResult:
        """The async form of `trace`. `call` may or may not be async."""
        [run] = await self._start(AsyncCallbackManager)
        try:
            result: ChatResult = await resolved(call())
        except BaseException as error:
            await run.on_llm_error(error)
            raise
        await run.on_llm_end(_as_llm_result(result))
        return result

    def _start(self, manager_class: type[CallbackManager | AsyncCallbackManager]) -> Any:
        model, kwargs, config = self.leaf.model, self.leaf.kwargs, self.config
        manager = manager_class.configure(
            config.get("callbacks"),
            without_streams(model.callbacks),
            inheritable_tags=config.get("tags"),
            local_tags=model.tags,
            inheritable_metadata={
                **config.get("metadata", {}),
                **private.ls_params(model, **kwargs),
            },
            local_metadata=model.metadata,
        )
        details: dict[str, Any] = {"name": model.get_name(), "batch_size": 1, "options": {}}
        serialized = {"name": model.get_name(), "id": [type(model).__name__]}
        details["invocation_params"] = private.invocation_params(model, **kwargs)
        if isinstance(model, BaseChatModel):
            return manager.on_chat_model_start(serialized, [self.messages], **details)
        return manager.on_llm_start(serialized, [str(self.messages[0].text)], **details)


def _as_llm_result(result: ChatResult) -> LLMResult:
    return LLMResult(generations=[list(result.generations)], llm_output=result.llm_output)
