"""`semvol-guard record`."""

from __future__ import annotations

from typing import Annotated, Literal

import typer

from semvol_guard.cli import options
from semvol_guard.cli.console import tell
from semvol_guard.scoring.sample_counts import DEFAULT_MAX_SAMPLES


def command(
    questions: Annotated[str, typer.Argument(help=f"A question a line, {options.FORMATS}")],
    model: options.ModelOption,
    out: Annotated[
        str, typer.Option(metavar="FILE", help="The JSON Lines file to write, or to resume.")
    ],
    kind: Annotated[
        Literal["answers", "readings", "expansions"] | None,
        typer.Option(
            help="Answers with samples, the guard's rewrites of each question, or the paper's.",
            show_default="readings if questions are labelled for ambiguity, else answers",
        ),
    ] = None,
    samples: Annotated[
        int, typer.Option(metavar="N", help="Samples or rewrites for each question.")
    ] = DEFAULT_MAX_SAMPLES,
    temperature: Annotated[
        float, typer.Option(metavar="T", help="Of the samples or rewrites.")
    ] = 1.0,
    prompt: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT", help="Your own prompt, with {question} and perhaps {context}."
        ),
    ] = None,
    label: Annotated[
        Literal["rouge", "containment"] | None,
        typer.Option(
            help="An answer is wrong if its ROUGE-L with every reference is below 0.3, or if it "
            "contains none. Changing this labels the file again, with no calls.",
            show_default="the file's rule, else rouge",
        ),
    ] = None,
    limit: Annotated[
        int | None,
        typer.Option(metavar="N", help="Only this many questions, from all over the file."),
    ] = None,
    concurrency: Annotated[int, typer.Option(metavar="N", help="Most calls at once.")] = 8,
    sampler: options.SamplerOption = None,
    reviewer: options.OwnReviewerOption = None,
    no_review: options.NoReviewOption = False,
    column: options.ColumnOption = None,
) -> None:
    """Record a model's answers and samples, to evaluate and calibrate on. Run again to resume."""
    from semvol_guard.cli.progress import shown_progress
    from semvol_guard.recording.recorder import record

    with shown_progress() as on_progress:
        result = record(
            questions,
            model,
            out,
            kind=kind,
            samples=samples,
            temperature=temperature,
            prompt=prompt,
            label=label,
            limit=limit,
            concurrency=concurrency,
            sampler=sampler,
            reviewer=options.chosen_reviewer(reviewer, no_review),
            columns=options.named_columns(column),
            on_progress=on_progress,
        )
    tell(f"{out}: {result.added:,} rows added, {result.kept:,} already there.")
    if result.missing:
        tell(f"{result.missing:,} questions are missing. Run the same command to ask them again.")
        raise typer.Exit(1)
