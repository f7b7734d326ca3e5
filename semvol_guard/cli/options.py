"""Options that several commands take."""

from __future__ import annotations

from typing import Annotated, Literal

import typer

from semvol_guard._errors import InputError

FORMATS = "JSON Lines, JSON, CSV, Excel, Parquet and more, or - for standard input."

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
    typer.Option(metavar="NAME", help="A model to make the reviews that rows lack."),
]
OwnReviewerOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The model that finds where an answer and its samples conflict.",
        show_default="--model",
    ),
]
NoReviewOption = Annotated[
    bool, typer.Option("--no-review", help="Use no reviews: the local score alone decides.")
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
    """The two flags as the functions' `reviewer`."""
    if no_review and reviewer is not None:
        raise InputError("--reviewer and --no-review contradict each other. Give one.")
    return False if no_review else reviewer
