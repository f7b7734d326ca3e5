"""The paper's check that embeddings are Gaussian, in which case their volume is an entropy."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from semvol_guard.calibration.replays import Floats

FEWEST_DISTINCT = 5
_MOST_DIMS = 10


class QuantilePlot(NamedTuple):
    """Squared Mahalanobis distances, sorted, beside the χ² quantiles that a Gaussian has."""

    expected: Floats
    observed: Floats
    dims: int
    r2: float


def quantile_plot(vectors: Floats) -> QuantilePlot | None:
    """The check for one set of vectors, or `None` if too few of them differ.

    They are projected on at most half as many principal axes as there are distinct vectors:
    with nearly as many axes as points, every point is at the same distance.
    """
    size = len(vectors)
    whitened, spreads, _ = np.linalg.svd(vectors - vectors.mean(axis=0), full_matrices=False)
    distinct = int((spreads > 1e-4).sum()) + 1
    if distinct < FEWEST_DISTINCT:
        return None
    dims = min(_MOST_DIMS, distinct // 2)
    observed = np.sort((size - 1) * (whitened[:, :dims] ** 2).sum(axis=1))
    expected = _quantiles(size, dims)
    r2 = np.corrcoef(expected, observed)[0, 1] ** 2 if np.ptp(observed) > 1e-9 else 0.0
    return QuantilePlot(expected, observed, dims, float(r2))


@functools.cache
def gaussian_r2(size: int, dims: int) -> float:
    """The median R² of sets that truly are Gaussian. Few points fall short of 1 even then."""
    draws = np.random.default_rng(0).normal(size=(200, size, dims))
    whitened = np.linalg.svd(draws - draws.mean(axis=1, keepdims=True), full_matrices=False)[0]
    distances = np.sort((whitened**2).sum(axis=2))
    return float(np.median(np.corrcoef(_quantiles(size, dims), distances)[0, 1:] ** 2))


@functools.cache
def _quantiles(size: int, dims: int) -> Floats:
    return np.asarray(chi2.ppf((np.arange(size) + 0.5) / size, dims), dtype=float)
