"""One HTML file that holds its data, styles and script, and may load nothing else."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import PurePath
from string import Template
from typing import Any

from semvol_guard.files import labels
from semvol_guard.reporting.cases import as_case
from semvol_guard.reporting.causes import WORDS
from semvol_guard.reporting.choosing import Chooser
from semvol_guard.reporting.log import Entry
from semvol_guard.reporting.plots import Plots
from semvol_guard.reporting.text import money

_STYLES = ("base", "summary", "cases")
# The scripts are in dependency order: each builds on those before it.
_SCRIPTS = ("dom", "labels", "charts", "summary", "case", "review", "threshold", "main")


class Page:
    """Gathers what the page needs from each request that is added."""

    def __init__(self) -> None:
        self._plots, self._chooser = Plots(), Chooser()
        self._labels: dict[str, dict[str, Any]] = {}

    def add(self, entry: Entry) -> None:
        """Add one request to the page's plots, cases and labels."""
        self._plots.add(entry)
        self._chooser.add(entry)
        if entry.label:
            self._labels.setdefault(entry.id, _label(entry, entry.label))

    @property
    def cases(self) -> int:
        """How many requests the page shows in full."""
        return len(self._chooser.cases())

    def render(self, summary: Mapping[str, Any], logs: Sequence[str]) -> str:
        """The page, given what `Summary.to_dict` gave and the names of the logs."""
        texts: dict[str, int] = {}
        data = {
            "logs": [PurePath(name).name for name in logs],
            "summary": summary,
            "costs": {
                "total": money(summary["added"]),
                **{
                    by: {name: money(bill) for name, bill in summary[by].items()}
                    for by in ("by_check", "by_model")
                },
            },
            "timeline": self._plots.timeline(),
            "scores": self._plots.scores(),
            "cases": [as_case(entry, texts) for entry in self._chooser.cases()],
            "texts": list(texts),
            "queue": self._chooser.queue(),
            "labels": list(self._labels.values()),
            "labelsVersion": labels.VERSION,
            "words": WORDS,
        }
        style = "\n".join(_asset(f"{name}.css") for name in _STYLES)
        script = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
        return Template(_asset("page.html")).substitute(
            style=style,
            script=script,
            style_hash=_hash(style),
            script_hash=_hash(script),
            data=_embedded(data),
        )


def _label(entry: Entry, label: labels.Label) -> dict[str, Any]:
    score = None if entry.is_call else entry.score
    said = label.value is not None or label.skipped
    return {
        "id": entry.id,
        "label": labels.WORDS[label.value] if said else None,
        "note": label.note,
        "random": label.random,
        "conflict": [[PurePath(name).name, labels.WORDS[value]] for name, value in label.votes]
        if label.conflict
        else None,
        # The slider counts a label even if the page has no room for its case.
        "score": score and score.value,
        "against": score and score.against,
        "uncertain": score and score.uncertain,
    }


def _embedded(data: Any) -> str:
    """JSON in which no text can end the script element, and which UTF-8 can hold."""
    text = json.dumps(data, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return text.replace("<", "\\u003c").encode(errors="backslashreplace").decode()


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
