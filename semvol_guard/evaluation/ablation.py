"""Ablations: the scorers run with other numbers of samples, dimensions and embedders."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from semvol_guard.evaluation.methods import drawn, own_score, paper_score
from semvol_guard.files.rows import Row
from semvol_guard.scoring.scorer import Scorer

EMBEDDERS = ("sentence-transformers/all-MiniLM-L12-v2", "sentence-transformers/all-mpnet-base-v2")
_COUNTS = (2, 3, 5, 10, 20)
_DIMS = (1, 2, 5, 10, 20)

Variants = dict[tuple[str, str, int | str], Callable[[Row], float]]
"""Functions that score a row, keyed by the scorer's name, the setting changed and its value."""


def by_samples(scorer: Scorer, rows: Sequence[Row]) -> Variants:
    """Variants of this scorer and the paper's that use only the first n samples."""
    return {
        (name, "n", n): partial(score, scorer, n=n)
        for n in _up_to_all(_COUNTS, rows)
        for name, score in _scorers(scorer).items()
    }


def by_dimensions(scorer: Scorer, rows: Sequence[Row]) -> Variants:
    """Variants of the paper's scorer with d principal axes, up to the number of samples."""
    return {
        ("paper", "d", d): partial(paper_score, scorer, dims=d) for d in _up_to_all(_DIMS, rows)
    }


def by_embedder(scorer: Scorer) -> Variants:
    """Variants of this scorer and the paper's that use this scorer's embedder."""
    return {
        (name, "embedder", scorer.embedder.name): partial(score, scorer)
        for name, score in _scorers(scorer).items()
    }


def _scorers(scorer: Scorer) -> dict[str, Callable[..., float]]:
    return {scorer.name: own_score, "paper": paper_score}


def _up_to_all(values: Sequence[int], rows: Sequence[Row]) -> list[int]:
    most = max(len(drawn(row)) for row in rows)
    return [*(value for value in values if value < most), most]
