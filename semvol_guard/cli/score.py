"""`semvol-guard score`."""

from __future__ import annotations

import json
import sys
from typing import Annotated, Any

import typer

from semvol_guard.cli import options
from semvol_guard.cli.console import counted, emit, tell

_UNSCORED: dict[str, Any] = {"kind": None, "reviewed": False, "disputes": (), "against": None}


def command(
    file: Annotated[str, typer.Argument(help=options.FORMATS)],
    scorer: options.ScorerOption = "default",
    embedder: options.EmbedderOption = None,
    samples: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Use only a row's first N samples.")
    ] = None,
    adaptive: Annotated[
        bool, typer.Option("--adaptive", help="Use only the samples that the guard would draw.")
    ] = False,
    calibration: Annotated[
        str | None, typer.Option(metavar="FILE", help="Use its thresholds and add probabilities.")
    ] = None,
    against: options.AgainstOption = "auto",
    reviewer: options.ReviewerOption = None,
    no_review: options.NoReviewOption = False,
    column: options.ColumnOption = None,
) -> None:
    """Score recorded answers or questions, printing one JSON line for each row."""
    from semvol_guard.calibration.file import Calibration
    from semvol_guard.evaluation.row_scoring import RowScorer
    from semvol_guard.files.rows import read_rows
    from semvol_guard.scoring.scorer import Scorer

    built = Scorer(scorer, embedder)
    calibrated = None if calibration is None else Calibration.load(calibration)
    score_row = RowScorer(
        built, samples, adaptive, calibrated, options.chosen_reviewer(reviewer, no_review), against
    )
    if (
        calibrated
        and (calibrated.answers or calibrated.questions)
        and built.adaptive
        and not adaptive
    ):
        tell("A calibration is for the samples that the guard draws. --adaptive uses just those.")
    with counted(
        read_rows(file, options.named_columns(column)), shown=not sys.stdout.isatty()
    ) as rows:
        for score in score_row.each(rows):
            line = {
                "score": score.value if score else None,
                "uncertain": score.uncertain if score else None,
                "samples_used": len(score.samples) if score else 0,
            }
            if calibrated is not None:
                line["probability"] = score.probability if score else None
            found = score.to_dict() if score else _UNSCORED
            line |= {name: found[name] for name in _UNSCORED}
            emit(json.dumps(line))
