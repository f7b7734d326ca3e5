"""Options that several commands take."""

from __future__ import annotations

from typing import Annotated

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
