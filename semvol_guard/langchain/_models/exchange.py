"""One call of a guarded model: the first answer, the check, and what callbacks are told.

To callbacks the guarded model is one run, whose output and usage are the served message's. Every
other call, a rejected first answer included, is a tagged child of that run.
"""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractContextManager, AsyncExitStack, ExitStack
from dataclasses import replace
from typing import Any, TypeVar

from langchain_core.callbacks import (
    AsyncCallbackManagerForLLMRun,
    BaseCallbackHandler,
    CallbackManagerForLLMRun,
)
from langchain_core.messages import BaseMessage
from langchain_core.outputs import ChatGeneration, ChatGenerationChunk, ChatResult
from langchain_core.runnables.config import var_child_runnable_config

from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome
from semvol_guard.core.verdict import Verdict
from semvol_guard.engine.engine import Engine
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.langchain._calls.call_config import TICKET_KEY, Site, bound
from semvol_guard.langchain._calls.messages import to_replies, to_reply
from semvol_guard.langchain._calls.parsers import Structured, tool_schema, try_parsing
from semvol_guard.langchain._calls.request import build_request
from semvol_guard.langchain._calls.resampling import echo_of
from semvol_guard.langchain._calls.serving import to_message
from semvol_guard.langchain._calls.tracing import HELD_KEY, TAG, ChildRun
from semvol_guard.langchain._chains.scope import Scope

Chunk = TypeVar("Chunk")


class _TokenWatch(BaseCallbackHandler):
    """Notes whether the model sends token callbacks even when it is not streamed."""

    run_inline = True
    saw_tokens = False

    def on_llm_new_token(self, *args: Any, **kwargs: Any) -> None:
        self.saw_tokens = True


class Exchange:
    """Use one of `generate`, `agenerate`, `relay` and `arelay`, once.

    Attributes:
        gated: A stream must wait for `generate`. Otherwise it may flow through `relay`.
        verdict: Set once the check has ended.
    """

    def __init__(
        self,
        engine: Engine,
        leaf: Leaf,
        messages: list[BaseMessage],
        site: Site,
        *,
        structured: Structured,
        streaming: bool,
    ) -> None:
        self._leaf, self._messages, self._site = leaf, messages, site
        self._held: list[ChildRun] = []
        self._config = site.child_config({HELD_KEY: self._held})
        scope = Scope.of(site.config, engine)
        self._tokens = _TokenWatch()
        self._originals: dict[int, Any] = {}
        self._structured, schema = structured, site.schema
        if schema is None and "tools" not in leaf.kwargs:  # the model keeps its tools to itself
            schema = tool_schema(structured)
        request = build_request(leaf, messages, schema)
        request = scope.inform(request) if scope else request
        self._adopt, self._answer_tools = request.adopt, request.prompt.native.answer_tools
        request = replace(
            request,
            structured=bool(structured) or request.structured,
            adopt=self._adopt_and_remember,
            ticket=site.config["configurable"].get(TICKET_KEY, request.ticket),
        )
        self._check = engine.check(request, streaming=streaming)
        self.gated = self._check.gated
        self.verdict: Verdict | None = None

    def generate(self, run_manager: CallbackManagerForLLMRun | None) -> ChatResult:
        """The result to serve."""
        manager = self._first_manager(run_manager, CallbackManagerForLLMRun)
        try:
            with self._children(), self._check as check:
                first = self._keep(self._leaf.generate(self._messages, manager))
                result = self._serve(check.finish(first))
        finally:
            for run in self._unserved():
                run.trace(run.replay)
        if run_manager and self._tokens.saw_tokens:
            run_manager.on_llm_new_token(result.generations[0].text)
        return result

    async def agenerate(self, run_manager: AsyncCallbackManagerForLLMRun | None) -> ChatResult:
        """The async form of `generate`."""
        manager = self._first_manager(run_manager, AsyncCallbackManagerForLLMRun)
        try:
            with self._children():
                async with self._check as check:
                    first = self._keep(await self._leaf.agenerate(self._messages, manager))
                    result = self._serve(await check.afinish(first))
        finally:
            for run in self._unserved():
                await run.atrace(run.replay)
        if run_manager and self._tokens.saw_tokens:
            await run_manager.on_llm_new_token(result.generations[0].text)
        return result

    def relay(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        """Pass the model's own stream on at once, and check it when it has ended."""
        seen = []
        with ExitStack() as stack:
            # Never across a yield, where the caller's code runs in this context.
            with self._children():
                check = stack.enter_context(self._check)
            for chunk in chunks:
                seen.append(chunk)
                yield chunk
            with self._children():
                self.verdict = check.finish(self._joined(seen)).verdict

    async def arelay(self, chunks: AsyncIterator[Chunk]) -> AsyncIterator[Chunk]:
        """The async form of `relay`."""
        seen = []
        async with AsyncExitStack() as stack:
            with self._children():
                check = await stack.enter_async_context(self._check)
            async for chunk in chunks:
                seen.append(chunk)
                yield chunk
            with self._children():
                self.verdict = (await check.afinish(self._joined(seen))).verdict

    def _children(self) -> AbstractContextManager[None]:
        return bound(var_child_runnable_config, self._config)

    def _first_manager(self, run_manager: Any, manager_class: type) -> Any:
        if not self.gated:
            return run_manager
        return manager_class(
            run_id=self._site.run_id, handlers=[self._tokens], inheritable_handlers=[]
        )

    def _keep(self, result: ChatResult) -> Reply:
        tags = [*self._config["tags"], TAG, f"{TAG}:answer"]
        self._held.append(
            ChildRun(self._leaf, self._messages, {**self._config, "tags": tags}, result)
        )
        return to_replies(result, self._answer_tools, echo_of(self._leaf, self._messages))[0]

    def _joined(self, chunks: list[Any]) -> Reply:
        if not chunks:
            return Reply("")
        if not isinstance(chunks[0], ChatGenerationChunk):
            return Reply("".join(chunk.text for chunk in chunks))
        return to_reply((chunks[0] + chunks[1:]).message, self._answer_tools)

    def _adopt_and_remember(self, first: Reply, reply: Reply) -> Reply:
        adopted = self._adopt(first, reply) if self._adopt else reply
        try_parsing(self._structured, to_message(adopted, None))
        self._originals[id(adopted.native)] = reply.native
        return adopted

    def _serve(self, outcome: Outcome) -> ChatResult:
        self.verdict, native = outcome.verdict, outcome.reply.native
        original = self._originals.get(id(native), native)
        served = ChatGeneration(
            message=to_message(outcome.reply, outcome.verdict, outcome.addition)
        )
        for index, run in enumerate(self._held):
            result = run.replay()
            if result.generations and result.generations[0].message is original:
                del self._held[index]
                served.generation_info = result.generations[0].generation_info
                return result.model_copy(update={"generations": [served, *result.generations[1:]]})
        return ChatResult(generations=[served])

    def _unserved(self) -> list[ChildRun]:
        for run in self._held:
            run.config["tags"] = [*run.config["tags"], f"{TAG}:rejected"]
        return list(self._held)
