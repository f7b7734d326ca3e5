"""The defaults of `min_samples` and `max_samples`, and the check of both."""

from __future__ import annotations

from numbers import Integral
from typing import Any

from semvol_guard._errors import ConfigurationError
from semvol_guard.scoring.limits import MAX_SAMPLES

DEFAULT_MIN_SAMPLES, DEFAULT_MAX_SAMPLES = 3, 20


def check_sample_counts(min_samples: Any, max_samples: Any) -> None:
    """Raise a `ConfigurationError` unless the two make a range that can be scored."""
    for name, count in (("min_samples", min_samples), ("max_samples", max_samples)):
        whole = isinstance(count, Integral) and not isinstance(count, bool)
        if not (whole and 1 <= count <= MAX_SAMPLES):
            raise ConfigurationError(
                f"{name} must be a whole number from 1 to {MAX_SAMPLES}; got {count!r}."
            )
    if min_samples > max_samples:
        raise ConfigurationError(
            f"min_samples must be at most max_samples ({max_samples}); got {min_samples!r}."
        )
