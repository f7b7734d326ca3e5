"""One HTML page that needs no other file: tables, plots and the worst misses."""

from __future__ import annotations

import base64
import io
from collections import Counter
from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from semvol_guard.evaluation import plots
from semvol_guard.evaluation.measuring import Measured
from semvol_guard.evaluation.methods import drawn
from semvol_guard.evaluation.results import Evaluation

_MISSES = 9
_FALSE_ALARMS = 6
_OF_SAMPLES = ("Scores: paper", "Quality against calls", "Gaussian check")


def render(evaluation: Evaluation, findings: Sequence[Measured]) -> str:
    """The page. All text in it is escaped."""
    source = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    page = environment.from_string(source).render(
        evaluation=evaluation, parts=[_part(found) for found in findings]
    )
    return page.encode(errors="replace").decode()


def _part(found: Measured) -> dict[str, Any]:
    result, rows, labels = plots.lead(found), found.data.rows, found.data.labels
    order = np.argsort(result.scores, kind="stable")
    flagged = result.scores > result.threshold
    good, bad = found.section.meanings

    def cases(indices: Any) -> list[dict[str, Any]]:
        return [
            {
                "row": rows[at],
                "score": result.scores[at],
                "found": found.scores[at],
                "used": int(result.used[at]),
                "said": Counter(drawn(rows[at])).most_common(),
            }
            for at in indices
        ]

    missed, alarms = order[(labels & ~flagged)[order]], order[(flagged & ~labels)[order]][::-1]
    return {
        "section": found.section,
        "lead": result,
        "good": good,
        "bad": bad,
        "caught": flagged[labels].mean(),
        "alarmed": flagged[~labels].mean(),
        "figures": _figures(found),
        "misses": cases(missed[:_MISSES]),
        "alarms": cases(alarms[:_FALSE_ALARMS]),
    }


def _figures(found: Measured) -> list[dict[str, str]]:
    first, results = plots.lead(found), found.section.results
    figures: dict[str, tuple[Callable[[Axes, Measured], None], str]] = {
        f"Scores: {first.method}": (
            lambda axes, found: plots.histogram(axes, found, first),
            "Rows to the right of the threshold are flagged.",
        ),
        "Scores: paper": (
            lambda axes, found: plots.histogram(axes, found, results["paper"]),
            "Each repeated sample takes about 23 off the paper's volume.",
        ),
        "ROC": (plots.roc, "Nearer to the top left is better. The dotted line is chance."),
        "Risk against coverage": (
            plots.risk,
            "What gets through as the threshold rises. Lower is better. Colours as for the ROC.",
        ),
        "Reliability": (
            plots.reliability,
            "Probabilities fitted as by calibrate, on other rows. Larger dots hold more rows.",
        ),
        "Quality against calls": (
            plots.cost,
            "A sample is a call, unless the model draws several at once.",
        ),
        "Gaussian check": (
            plots.gaussian,
            "A line for each row. Gaussian embeddings, as the paper assumes, follow the dots.",
        ),
    }
    return [
        {"title": title, "caption": caption, "image": _image(draw, found)}
        for title, (draw, caption) in figures.items()
        if found.section.kind != "sources" or title not in _OF_SAMPLES
    ]


def _image(draw: Callable[[Axes, Measured], None], found: Measured) -> str:
    # Not through pyplot, whose figures and backend belong to the user's program.
    figure = Figure(figsize=(4.6, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    draw(axes, found)
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
