"""The limits on the number and length of texts, and the checks on callers' arguments."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import islice
from numbers import Real

from semvol_guard._errors import ConfigurationError, InputError

MAX_SAMPLES = 200
MAX_CHARACTERS = 200_000


def checked_text(text: object, name: str) -> str:
    """`text` if it is a string within the limit, else an `InputError` about argument `name`."""
    if not isinstance(text, str):
        hint = " Pass its text." if hasattr(text, "content") or hasattr(text, "text") else ""
        raise InputError(f"{name} must be a string, not {type(text).__name__}.{hint}")
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"{name} has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}. "
            "Score it in parts."
        )
    return text


def checked_texts(texts: object, name: str) -> tuple[str, ...]:
    """`texts` as a tuple of 1 to `MAX_SAMPLES` strings, else an `InputError`."""
    if isinstance(texts, str):
        raise InputError(f"{name} must be a list of strings, not one string. Put it in a list.")
    if not isinstance(texts, Iterable) or isinstance(texts, bytes | Mapping):
        raise InputError(f"{name} must be a list of strings, not {type(texts).__name__}.")
    items = tuple(islice(texts, MAX_SAMPLES + 1))
    if not items:
        raise InputError(f"{name} is empty. Give at least one text to compare with.")
    if len(items) > MAX_SAMPLES:
        raise InputError(f"{name} has more than the limit of {MAX_SAMPLES} texts. Pass fewer.")
    return tuple(checked_text(item, f"{name}[{index}]") for index, item in enumerate(items))


def checked_threshold(threshold: object) -> float:
    """`threshold` as a float, else a `ConfigurationError`."""
    if isinstance(threshold, bool) or not isinstance(threshold, Real) or math.isnan(threshold):
        raise ConfigurationError(f"threshold must be a number, not {threshold!r}.")
    return float(threshold)
