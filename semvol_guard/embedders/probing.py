"""Probes an embedder for the similarity of unrelated texts, and for the scripts it can read."""

from __future__ import annotations

import re

from semvol_guard.embedders.base import Embedder

_SENTENCE = "The dog sleeps in the garden."
_UNRELATED = "Interest rates rose last quarter."
_TRANSLATED = "狗在花园里睡觉。"
_NOT_LATIN = re.compile("[^\x00-\u036f\u1e00-\u1eff\u2000-\u20cf]")


def is_latin(text: str) -> bool:
    """Whether `text` is all in Latin script, with no emoji."""
    return not _NOT_LATIN.search(text)


def is_mostly_other_script(text: str) -> bool:
    """Whether most of the letters at the start of `text` are not Latin."""
    letters = "".join(filter(str.isalpha, text[:1000]))
    return 2 * len(_NOT_LATIN.findall(letters)) > len(letters)


def floor_of(embedder: Embedder) -> float:
    """The cosine of two unrelated sentences: about 0 for MiniLM, but 0.7 for some models."""
    first, second = embedder.embed([_SENTENCE, _UNRELATED])
    return max(float(first @ second), 0.0)


def is_multilingual(embedder: Embedder) -> bool:
    """Whether a sentence embeds near its Chinese translation, which an English model can't read."""
    first, second = embedder.embed([_SENTENCE, _TRANSLATED])
    return float(first @ second) > (1 + floor_of(embedder)) / 2 + 1e-6
