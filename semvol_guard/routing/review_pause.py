"""Stops paying a model for reviews that it cannot write."""

from __future__ import annotations

import logging
import time

logger = logging.getLogger("semvol_guard")

_UNUSABLE_TO_PAUSE = 3
_FIRST_PAUSE, _LONGEST_PAUSE = 60.0, 3600.0


class ReviewPause:
    """One reviewer's record. Races between threads cost a call at worst."""

    def __init__(self, reviewer: str) -> None:
        self._reviewer = reviewer
        self._unusable, self._seconds, self._until = 0, _FIRST_PAUSE, 0.0
        self._warned = False

    def allows(self) -> bool:
        """False during a pause. After each, one review is tried, and the next pause is longer."""
        if self._unusable < _UNUSABLE_TO_PAUSE:
            return True
        if time.monotonic() < self._until:
            return False
        self._pause_for(min(2 * self._seconds, _LONGEST_PAUSE))
        return True

    def record(self, usable: bool) -> None:
        """Count a review."""
        self._unusable = 0 if usable else self._unusable + 1
        if self._unusable != _UNUSABLE_TO_PAUSE:
            return
        self._pause_for(_FIRST_PAUSE)
        if not self._warned:
            self._warned = True
            logger.warning(
                "%s wrote %d unusable reviews in a row, so reviews are paused and the local score "
                "stands in, which flags more fine replies. Pass a more capable model as "
                "reviewer=, or reviewer=False.",
                self._reviewer,
                _UNUSABLE_TO_PAUSE,
            )

    def _pause_for(self, seconds: float) -> None:
        self._seconds, self._until = seconds, time.monotonic() + seconds
