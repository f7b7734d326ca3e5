"""What the quality benchmarks share: embeddings and replies kept on disk, and intervals."""

from __future__ import annotations

import hashlib
import json
import sqlite3
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binomtest

from semvol_guard.embedders.base import Embedder
from semvol_guard.embedders.resolve import resolve_embedder

CACHE = Path.home() / ".cache" / "semvol-guard-benchmarks"


def read_lines(path: Path) -> list[dict[str, Any]]:
    """The rows of a JSON Lines file."""
    return [json.loads(line) for line in path.read_text(encoding="utf-8").split("\n") if line]


def as_messages(row: dict[str, Any]) -> list[dict[str, Any]]:
    """A row's `messages`, or else its context, history and question, as LangChain takes them."""
    roles = {"user": "user", "agent": "assistant"}
    messages = row.get("messages") or [
        {"role": "system", "content": row["context"]},
        *({"role": roles[t["speaker"]], "content": t["text"]} for t in row.get("history", ())),
        {"role": "user", "content": row["question"]},
    ]
    return [{"tool_call_id": "1", **each} if each["role"] == "tool" else each for each in messages]


class Reviewer:
    """A model's replies, kept so that they are paid for once.

    The file has a line of {"key", "reply"} for each prompt, whose key is the first 12 digits of
    its SHA-256. `model` is named as on the command line, and writes those that are missing.
    A guard survives a missing reply, so leaving the `with` block raises for it.
    """

    def __init__(self, path: Path, model: str | None) -> None:
        from semvol_guard.local.model_names import load_model

        rows = read_lines(path) if path.exists() else []
        self._replies = {row["key"]: row["reply"] for row in rows}
        self._path, self._model, self._missing = path, model and load_model(model), 0

    def __enter__(self) -> Reviewer:
        return self

    def __exit__(self, *_: object) -> None:
        if self._missing:
            raise SystemExit(f"{self._missing} replies are missing, so no figure above holds.")

    def __call__(self, prompt: str) -> str:
        key = hashlib.sha256(prompt.encode()).hexdigest()[:12]
        if key not in self._replies:
            self._missing += 1
            if not self._model:
                raise LookupError(f"{self._path} has no reply to prompt {key}. Give --reviewer.")
            self._replies[key] = str(self._model.invoke(prompt).text)
            self._missing -= 1
            with self._path.open("a", encoding="utf-8") as file:
                file.write(json.dumps({"key": key, "reply": self._replies[key]}) + "\n")
        reply = self._replies[key]
        return reply if isinstance(reply, str) else json.dumps(reply)


def share(flags: np.ndarray) -> str:
    """A share with its 95% Wilson interval."""
    if not len(flags):
        return ""
    low, high = binomtest(int(flags.sum()), len(flags)).proportion_ci(method="wilson")
    return f"{flags.mean():.0%} ({100 * low:.0f} to {100 * high:.0f})"


def cached_embedder(spec: object = None, folder: Path = CACHE) -> Embedder:
    """The embedder that `spec` names, keeping its vectors in `folder` between runs."""
    embedder = resolve_embedder(spec)
    folder.mkdir(parents=True, exist_ok=True)
    name = hashlib.sha256(embedder.name.encode()).hexdigest()[:16]
    store = sqlite3.connect(folder / f"{name}.sqlite", timeout=60, isolation_level=None)
    store.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF;"
        "CREATE TABLE IF NOT EXISTS vectors (text TEXT PRIMARY KEY, vector BLOB)"
    )

    def vector_of(text: str) -> NDArray[np.float32]:
        if row := store.execute("SELECT vector FROM vectors WHERE text = ?", (text,)).fetchone():
            return np.frombuffer(row[0], dtype=np.float32)
        vector = embedder.embed([text])[0].astype(np.float32)
        store.execute("INSERT OR IGNORE INTO vectors VALUES (?, ?)", (text, vector.tobytes()))
        return vector

    return Embedder(embedder.name, lambda texts: [vector_of(text) for text in texts])


def auroc(labels: NDArray[np.bool_], values: NDArray[np.float64]) -> float:
    """The chance that a positive has a higher value than a negative, ties counting half.

    The same figure as scikit-learn's, whose checks of its input would dominate a bootstrap.
    """
    negatives, positives = np.sort(values[~labels]), values[labels]
    below = np.searchsorted(negatives, positives) + np.searchsorted(negatives, positives, "right")
    return float(below.mean() / (2 * len(negatives)))


def balanced_accuracy(labels: NDArray[np.bool_], flagged: NDArray[np.bool_]) -> float:
    """The mean of the share of positives flagged and the share of negatives passed."""
    return float(flagged[labels].mean() + 1 - flagged[~labels].mean()) / 2


def interval(
    measure: Callable[..., float], sets: Sequence[Sequence[NDArray]], draws: int = 1000
) -> str:
    """The mean of `measure(*columns)` over sets of columns, with a 95% bootstrap interval.

    Rows are resampled within each set.
    """
    random = np.random.default_rng(0)

    def resampled(columns: Sequence[NDArray]) -> float:
        rows = random.integers(len(columns[0]), size=len(columns[0]))
        return measure(*(column[rows] for column in columns))

    means = [np.mean([resampled(columns) for columns in sets]) for _ in range(draws)]
    low, high = np.percentile(means, [2.5, 97.5])
    return f"{np.mean([measure(*columns) for columns in sets]):.3f} ({low:.3f} to {high:.3f})"
