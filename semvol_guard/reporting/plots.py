"""The counts behind the page's plots and its slider, from every request."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from semvol_guard.reporting.log import Entry

_MOST_BARS = 48
_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_WIDTHS = (
    *(1, 2, 5, 10, 30),
    *(count * _MINUTE for count in (1, 2, 5, 10, 30)),
    *(count * _HOUR for count in (1, 2, 3, 6, 12)),
    *(count * _DAY for count in (1, 2, 7)),
)
_STEPS = 100


class Plots:
    """Keeps the time and the score of each request that is added."""

    def __init__(self) -> None:
        self._times: dict[str, list[float]] = defaultdict(list)
        self._scores: dict[str, list[float]] = defaultdict(list)
        self._thresholds: dict[str, Counter[float]] = defaultdict(Counter)
        self._flagged: Counter[str] = Counter()

    def add(self, entry: Entry) -> None:
        """Note one request. A tool call's threshold is fixed, so its score is left out."""
        if entry.time:
            self._times[entry.ending].append(entry.time.timestamp())
        if (score := entry.score) and not entry.is_call:
            self._scores[score.against].append(score.value)
            self._flagged[score.against] += bool(score.uncertain)
            if score.threshold is not None and math.isfinite(score.threshold):
                self._thresholds[score.against][score.threshold] += 1

    def timeline(self) -> dict[str, Any] | None:
        """The requests of each ending, in bars that are `width` seconds wide."""
        if not self._times:
            return None
        first, last = min(map(min, self._times.values())), max(map(max, self._times.values()))
        needed = (last - first) / (_MOST_BARS - 1)
        width = next((w for w in _WIDTHS if w >= needed), math.ceil(needed / _DAY) * _DAY)
        start = first // width * width
        bars = int((last - start) // width) + 1
        counts = {
            name: np.bincount(((np.array(times) - start) // width).astype(int), minlength=bars)
            for name, times in self._times.items()
        }
        return {
            "start": start,
            "width": width,
            "counts": {n: c.tolist() for n, c in counts.items()},
        }

    def scores(self) -> dict[str, Any] | None:
        """For each kind of evidence, how many answers score above each step of the slider."""
        if not self._scores:
            return None
        low, high = min(map(min, self._scores.values())), max(map(max, self._scores.values()))
        low, high = (0, 1) if low >= 0 and high <= 1 else (math.floor(low), math.floor(high) + 1)
        steps = [round(low + (high - low) * at / _STEPS, 2) for at in range(_STEPS + 1)]
        kinds = {
            against: {
                "answers": len(values),
                "flagged": self._flagged[against],
                "thresholds": self._thresholds[against].most_common(3),
                "above": (len(values) - np.searchsorted(sorted(values), steps, "right")).tolist(),
            }
            for against, values in self._scores.items()
        }
        return {"steps": steps, "kinds": kinds}
