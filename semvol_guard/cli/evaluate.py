"""`semvol-guard evaluate`."""

from __future__ import annotations

import json
from typing import Annotated, Literal

import typer

from semvol_guard.cli import options
from semvol_guard.cli.console import emit, printable, tell
from semvol_guard.scoring.sample_counts import DEFAULT_MAX_SAMPLES, DEFAULT_MIN_SAMPLES


def command(
    files: Annotated[list[str], typer.Argument(help="Recordings or logs, with labels.")],
    labels: options.LabelsOption = None,
    calibration: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also say what a guard with it flags.")
    ] = None,
    min_caught: Annotated[
        float | None,
        typer.Option(metavar="R", help="Exit with 1 if a lower share of wrong answers is caught."),
    ] = None,
    max_flagged: Annotated[
        float | None,
        typer.Option(metavar="R", help="Exit with 1 if a higher share of right ones is flagged."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not tables.")] = False,
    report: Annotated[
        str | None,
        typer.Option(metavar="FILE.html", help="Write an HTML page of plots and misses here."),
    ] = None,
    nli: Annotated[
        bool, typer.Option("--nli", help="Also run semantic entropy: seconds a row on a CPU.")
    ] = False,
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Also ask this model, for p(True) and directly."),
    ] = None,
    concurrency: Annotated[
        int, typer.Option(metavar="N", help="Most calls at once to the model.")
    ] = 8,
    ablate: Annotated[
        bool, typer.Option("--ablate", help="Also vary the samples, dimensions and embedder.")
    ] = False,
    ablate_embedder: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="An embedder to try; may be repeated. Implies --ablate.",
            show_default="all-MiniLM-L12-v2 and all-mpnet-base-v2",
        ),
    ] = None,
    target: Annotated[
        Literal["f1", "accuracy"], typer.Option(help="What the thresholds are chosen for.")
    ] = "f1",
    scorer: options.ScorerOption = "default",
    embedder: options.EmbedderOption = None,
    min_samples: options.MinSamplesOption = DEFAULT_MIN_SAMPLES,
    max_samples: options.MaxSamplesOption = DEFAULT_MAX_SAMPLES,
    against: options.AgainstOption = "auto",
    reviewer: options.ReviewerOption = None,
    no_review: options.NoReviewOption = False,
    column: options.ColumnOption = None,
) -> None:
    """Measure how well wrong answers and ambiguous questions are found, beside the baselines."""
    from semvol_guard.cli.progress import shown_progress
    from semvol_guard.evaluation.ablation import EMBEDDERS
    from semvol_guard.evaluation.evaluating import evaluate

    with shown_progress() as on_progress:
        evaluation = evaluate(
            *files,
            scorer=scorer,
            embedder=embedder,
            min_samples=min_samples,
            max_samples=max_samples,
            target=target,
            nli=nli,
            model=model,
            concurrency=concurrency,
            ablate=ablate or bool(ablate_embedder),
            ablate_embedders=ablate_embedder or EMBEDDERS,
            report=report,
            against=against,
            labels=labels,
            calibration=calibration,
            min_caught=min_caught,
            max_flagged=max_flagged,
            reviewer=options.chosen_reviewer(reviewer, no_review),
            columns=options.named_columns(column),
            on_progress=on_progress,
        )
    emit(json.dumps(evaluation.to_dict(), indent=2) if as_json else printable(str(evaluation)))
    if report:
        tell(f"Wrote {report}.")
    if evaluation.gate and not evaluation.gate.passed:
        raise typer.Exit(1)
