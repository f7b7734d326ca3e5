"""What every embedder shares: checked unit vectors and a bounded cache."""

from __future__ import annotations

import hashlib
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from semvol_guard._errors import ScoringError, SemvolError

Encode = Callable[[list[str]], Any]
"""Turns texts into one vector each, as anything that NumPy reads as a matrix."""

CACHED_TEXTS = 2048

# Guards every cache. Taken before a fork, so that no child inherits it locked by another thread.
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


class Embedder:
    """Embeds each distinct text once. Thread-safe, and picklable if `encode` is.

    Attributes:
        name: Identifies the model, so that a calibration can tell when it has changed.
    """

    def __init__(self, name: str, encode: Encode) -> None:
        self.name = name
        self._encode = encode
        # Keyed by digest, so that its size does not depend on the texts' lengths.
        self._cache: OrderedDict[bytes, NDArray[np.float64]] = OrderedDict()

    def __reduce__(self) -> tuple[type[Embedder], tuple[str, Encode]]:
        return type(self), (self.name, self._encode)

    def embed(self, texts: Sequence[str]) -> NDArray[np.float64]:
        """A row of unit length for each text. Raises `ScoringError` if the model fails."""
        if not texts:
            return np.zeros((0, 0))
        keys = {text: _digest(text) for text in texts}
        with _lock:
            found = {text: self._cache[key] for text, key in keys.items() if key in self._cache}
        if missing := [text for text in keys if text not in found]:
            found.update(zip(missing, self._compute(missing), strict=True))
        if len({len(vector) for vector in found.values()}) > 1:
            raise ScoringError(f"The embedder {self.name} gave vectors of different lengths.")
        with _lock:
            for text, key in keys.items():
                self._cache[key] = found[text]
                self._cache.move_to_end(key)
            while len(self._cache) > CACHED_TEXTS:
                self._cache.popitem(last=False)
        return np.stack([found[text] for text in texts])

    def warm_up(self) -> None:
        """Load the model now, so that the first request does not wait for it."""
        self.embed(["warm up"])

    def _compute(self, texts: list[str]) -> list[NDArray[np.float64]]:
        try:
            # Tokenizers and HTTP clients reject the lone surrogates of a cut-off emoji.
            raw = self._encode([text.encode(errors="replace").decode() for text in texts])
        except SemvolError:
            raise
        except Exception as error:
            raise ScoringError(
                f"The embedder {self.name} failed: {type(error).__name__}: {error}"
            ) from error
        vectors = self._checked(raw, len(texts))
        # Separate arrays: a cached view would keep its whole batch alive.
        return [vector / np.linalg.norm(vector) for vector in vectors]

    def _checked(self, raw: Any, count: int) -> NDArray[np.float64]:
        expected = f"The embedder {self.name} must give one vector of numbers for each text"
        try:
            vectors = np.asarray(raw, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ScoringError(f"{expected}, all of one length: {error}") from error
        if vectors.ndim != 2 or len(vectors) != count:
            raise ScoringError(f"{expected}, but {count} texts gave the shape {vectors.shape}.")
        lengths = np.linalg.norm(vectors, axis=1)
        if not np.isfinite(lengths).all():
            raise ScoringError(f"{expected}, but it gave NaN or infinity.")
        if not lengths.all():
            raise ScoringError(f"{expected}, but it gave a zero vector, which has no direction.")
        return vectors


def _digest(text: str) -> bytes:
    return hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=16).digest()
