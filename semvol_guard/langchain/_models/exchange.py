"""One call of a guarded model: the first answer, the check, and what callbacks are told.

To callbacks the guarded model is one run, whose output and usage are the served message's. Every
other call, a rejected first answer included, is a tagged child of that run.
"""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractContextManager, AsyncExitStack, ExitStack, nullcontext
from dataclasses import replace
from typing import Any

from langchain_core.callbacks import (
    AsyncCallbackManagerForLLMRun,
    CallbackManagerForLLMRun,
)
from langchain_core.messages import BaseMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_core.runnables.config import var_child_runnable_config

from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome
from semvol_guard.core.switch import unchecked
from semvol_guard.core.verdict import Verdict
from semvol_guard.engine.engine import Engine
from semvol_guard.engine.rate_limiter import announcing
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.langchain._calls.call_config import TICKET_KEY, UNCHECKED_KEY, Site, bound
from semvol_guard.langchain._calls.messages import to_replies
from semvol_guard.langchain._calls.origin import origin_of
from semvol_guard.langchain._calls.parsers import Structured, tool_schema, try_parsing
from semvol_guard.langchain._calls.request import build_request
from semvol_guard.langchain._calls.resampling import echo_of
from semvol_guard.langchain._calls.serving import outcome_metadata, to_message, usage_moved
from semvol_guard.langchain._calls.tracing import HELD_KEY, TAG, ChildRun
from semvol_guard.langchain._calls.translation import prefixes_of
from semvol_guard.langchain._chains.scope import Scope
from semvol_guard.langchain._models.chunks import Relayed
from semvol_guard.langchain._models.first_call import (
    StreamWatch,
    TokenWatch,
    completion_of,
    open_stream,
    streams_text,
)


class Exchange:
    """Runs one guarded call. Use one of `generate`, `agenerate`, `relay` and `arelay`, once.

    Attributes:
        gated: A stream must wait for `generate`. Otherwise it may flow through `relay`.
        routes: What is served may differ from what the model says.
        verdict: Set once `generate` has ended.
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
        self._scope = scope = Scope.of(site.config, engine)
        self._originals: dict[int, Any] = {}
        self._adopted: list[Reply] = []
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
            origin=origin_of(site),
        )
        limiter = getattr(leaf.model, "rate_limiter", None)
        with unchecked() if site.config["configurable"].get(UNCHECKED_KEY) else nullcontext():
            self._check = check = engine.check(
                request,
                streaming=streaming,
                limited=limiter is not None,
                prefixes=prefixes_of(request.model.name, leaf, messages),
            )
        self._streaming, self._pauses = streaming, request.pauses
        self._shadow = engine.options["shadow"]
        self._tokens = (StreamWatch if streaming else TokenWatch)(check)
        self.gated, self.routes = check.gated, check.routes
        self.verdict: Verdict | None = None

    def generate(self, run_manager: CallbackManagerForLLMRun | None) -> ChatResult:
        """The result to serve. A call that the application streams is streamed on the wire."""
        manager = self._first_manager(run_manager, CallbackManagerForLLMRun)
        try:
            with self._children(), self._check as check:
                leaf = self._first_leaf()
                if self._streaming and streams_text(leaf.model, asynchronous=False):
                    result = completion_of(list(open_stream(leaf, self._messages, manager)))
                else:
                    result = leaf.generate(self._messages, manager)
                first = self._keep(result)
                result = self._serve(first, check.finish(first))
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
                    leaf = self._first_leaf()
                    if self._streaming and streams_text(leaf.model, asynchronous=True):
                        chunks = open_stream(leaf, self._messages, manager, asynchronous=True)
                        result = completion_of([chunk async for chunk in chunks])
                    else:
                        result = await leaf.agenerate(self._messages, manager)
                    first = self._keep(result)
                    result = self._serve(first, await check.afinish(first))
        finally:
            for run in self._unserved():
                await run.atrace(run.replay)
        if run_manager and self._tokens.saw_tokens:
            await run_manager.on_llm_new_token(result.generations[0].text)
        return result

    def relay(self, run_manager: CallbackManagerForLLMRun | None = None) -> Iterator[Any]:
        """The model's own stream as it comes, and then the guard's words and verdict."""
        if limiter := getattr(self._leaf.model, "rate_limiter", None):
            limiter.acquire()
        relayed = Relayed(self._leaf.model, self._check.holdback(), untouched=self._shadow)
        try:
            with ExitStack() as stack:
                # Not held across a yield, where the caller's code would run in this context.
                with self._children():
                    check = stack.enter_context(self._check)
                check.admitted()
                for chunk in open_stream(self._leaf, self._messages, run_manager):
                    check.begun()
                    yield from relayed.admit(chunk)
                first = relayed.reply(self._answer_tools)
                with self._children():
                    outcome = check.finish(first, shown=relayed.shown)
        finally:
            for run in self._held:
                run.trace(run.replay)
        yield from relayed.closing(first, outcome, self._added(first, outcome), self._adopted)

    async def arelay(
        self, run_manager: AsyncCallbackManagerForLLMRun | None = None
    ) -> AsyncIterator[Any]:
        """The async form of `relay`."""
        if limiter := getattr(self._leaf.model, "rate_limiter", None):
            await limiter.aacquire()
        relayed = Relayed(self._leaf.model, self._check.holdback(), untouched=self._shadow)
        try:
            async with AsyncExitStack() as stack:
                with self._children():
                    check = await stack.enter_async_context(self._check)
                check.admitted()
                async for chunk in open_stream(
                    self._leaf, self._messages, run_manager, asynchronous=True
                ):
                    check.begun()
                    for admitted in relayed.admit(chunk):
                        yield admitted
                first = relayed.reply(self._answer_tools)
                with self._children():
                    outcome = await check.afinish(first, shown=relayed.shown)
        finally:
            for run in self._held:
                await run.atrace(run.replay)
        for chunk in relayed.closing(first, outcome, self._added(first, outcome), self._adopted):
            yield chunk

    def _children(self) -> AbstractContextManager[None]:
        return bound(var_child_runnable_config, self._config)

    def _first_leaf(self) -> Leaf:
        if not self._check.limited:
            return self._leaf
        return replace(self._leaf, model=announcing(self._leaf.model, self._check.admitted))

    def _first_manager(self, run_manager: Any, manager_class: type) -> Any:
        if not self.routes:
            return run_manager
        return manager_class(
            run_id=self._site.run_id, handlers=[self._tokens], inheritable_handlers=[]
        )

    def _keep(self, result: ChatResult) -> Reply:
        tags = [*self._config["tags"], TAG, f"{TAG}:answer"]
        self._held.append(
            ChildRun(self._leaf, self._messages, {**self._config, "tags": tags}, result)
        )
        first = to_replies(result, self._answer_tools, echo_of(self._leaf, self._messages))[0]
        if self._scope:
            self._scope.first = first
        return first

    def _adopt_and_remember(self, first: Reply, reply: Reply) -> Reply:
        adopted = self._adopt(first, reply) if self._adopt else reply
        try_parsing(self._structured, to_message(adopted, {}))
        self._originals[id(adopted.native)] = reply.native
        self._adopted.append(adopted)
        return adopted

    def _added(self, first: Reply, outcome: Outcome) -> dict[str, Any]:
        return outcome_metadata(outcome, first, pauses=self._pauses)

    def _serve(self, first: Reply, outcome: Outcome) -> ChatResult:
        self.verdict, native = outcome.verdict, outcome.reply.native
        original = self._originals.get(id(native), native)
        message = to_message(outcome.reply, self._added(first, outcome), outcome.addition)
        served = ChatGeneration(message=message)
        for index, run in enumerate(self._held):
            result = run.replay()
            if result.generations and result.generations[0].message is original:
                del self._held[index]
                served.generation_info = result.generations[0].generation_info
                return result.model_copy(update={"generations": [served, *result.generations[1:]]})
        own = next(
            run for run in self._held if run.leaf is self._leaf and run.messages is self._messages
        )
        billed, own.result = usage_moved(own.replay(), message)
        return billed

    def _unserved(self) -> list[ChildRun]:
        for run in self._held:
            run.config["tags"] = [*run.config["tags"], f"{TAG}:rejected"]
        return list(self._held)
