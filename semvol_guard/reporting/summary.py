"""The figures of a whole log, gathered one request at a time."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, get_args

import numpy as np

from semvol_guard.core.usage import Spending
from semvol_guard.reporting.causes import action_of, cause_of
from semvol_guard.reporting.log import Ending, Entry

_VERSION = 1
_MOST_CAUSES = 8


@dataclass
class _Bill:
    calls: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    known_cost: float = 0.0
    priced: bool = True

    def add(self, spent: Spending) -> None:
        self.calls += spent.calls
        self.input_tokens += spent.input_tokens
        self.output_tokens += spent.output_tokens
        if spent.cost is not None and math.isfinite(spent.cost):
            self.known_cost += spent.cost
        elif spent.input_tokens or spent.output_tokens:
            self.priced = False

    def to_dict(self) -> dict[str, Any]:
        figures = {name: value for name, value in vars(self).items() if name != "priced"}
        return figures | {"cost": self.known_cost if self.priced else None}


class Summary:
    """Counts each request that is added. `to_dict` gives what `report --json` prints."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._why: dict[str, Counter[str]] = defaultdict(Counter)
        self._then: dict[str, Counter[str]] = defaultdict(Counter)
        self._labels: Counter[str] = Counter()
        self._conflicts: dict[str, None] = {}
        self._period: list[datetime] = []
        self._seconds: list[float] = []
        self._total = _Bill()
        self._by_check: dict[str, _Bill] = defaultdict(_Bill)
        self._by_model: dict[str, _Bill] = defaultdict(_Bill)

    def add(self, entry: Entry) -> None:
        """Count one request."""
        counts = self._counts
        counts[entry.ending] += 1
        counts["shadow"] += entry.shadow
        counts["calls"] += entry.is_call
        if entry.ending in ("passed", "flagged", "stopped"):
            counts["checked calls" if entry.is_call else "checked answers"] += 1
        if cause := cause_of(entry):
            self._why[entry.ending][cause] += 1
        if action := action_of(entry):
            self._then[entry.ending][action] += 1
        if entry.time:
            self._period = [min([entry.time, *self._period]), max([entry.time, *self._period])]
        self._add_label(entry)
        self._add_usage(entry)

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain JSON types."""
        counts = self._counts
        endings = {name: counts[name] for name in get_args(Ending)}
        period = [time.astimezone(UTC).isoformat() for time in self._period]
        median, p95 = np.percentile(self._seconds, [50, 95]) if self._seconds else (None, None)
        return {
            "version": _VERSION,
            "requests": sum(endings.values()),
            "first": period[0] if period else None,
            "last": period[1] if period else None,
            "shadow": counts["shadow"],
            "checked": {
                "answers": counts["checked answers"],
                "tool_calls": counts["checked calls"],
            },
            **endings,
            "why": {name: _commonest(self._why[name]) for name in endings if name in self._why},
            "then": {name: dict(each.most_common()) for name, each in self._then.items()},
            "seconds": {"median": median, "p95": p95},
            "added": self._total.to_dict() | {"estimated": bool(counts["estimated"])},
            "by_check": _dearest_first(self._by_check),
            "by_model": _dearest_first(self._by_model),
            "labels": {
                **{name: self._labels[name] for name in ("right", "wrong")},
                **{name: self._labels[name] for name in ("right_flagged", "wrong_flagged")},
                **{name: self._labels[name] for name in ("right_scored", "wrong_scored")},
                "conflicts": list(self._conflicts),
            },
            "notes": self._notes(),
        }

    def _add_label(self, entry: Entry) -> None:
        if entry.label and entry.label.conflict:
            self._conflicts[entry.id] = None
        elif entry.label and entry.label.value is not None:
            name = "wrong" if entry.label.value else "right"
            self._labels[name] += 1
            if entry.score and not entry.is_call:
                self._labels[f"{name}_scored"] += 1
                self._labels[f"{name}_flagged"] += bool(entry.score.uncertain)

    def _add_usage(self, entry: Entry) -> None:
        if entry.verdict is None:
            return
        usage = entry.verdict.usage
        if entry.ending != "skipped" and math.isfinite(usage.seconds):
            self._seconds.append(usage.seconds)
        self._counts["estimated"] += usage.estimated
        for spent in entry.spent:
            for bill in (self._total, self._by_check[spent.purpose], self._by_model[spent.model]):
                bill.add(spent)
        # The verdict also counts calls that failed, which no model's bill has.
        calls, read, written = (
            max(getattr(usage, name) - sum(getattr(each, name) for each in entry.spent), 0)
            for name in ("calls", "input_tokens", "output_tokens")
        )
        if calls or read or written:
            for bill in (self._total, self._by_check["other"]):
                bill.add(Spending("other", "", calls, read, written))

    def _notes(self) -> list[str]:
        """Notes that keep a reader from drawing wrong conclusions from the figures alone."""
        counts, notes = self._counts, []
        judged = sum(counts[name] for name in get_args(Ending)) - counts["no_verdict"]
        if old := counts["no_verdict"]:
            notes.append(
                f"{_share(old, old + judged)} were logged by an earlier release or recorded, so "
                "they have no time, score, verdict or cost. They can still be read and labelled, "
                "and `semvol-guard score` scores them."
            )
        if counts["shadow"]:
            notes.append(
                f"{_share(counts['shadow'], old + judged)} were only watched: nothing was changed "
                "or delayed. For them, flagged and stopped say what the guard would have done."
            )
        elif judged and not (counts["calls"] or counts["unscored"] or counts["skipped"]):
            notes.append(
                "Tool calls and unscored requests are logged only with `log_all=True` or "
                "`shadow=True`, and this log has none."
            )
        if unpriced := [name for name, bill in self._by_model.items() if not bill.priced]:
            notes.append(
                f"The cost leaves out models with no known price: {', '.join(unpriced[:5])}."
            )
        return notes


def _share(part: int, whole: int) -> str:
    return "All requests" if part == whole else f"{part:,} of the {whole:,} requests"


def _commonest(causes: Counter[str]) -> dict[str, int]:
    kept = Counter(dict(causes.most_common(_MOST_CAUSES)))
    return dict(kept + Counter(other=causes.total() - kept.total()))


def _dearest_first(bills: dict[str, _Bill]) -> dict[str, dict[str, Any]]:
    order = sorted(bills, key=lambda name: (-bills[name].known_cost, -bills[name].input_tokens))
    return {name: bills[name].to_dict() for name in order}
