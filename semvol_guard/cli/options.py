"""Options that several commands take."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import typer

from semvol_guard._errors import InputError

FORMATS = "JSON Lines, JSON, CSV, Excel, Parquet and more, or - for standard input."

ModelOption = Annotated[
    str,
    typer.Option(
        metavar="NAME", help="PROVIDER:MODEL, URL#MODEL, or a Hugging Face ORG/MODEL or folder."
    ),
]
ScorerOption = Annotated[
    str, typer.Option(metavar="NAME", help="default, paper, lexical or semantic_entropy.")
]
EmbedderOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="A sentence-transformers model's name or folder.",
        show_default="MiniLM",
    ),
]
ReviewerOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="A model to make the reviews and source checks that rows lack."
    ),
]
OwnReviewerOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The model that checks an answer against its sources and its samples.",
        show_default="--model",
    ),
]
NoReviewOption = Annotated[
    bool,
    typer.Option("--no-review", help="Use no reviews or source checks: the local score decides."),
]
SamplerOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME",
        help="A model that draws the samples. Repeat it, and they take turns.",
        show_default="--model",
    ),
]
AgainstOption = Annotated[
    Literal["auto", "sources", "samples", "both"],
    typer.Option(help="What answers are checked against, as the guard has it."),
]
MinSamplesOption = Annotated[int, typer.Option(metavar="N", help="The guard's min_samples.")]
MaxSamplesOption = Annotated[int, typer.Option(metavar="N", help="The guard's max_samples.")]
LabelsOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE",
        help="Labels that the report's page saved, or a table of ids and labels. May be repeated.",
    ),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ROLE=NAME",
        help="Your name for a column, as in question=Prompt. May be repeated.",
    ),
]


def named_columns(options: list[str] | None) -> dict[str, str]:
    """The name that --column gives to each role."""
    columns: dict[str, str] = {}
    for option in options or ():
        role, equals, name = option.partition("=")
        if not equals:
            raise InputError(f"--column takes ROLE=NAME, such as question=Prompt, not {option!r}.")
        if columns.setdefault(role, name) != name:
            raise InputError(f"--column gives two names for {role}. Keep one.")
    return columns


def chosen_reviewer(reviewer: str | None, no_review: bool) -> str | Literal[False] | None:
    """The `reviewer` argument that --reviewer and --no-review stand for."""
    if no_review and reviewer is not None:
        raise InputError("--reviewer and --no-review contradict each other. Give one.")
    return False if no_review else reviewer


def check_destination(out: str, files: list[str], example: str) -> None:
    """Raise before any scoring if `out` cannot be written, or would overwrite an input."""
    target = Path(out).expanduser()
    with suppress(OSError):
        if target.is_dir():
            raise InputError(f"--out {out} is a folder. Name a file, such as {example}.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {out}: there is no folder {target.parent}.")
    for file in files:
        with suppress(OSError):
            read = os.fstat(sys.stdin.fileno()) if file == "-" else Path(file).expanduser().stat()
            if os.path.samestat(read, target.stat()):
                raise InputError(f"--out {out} would overwrite the input. Name another file.")
