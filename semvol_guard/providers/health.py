"""What calls have shown about each model. Losing it changes no decision."""

from __future__ import annotations

import time
from dataclasses import dataclass, field

from semvol_guard.core.model import Model
from semvol_guard.core.steps import ANSWERING
from semvol_guard.providers.prompt_cache import WarmPrefixes
from semvol_guard.providers.quotas.account import Quota

_FAILURES_TO_PAUSE = 10
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0
# A shorter wait is over by the time that another call could arrive, and would only cost a score.
SHORTEST_PAUSE = 0.05


@dataclass(frozen=True)
class Quirks:
    """Settings that a provider rejects or ignores. `rejects_heat` is a temperature above 1."""

    rejects_n: bool = False
    rejects_heat: bool = False
    rejects_temperature: bool = False
    rejects_prefill: bool = False
    only_streams: bool = False

    def allowed(self, temperature: float) -> float | None:
        """The nearest temperature that it takes, if it takes any."""
        if self.rejects_temperature:
            return None
        return min(temperature, 1.0) if self.rejects_heat else temperature

    def __or__(self, other: Quirks) -> Quirks:
        return Quirks(**{name: has or getattr(other, name) for name, has in vars(self).items()})


@dataclass
class _Backoff:
    failures: int = 0
    pause: float = 0.0
    paused_until: float = 0.0

    def allow(self, wanted: int) -> int:
        if self.failures < _FAILURES_TO_PAUSE:
            return wanted
        if time.monotonic() < self.paused_until:
            return 0
        self._pause_for(min(2 * self.pause, _LONGEST_PAUSE))
        return min(wanted, 1)

    def record(self, succeeded: bool) -> None:
        self.failures = 0 if succeeded else self.failures + 1
        if self.failures == _FAILURES_TO_PAUSE:
            self._pause_for(_FIRST_PAUSE)

    def _pause_for(self, seconds: float) -> None:
        self.pause, self.paused_until = seconds, time.monotonic() + seconds


@dataclass
class Health:
    """What calls have shown about one model. Races between threads cost a call at worst.

    Failures are counted apart for the application's prompt and for the guard's own, or else a
    review that works would hide samples that never do.

    Attributes:
        quota: Used where the model's account is not known, as with a function.
        in_use: Keeps alive the limits that the model shares with other guards.
        usual_reply: About how many tokens its answers have, once it has given one.
    """

    quirks: Quirks = Quirks()
    warm: WarmPrefixes = field(default_factory=WarmPrefixes)
    quota: Quota = field(default_factory=Quota)
    in_use: object = None
    usual_reply: int | None = None
    _answering: _Backoff = field(default_factory=_Backoff)
    _own: _Backoff = field(default_factory=_Backoff)
    _retry_at: float = 0.0

    def allow(self, purpose: str, wanted: int) -> int:
        """How many calls may start: none during a pause, and one probe after it."""
        return 0 if time.monotonic() < self._retry_at else self._backoff(purpose).allow(wanted)

    def record(self, purpose: str, succeeded: bool, retry_after: float = 0.0) -> None:
        """Count a call's outcome. `retry_after` is a pause that the provider asked for."""
        if retry_after >= SHORTEST_PAUSE:
            self._retry_at = time.monotonic() + min(retry_after, _LONGEST_PAUSE)
        self._backoff(purpose).record(succeeded)

    def answered(self, tokens: int) -> None:
        """Update the running average of the length of the model's answers."""
        self.usual_reply = (3 * (self.usual_reply or tokens) + tokens) // 4

    def _backoff(self, purpose: str) -> _Backoff:
        return self._answering if purpose in ANSWERING else self._own


class HealthRecords:
    """The health of each model that one guard calls."""

    def __init__(self) -> None:
        self._records: dict[tuple[str, str], Health] = {}

    def of(self, model: Model) -> Health:
        """The record of a model, shared by the adapters built for it in each request."""
        key = model.role, model.name
        return self._records.get(key) or self._records.setdefault(key, Health())
