"""The report's plots. Each draws on the axes that it is given."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.metrics import roc_curve

from semvol_guard.calibration.probabilities import fit_probability
from semvol_guard.calibration.replays import Floats
from semvol_guard.evaluation.gaussian import FEWEST_DISTINCT
from semvol_guard.evaluation.measuring import Measured
from semvol_guard.evaluation.methods import FLAG_EVERYTHING
from semvol_guard.evaluation.metrics import risk_coverage
from semvol_guard.evaluation.results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart, and three more.
_BLUE, _RED, _GREY = "#0072b2", "#d55e00", "#888888"
_COLOURS = (
    _BLUE,
    "#56b4e9",
    _RED,
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#000000",
    "#7b5e3b",
    "#6a3d9a",
    _GREY,
)
_MOST_POINTS = 400
_MOST_SETS = 100


def lead(found: Measured) -> Result:
    """The result that the plots are about: the scorer as the guard would run it."""
    return next(iter(found.section.results.values()))


def histogram(axes: Axes, found: Measured, result: Result) -> None:
    """A method's scores by label."""
    edges = np.histogram_bin_edges(result.scores, 25).tolist()
    for label, (name, colour) in enumerate(zip(found.section.meanings, (_BLUE, _RED), strict=True)):
        scores = result.scores[found.data.labels == label]
        shares = np.full(len(scores), 1 / len(scores))
        axes.hist(scores, edges, weights=shares, color=colour, alpha=0.6, label=name)
    axes.axvline(result.threshold, color="black", linestyle="--", linewidth=1, label="threshold")
    axes.set(xlabel="score", ylabel="share of the label's rows")
    axes.legend()


def roc(axes: Axes, found: Measured) -> None:
    """Each method's ROC curve."""
    for result, style in _curves(found):
        false_alarms, caught, _ = roc_curve(found.data.labels, result.scores)
        axes.plot(*_thinned(false_alarms, caught), label=result.method, **style)
    axes.plot([0, 1], [0, 1], ":", color=_GREY)
    good, bad = found.section.meanings
    axes.set(xlabel=f"share of {good} ones flagged", ylabel=f"share of {bad} ones flagged")
    axes.legend(fontsize="x-small", loc="lower right")


def risk(axes: Axes, found: Measured) -> None:
    """Each method's risk against coverage."""
    labels = found.data.labels
    for result, style in _curves(found):
        passed, errors = risk_coverage(result.scores, labels)
        # The error among a handful of rows is noise that would set the scale.
        shown = passed >= 0.05
        axes.plot(*_thinned(passed[shown], errors[shown]), **style)
    axes.axhline(float(labels.mean()), color=_GREY, linestyle=":", label="no guard")
    axes.set(
        xlabel="share that passes", ylabel=f"share of those that is {found.section.meanings[1]}"
    )
    axes.set(xlim=(0, 1), ylim=(0, None))
    axes.legend()


def reliability(axes: Axes, found: Measured) -> None:
    """Cross-validated probabilities against what was observed."""
    labels = found.data.labels
    fit = fit_probability(lead(found).scores, labels)
    bins = np.minimum((fit.held_out * 10).astype(int), 9)
    members = [bins == index for index in np.unique(bins)]
    said = [fit.held_out[rows].mean() for rows in members]
    seen = [labels[rows].mean() for rows in members]
    axes.plot([0, 1], [0, 1], ":", color=_GREY)
    axes.scatter(said, seen, [10 + 400 * rows.mean() for rows in members], color=_BLUE, alpha=0.8)
    axes.set(xlabel=f"probability of being {found.section.meanings[1]}", ylabel="observed share")
    _note(axes, f"calibration error {fit.calibration_error:.3f}")


def cost(axes: Axes, found: Measured) -> None:
    """AUROC against the number of samples."""
    scorers = dict.fromkeys(point.scorer for point in found.by_samples)
    for scorer in scorers:
        points = [point for point in found.by_samples if point.scorer == scorer]
        counts, colour = [int(p.value) for p in points], _RED if scorer == "paper" else _BLUE
        axes.plot(counts, [p.auroc for p in points], "o-", color=colour, label=scorer)
        axes.set_xticks(counts)
    first = lead(found)
    axes.plot(first.samples, first.auroc, "*", color="black", markersize=12, label=first.method)
    axes.set(xlabel="samples for each row", ylabel="AUROC")
    axes.legend()


def gaussian(axes: Axes, found: Measured) -> None:
    """Mahalanobis distances against χ² quantiles, a line for each row."""
    axes.set(xlabel="χ² quantile", ylabel="squared Mahalanobis distance")
    check = found.section.gaussian
    if check is None:
        _note(axes, f"No row has {FEWEST_DISTINCT} distinct texts.")
        return
    for plot in found.quantile_plots[:_MOST_SETS]:
        axes.plot(plot.expected, plot.observed, color=_BLUE, alpha=0.2, linewidth=0.8)
    axes.axline((0, 0), slope=1, color="black", linestyle=":")
    axes.set_ylim(0, axes.get_ylim()[1] * 1.2)
    _note(
        axes,
        f"median R² {check.r2:.2f} over {check.rows:,} rows\n"
        f"true Gaussians: {check.r2_if_gaussian:.2f}",
    )


def _curves(found: Measured) -> list[tuple[Result, dict[str, Any]]]:
    first, *rest = found.section.results.values()
    # The calibrated guard's curve all but repeats the first.
    others = [r for r in rest if r.method != FLAG_EVERYTHING and "calibrated" not in r.method]
    return [(first, {"color": _BLUE, "linewidth": 2.5, "zorder": 3})] + [
        (result, {"color": colour, "linewidth": 1})
        for result, colour in zip(others, cycle(_COLOURS[1:]))
    ]


def _thinned(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    kept = np.unique(np.linspace(0, len(x) - 1, _MOST_POINTS).round().astype(int))
    return x[kept], y[kept]


def _note(axes: Axes, text: str) -> None:
    axes.text(0.03, 0.97, text, transform=axes.transAxes, verticalalignment="top")
