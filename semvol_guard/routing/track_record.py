"""What a guard has learnt from its recent requests. Races between threads cost a call at worst."""

from __future__ import annotations

import logging
import time
from collections import deque

logger = logging.getLogger("semvol_guard")

_UNUSABLE_TO_PAUSE = 3
_FIRST_PAUSE, _LONGEST_PAUSE = 60.0, 3600.0
_RECENT_REPLIES = 8
_ADVICE = {
    "review": "reviews in a row, so reviews are paused and the local score stands in, which flags "
    "more fine replies. Pass a more capable model as reviewer=, or reviewer=False.",
    "sources": "or failed source checks in a row, so they are paused and answers are not checked "
    "against their sources. Pass a more capable model as reviewer=, or against='samples'.",
}


class ReviewerPause:
    """Stops paying a model for one kind of check that it cannot write."""

    def __init__(self, reviewer: str, check: str) -> None:
        self._reviewer, self._check = reviewer, check
        self._unusable, self._seconds, self._until = 0, _FIRST_PAUSE, 0.0
        self._warned = False

    @property
    def in_doubt(self) -> bool:
        """Whether the reviewer's last few checks were all unusable."""
        return self._unusable >= _UNUSABLE_TO_PAUSE

    def allows(self) -> bool:
        """False during a pause. After each, one check is tried, and the next pause is longer."""
        if not self.in_doubt:
            return True
        if time.monotonic() < self._until:
            return False
        self._pause_for(min(2 * self._seconds, _LONGEST_PAUSE))
        return True

    def record(self, usable: bool) -> None:
        """Count one check as usable or not. Several unusable ones in a row start a pause."""
        self._unusable = 0 if usable else self._unusable + 1
        if self._unusable != _UNUSABLE_TO_PAUSE:
            return
        self._pause_for(_FIRST_PAUSE)
        if not self._warned:
            self._warned = True
            advice = _ADVICE[self._check]
            logger.warning("%s gave %d unusable %s", self._reviewer, _UNUSABLE_TO_PAUSE, advice)

    def _pause_for(self, seconds: float) -> None:
        self._seconds, self._until = seconds, time.monotonic() + seconds


class TrackRecord:
    """How each reviewer has been doing, and whether replies tend to come from memory."""

    def __init__(self) -> None:
        self._pauses: dict[tuple[str, str], ReviewerPause] = {}
        self._from_memory: deque[bool] = deque(maxlen=_RECENT_REPLIES)

    def pause(self, reviewer: str, check: str) -> ReviewerPause:
        """The pause of one reviewer for one kind of check: "review" or "sources"."""
        return self._pauses.setdefault((reviewer, check), ReviewerPause(reviewer, check))

    def note_reply(self, from_memory: bool) -> None:
        """Count a reply that had a usable source check."""
        self._from_memory.append(from_memory)

    @property
    def mostly_from_memory(self) -> bool:
        """Whether the next reply will probably need samples too."""
        return 2 * self._from_memory.count(True) > len(self._from_memory)
