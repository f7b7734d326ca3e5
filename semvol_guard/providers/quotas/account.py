"""What a provider allows one account of one model. All guards of a process share it."""

from __future__ import annotations

import asyncio
import math
import os
import time
from collections.abc import Callable, Hashable, Iterator
from weakref import WeakValueDictionary

from semvol_guard.providers.quotas import load as clock
from semvol_guard.providers.quotas.bucket import Bucket
from semvol_guard.providers.quotas.headers import Headers, readings, weight
from semvol_guard.providers.quotas.load import MINUTE, Load, accounting

_FIRST_PAUSE, _LONGEST_PAUSE = 5.0, 120.0
_LONGEST_WAIT_TO_HEAR, _POLL_SECONDS = 2.0, 0.01


class Quota:
    """The limits that a provider's headers show, and a pause after each 429.

    Attributes:
        account: A key for the models that share the quota. `None` if the provider is not known.
        promised: The load that checks in progress will still need.
        heard: The provider has answered a call of the guard's, so any limits are known.
        scout: Until `heard`, the one request whose calls may go out, to learn the limits.
    """

    def __init__(self, account: Hashable = None) -> None:
        self.account, self.heard = account, account is None
        self.scout: object = None
        self.promised = Load()
        self._buckets: dict[str, Bucket] = {}
        self._taken = self._unsettled = Load()
        self._pause, self._paused_until = 0.0, -math.inf

    @property
    def paused(self) -> bool:
        """Whether the guard's calls are paused after a 429."""
        return clock.now() < self._paused_until

    @property
    def troubled(self) -> bool:
        """Whether it is paused, or was within the last minute."""
        return clock.now() < self._paused_until + MINUTE

    def refused(self, retry_after: float) -> None:
        """Pause the guard's calls after a 429. The pause doubles while they keep coming."""
        with accounting:
            if not self.paused:
                self._pause = 2 * self._pause if self.troubled else _FIRST_PAUSE
            self._pause = min(max(self._pause, retry_after), _LONGEST_PAUSE)
            self._paused_until = clock.now() + self._pause

    def has_room(self, load: Load, *, begun: bool, urgent: bool) -> bool:
        """Whether every limit can spare the load."""
        with accounting:
            at, promised = clock.now(), self.promised
            return all(
                each.has_room(
                    weight(name, load), weight(name, promised), at, begun=begun, urgent=urgent
                )
                for name, each in self._buckets.items()
            )

    def take(self, load: Load, *, added: bool) -> Callable[[Load], None]:
        """Count a call, `added` if the guard's. Returns a function to report its actual load."""
        with accounting:
            began = clock.now()
            self._taken += load
            self._unsettled += load * added
            for name, each in self._buckets.items():
                each.take(weight(name, load), began, added=added)

        def settle(actual: Load) -> None:
            with accounting:
                self._unsettled -= load * added
                for name, each in self._buckets.items():
                    more, reported = weight(name, actual - load), each.read_at >= began
                    each.take(more, clock.now(), added=added, reported=reported)

        return settle

    def listener(self) -> Callable[[Headers], None]:
        """A function to be given the response headers of a call that is leaving now."""
        sent_at, taken = clock.now(), self._taken

        def hear(headers: Headers) -> None:
            with accounting:
                at, since = clock.now(), self._taken - taken
                for reading in readings(headers):
                    if (name := reading.name) not in self._buckets:
                        self._buckets[name] = Bucket(weight(name, self._unsettled), at)
                    self._buckets[name].read(reading, sent_at, weight(name, since), at)
                self.heard = True

        return hear

    def wait_to_hear(self) -> None:
        """Wait until the scout's first call is answered, for two seconds at most."""
        for seconds in self._waits():
            time.sleep(seconds)

    async def await_to_hear(self) -> None:
        """The async form of `wait_to_hear`."""
        for seconds in self._waits():
            await asyncio.sleep(seconds)

    def _waits(self) -> Iterator[float]:
        until = time.monotonic() + _LONGEST_WAIT_TO_HEAR
        while self.scout and not self.heard and time.monotonic() < until:
            yield _POLL_SECONDS


# A quota lives as long as a guard that has used it.
_quotas: WeakValueDictionary[tuple[int, Hashable, str], Quota] = WeakValueDictionary()


def shared_quota(account: Hashable, model: str) -> Quota:
    """The one quota of that account and model in this process."""
    with accounting:
        key = os.getpid(), account, model
        return _quotas.get(key) or _quotas.setdefault(key, Quota(account))
