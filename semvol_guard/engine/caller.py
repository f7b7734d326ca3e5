"""Calls a model outside any guard, with the guard's way of sampling."""

from __future__ import annotations

from semvol_guard._errors import SemvolError
from semvol_guard.core.adapters import as_model
from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.engine.drivers import SyncDriver
from semvol_guard.engine.runtime import Runtime
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.ledger import Ledger


class Caller:
    """A thread-safe way to ask a model of either framework, or a function."""

    def __init__(self, model: object, max_concurrency: int = 8) -> None:
        self._model = as_model(model, "model")
        self._runtime = Runtime(max_concurrency)

    def sample(self, text: str, n: int, temperature: float = 1.0) -> list[Reply]:
        """Exactly `n` fresh samples. Raises the model's error if there are fewer."""
        ledger = Ledger(None)
        steps = Calls(self._runtime.health, ledger, retries=True).draw(
            "sample", self._model, Prompt.of(text), n, temperature
        )
        with SyncDriver(steps, self._runtime, None) as driver:
            replies: list[Reply] = driver.finish()
        if len(replies) < n:
            paused = SemvolError(f"{self._model.name} keeps failing, so calls to it are paused.")
            raise next(iter(ledger.errors.values()), paused)
        return replies
