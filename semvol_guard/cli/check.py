"""`semvol-guard check`."""

from __future__ import annotations

import functools
from typing import Annotated

import typer

from semvol_guard.cli import options
from semvol_guard.cli.console import emit, printable

_OTHER = "The model that the guard will be given as this option, if any."


def command(
    model: options.ModelOption,
    reviewer: Annotated[str | None, typer.Option(metavar="NAME", help=_OTHER)] = None,
    rewriter: Annotated[str | None, typer.Option(metavar="NAME", help=_OTHER)] = None,
    sampler: options.SamplerOption = None,
) -> None:
    """Try your model in about 35 calls, and say whether the guard can work with it."""
    from semvol_guard.diagnosis.trials import check_setup
    from semvol_guard.local.model_names import load_model

    load = functools.cache(load_model)
    report = check_setup(
        load(model),
        reviewer=None if reviewer is None else load(reviewer),
        rewriter=None if rewriter is None else load(rewriter),
        sampler=[load(name) for name in sampler] if sampler else None,
    )
    emit(printable(str(report)))
    raise typer.Exit(0 if report.ok else 1)
