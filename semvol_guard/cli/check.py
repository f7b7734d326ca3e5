"""`semvol-guard check`."""

from __future__ import annotations

from typing import Annotated

import typer

from semvol_guard.cli.console import emit, printable

_OTHER = "The model that the guard will be given as this option, if any."


def command(
    model: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="PROVIDER:MODEL, URL#MODEL, or a Hugging Face ORG/MODEL or folder."
        ),
    ],
    reviewer: Annotated[str | None, typer.Option(metavar="NAME", help=_OTHER)] = None,
    rewriter: Annotated[str | None, typer.Option(metavar="NAME", help=_OTHER)] = None,
) -> None:
    """Try your model in about 30 calls, and say whether the guard can work with it."""
    from semvol_guard.diagnosis.trials import check_setup
    from semvol_guard.local.model_names import load_model

    report = check_setup(
        load_model(model),
        reviewer=None if reviewer is None else load_model(reviewer),
        rewriter=None if rewriter is None else load_model(rewriter),
    )
    emit(printable(str(report)))
    raise typer.Exit(0 if report.ok else 1)
