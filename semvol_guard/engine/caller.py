"""Calls a model outside any guard, with the guard's way of sampling."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from semvol_guard._errors import SemvolError
from semvol_guard.core.adapters import as_model
from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.core.steps import Steps
from semvol_guard.engine.drivers import SyncDriver
from semvol_guard.engine.runtime import Runtime
from semvol_guard.judging.evidence import Inquiry, Stored
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.checks.live_evidence import ask_reviewer
from semvol_guard.routing.ledger import Ledger


class Caller:
    """A thread-safe way to ask a model of either framework, or a function."""

    def __init__(self, model: object, max_concurrency: int = 8, option: str = "model") -> None:
        self._model = as_model(model, option)
        self._runtime = Runtime(max_concurrency)

    @property
    def takes_n(self) -> bool:
        """Whether one call draws several samples, as far as the calls so far have shown."""
        return self._model.takes_n and not self._runtime.health.of(self._model).quirks.rejects_n

    @property
    def checks_sources(self) -> bool:
        """False for a scripted model that was given no source check."""
        return self._model.checks_sources

    def why_unrepeatable(self) -> str | None:
        """Why a second call to the model would do harm, or `None` if it would not."""
        return self._model.why_unrepeatable()

    def sample(self, text: str, n: int, temperature: float = 1.0) -> list[Reply]:
        """Exactly `n` fresh samples. Raises the model's error if there are fewer."""
        prompt = Prompt.of(text)
        replies: list[Reply] = self._run(
            lambda calls: calls.draw("sample", self._model, prompt, n, temperature),
            lambda replies: len(replies) >= n,
        )
        return replies

    def consult(self, inquiry: Inquiry[Any]) -> Stored:
        """What the model writes as a reviewer, usable or not. Raises if the call fails."""
        written: Stored = self._run(lambda calls: ask_reviewer(calls, self._model, inquiry), bool)
        return written

    def _run(self, begin: Callable[[Calls], Steps[Any]], enough: Callable[[Any], bool]) -> Any:
        ledger = Ledger(None)
        steps = begin(Calls(self._runtime.health, ledger, retries=True))
        with SyncDriver(steps, self._runtime, None) as driver:
            result = driver.finish()
        if not enough(result):
            paused = SemvolError(f"{self._model.name} keeps failing, so calls to it are paused.")
            raise next(iter(ledger.errors.values()), paused)
        return result
