"""An estimate of one of a provider's limits, and the rule for how much of it is spare.

Providers refill a limit continuously, and drop what does not fit. So a guard that spends only
while it is nearly full gets all the application leaves over, and takes little from its bursts.
"""

from __future__ import annotations

import math

from semvol_guard.providers.quotas.headers import LimitHeaders
from semvol_guard.providers.quotas.load import MINUTE

# The next four are shares of the limit. This much is always left for the application.
_LEAST_KEPT = 1 / 3
# No check begins while more than this of the guard's spending is yet to be refilled.
_MOST_DEBT = 0.15
# For each period without a call, this much may be spent to learn whether the estimate is wrong.
_FOR_A_LOOK = 0.01
# With less than this used, the time until the reset is too rough to show the rate.
_SHOWS_RATE = 0.05
# The check of a tool call divides the share kept, and multiplies the debt allowed, by this.
_URGENCY = 2


class Bucket:
    """Estimates what is left of one limit between responses. The caller holds `accounting`.

    Attributes:
        read_at: When the last response reported it.
    """

    def __init__(self, debt: int, at: float) -> None:
        self.read_at = -math.inf
        self._limit, self._period = 0, float(MINUTE)
        self._level = 0.0
        # What the guard has taken, and what all others have in about the last period.
        self._debt, self._others = float(debt), -float(debt)
        self._at = self._called_at = at

    def read(self, reading: LimitHeaders, sent_at: float, taken_since: int, at: float) -> None:
        """Correct the estimate by the response to a call that was sent at `sent_at`."""
        self._advance(at)
        # Azure may name no limit, which is then the most that has been seen.
        limit = reading.limit or max(self._limit, reading.remaining, 1)
        self._level, self._limit = self._level + limit - self._limit, limit
        if reading.reset and (used := limit - reading.remaining) >= _SHOWS_RATE * limit:
            self._period = reading.reset * limit / used
        refilled = (at - sent_at) * limit / self._period
        level = min(reading.remaining + refilled - taken_since, limit)
        if sent_at < self.read_at:  # the calls overlapped, and either may have come first
            level = min(level, self._level)
        # What is missing went to other workers, or to calls that no guard sees.
        self._others += self._level - level
        self._level, self.read_at, self._called_at = level, at, at

    def take(self, amount: int, at: float, *, added: bool, reported: bool = False) -> None:
        """Count a call, or a correction of one. If `reported`, the level has it already."""
        self._advance(at)
        if added:
            self._debt += amount
            self._called_at = at
        if not reported:
            self._level -= amount
        self._others += amount * ((not reported) - added)

    def has_room(self, amount: int, promised: int, at: float, *, begun: bool, urgent: bool) -> bool:
        """Whether the guard may take `amount`, besides what it has `promised` to checks."""
        self._advance(at)
        limit, urgency = self._limit, _URGENCY if urgent else 1
        if amount <= _FOR_A_LOOK * limit * ((at - self._called_at) // self._period):
            return True
        kept = max(self._others, _LEAST_KEPT * limit) / urgency
        owes_little = begun or self._debt <= _MOST_DEBT * limit * urgency
        return owes_little and self._level - promised - amount >= kept

    def _advance(self, at: float) -> None:
        periods, self._at = (at - self._at) / self._period, at
        spare = max(self._limit - max(self._others, 0), 0)
        self._level = min(self._level + periods * self._limit, self._limit)
        self._debt = max(self._debt - periods * spare, 0)
        self._others *= math.exp(-periods)
