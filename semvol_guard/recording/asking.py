"""Asking a model many things: concurrently, with retries, and for log-probabilities if it can."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from itertools import islice
from typing import Any, TypeVar

from semvol_guard._errors import SemvolError
from semvol_guard.core.adapters import as_model, framework_of
from semvol_guard.core.messages import Reply
from semvol_guard.core.model import CannotVary
from semvol_guard.engine.caller import Caller
from semvol_guard.judging.evidence import Inquiry, Stored

RETRY_SECONDS = (1.0, 5.0)
# If this many questions in a row fail for reasons other than their prompt, the model is down.
FAILURES_TO_STOP = 5

T = TypeVar("T")
Token = dict[str, Any]


class CallFailed(SemvolError):
    """The model gave no reply. The cause is its own error."""

    @property
    def is_about_prompt(self) -> bool:
        """Whether the request was refused for what it held, such as a passage that is too long."""
        cause = self.__cause__
        return getattr(cause, "status_code", None) in (400, 413, 422) or isinstance(
            cause, ValueError
        )


class Asker:
    """Calls a model, given as an object or by name, with retries for a long run. Thread-safe.

    Attributes:
        name: The name that the model was given by, or else its own.
        takes_n: One call may be able to draw all of a question's samples.
        concurrency: How many calls may be under way at once.
    """

    def __init__(
        self,
        model: object,
        concurrency: int,
        top_logprobs: int | None = None,
        option: str = "model",
    ) -> None:
        # These import LangChain, which replaying a recording does not need.
        from semvol_guard.local.chat_model import LocalChatModel
        from semvol_guard.local.model_names import load_model

        loaded = load_model(model) if isinstance(model, str) else model
        adapted = as_model(loaded, option)
        self.name = model.strip() if isinstance(model, str) else adapted.name
        self.takes_n, self.checks_sources = adapted.takes_n, adapted.checks_sources
        self._model = loaded
        # A local model works on one request at a time, so more would only delay every row.
        self.concurrency = 1 if isinstance(loaded, LocalChatModel) else concurrency
        self._revealing = _with_logprobs(loaded, top_logprobs)
        self._callers: dict[tuple[int, int], Caller] = {}
        self._stopping = threading.Event()

    @property
    def is_stopping(self) -> bool:
        """Whether the run has been interrupted."""
        return self._stopping.is_set()

    def beside(self, model: object, option: str) -> Asker:
        """An `Asker` for another model in the same run, whose calls stop when this one's do."""
        if model is self._model or (isinstance(model, str) and model.strip() == self.name):
            return self
        other = Asker(model, self.concurrency, option=option)
        other._stopping = self._stopping
        return other

    def sample(self, prompt: str, n: int, temperature: float) -> list[str]:
        """Exactly `n` fresh replies."""
        return [reply.text for reply in self._replies(prompt, n, temperature)]

    def answer(self, prompt: str) -> tuple[str, list[Token]]:
        """The reply at temperature 0, and its tokens' log-probabilities if the model gives them."""
        if (revealing := self._revealing) is not None:
            try:
                reply = self._reply(revealing, prompt, 0.0)
            except CallFailed as error:
                if _is_passing(error.__cause__):
                    raise
            else:
                metadata = getattr(reply.native, "response_metadata", {})
                found = metadata.get("logprobs")
                tokens = found.get("content") if isinstance(found, dict) else found
                return reply.text, tokens if isinstance(tokens, list) else []
        [text] = self.sample(prompt, 1, 0.0)
        # The model answers plain calls, so it refused the log-probabilities: stop asking for them.
        self._revealing = None
        return text, []

    def consult(self, inquiry: Inquiry[Any]) -> Stored:
        """What the model writes as a reviewer, usable or not."""
        return self._patiently(self._model, lambda caller: caller.consult(inquiry))

    def each(
        self, work: Callable[[T], object], items: Iterable[T]
    ) -> Generator[tuple[T, CallFailed | None], None, None]:
        """Do `work` for the items concurrently, and give each with its failure, as it ends.

        If the model is down, the remaining items are not started.
        """
        waiting, streak = iter(items), 0
        running: dict[Future[object], T] = {}
        self._stopping.clear()
        with ThreadPoolExecutor(self.concurrency) as pool, ExitStack() as leaving:
            # After Ctrl-C, each thread finishes its current call and makes no more.
            leaving.callback(self._stopping.set)
            while True:
                room = self.concurrency - len(running) if streak < FAILURES_TO_STOP else 0
                running |= {pool.submit(work, item): item for item in islice(waiting, room)}
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    error = future.exception()
                    if error is not None and not isinstance(error, CallFailed):
                        raise error
                    streak = streak + (not error.is_about_prompt) if error else 0
                    yield running.pop(future), error

    def _replies(self, prompt: str, n: int, temperature: float) -> list[Reply]:
        """`n` replies, in one call if that works. Else singly, so that a fault wastes only one."""
        if n > 1 and self.takes_n:
            try:
                return self._call(self._model, lambda caller: caller.sample(prompt, n, temperature))
            except CallFailed as error:
                if not _is_passing(error.__cause__):
                    raise
        return [self._reply(self._model, prompt, temperature) for _ in range(n)]

    def _reply(self, model: object, prompt: str, temperature: float) -> Reply:
        return self._patiently(model, lambda caller: caller.sample(prompt, 1, temperature)[0])

    def _patiently(self, model: object, ask: Callable[[Caller], T]) -> T:
        for seconds in RETRY_SECONDS:
            try:
                return self._call(model, ask)
            except CallFailed as error:
                if not _is_passing(error.__cause__):
                    raise
            self._stopping.wait(seconds)
        return self._call(model, ask)

    def _call(self, model: object, ask: Callable[[Caller], T]) -> T:
        if self._stopping.is_set():
            raise CallFailed("The run was stopped.")
        # Each thread makes one call at a time, so the threads' number is the limit.
        key = threading.get_ident(), id(model)
        caller = self._callers.pop(key, None) or Caller(model, 1)
        try:
            result = ask(caller)
        except Exception as error:
            # The caller is dropped: it would pause a failing model, which is for `each` to decide.
            raise CallFailed(f"{type(error).__name__}: {error}") from error
        self._callers[key] = caller
        return result


def _with_logprobs(model: Any, top: int | None) -> object:
    fields = getattr(type(model), "model_fields", {})
    if framework_of(model) != "langchain" or not {"logprobs", "top_logprobs"} <= set(fields):
        return None
    return model.model_copy(update={"logprobs": True, **({"top_logprobs": top} if top else {})})


def _is_passing(error: BaseException | None) -> bool:
    status = getattr(error, "status_code", None)
    if isinstance(status, int):
        return status in (408, 409, 429) or status >= 500
    return not isinstance(error, TypeError | ValueError | CannotVary)
