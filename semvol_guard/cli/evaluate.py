"""`semvol-guard evaluate`."""

from __future__ import annotations

import json
from typing import Annotated, Literal

import typer

from semvol_guard.cli import options
from semvol_guard.cli.console import emit, printable, tell


def command(
    files: Annotated[list[str], typer.Argument(help="Labelled rows, as `record` writes them.")],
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
    min_samples: Annotated[int, typer.Option(metavar="N", help="As the guard has it.")] = 3,
    max_samples: Annotated[int, typer.Option(metavar="N", help="As the guard has it.")] = 20,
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
            reviewer=options.chosen_reviewer(reviewer, no_review),
            columns=options.named_columns(column),
            on_progress=on_progress,
        )
    emit(json.dumps(evaluation.to_dict(), indent=2) if as_json else printable(str(evaluation)))
    if report:
        tell(f"Wrote {report}.")
