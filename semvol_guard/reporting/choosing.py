"""Which requests the page shows in full. The summary has them all."""

from __future__ import annotations

import hashlib
import heapq
from collections import defaultdict

from semvol_guard.reporting.log import Entry

ROOM = {"queue": 1000, "flagged": 500, "stopped": 250, "other": 250, "labelled": 1000}
"""The most cases shown of each group. A log no larger than their sum is shown whole."""


class Chooser:
    """Keeps a random sample of each group, in bounded memory.

    The order comes from the ids, so that every page of a log has the same queue.
    """

    def __init__(self) -> None:
        self._all: dict[str, Entry] | None = {}
        self._heaps: dict[str, list[tuple[int, str]]] = defaultdict(list)
        self._kept: dict[str, dict[str, Entry]] = defaultdict(dict)

    def add(self, entry: Entry) -> None:
        """Consider one request for the page. Of those that share an id, only the first is kept."""
        if self._all is not None:
            self._all.setdefault(entry.id, entry)
            self._all = self._all if len(self._all) <= sum(ROOM.values()) else None
        # Conflicts come first among the labelled, since only the page can settle them.
        urgency = 1 << 64 if entry.label and entry.label.conflict else 0
        place = _place(entry.id)
        for group in _groups(entry):
            heap, kept = self._heaps[group], self._kept[group]
            if entry.id not in kept:
                kept[entry.id] = entry
                heapq.heappush(heap, (urgency * (group == "labelled") - place, entry.id))
                if len(heap) > ROOM[group]:
                    del kept[heapq.heappop(heap)[1]]

    def cases(self) -> list[Entry]:
        """The requests that were chosen."""
        chosen = self._all or {name: e for kept in self._kept.values() for name, e in kept.items()}
        return list(chosen.values())

    def queue(self) -> list[str]:
        """The ids of a fair sample of the answers, in random order."""
        entries = (self._all or self._kept["queue"]).values()
        return sorted((entry.id for entry in entries if entry.calibrates), key=_place)


def _groups(entry: Entry) -> list[str]:
    fits = {
        "queue": entry.calibrates,
        "flagged": entry.ending == "flagged",
        "stopped": entry.ending == "stopped",
        "labelled": entry.label is not None,
    }
    return [group for group in fits if fits[group]] or ["other"]


def _place(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()[:8])
