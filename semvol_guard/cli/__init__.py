"""Internal: the `semvol-guard` command.

Each command's module imports what is heavy inside its function, so that `--help` is quick.
"""

from __future__ import annotations

import logging
import sys
from collections.abc import Sequence

import typer

from semvol_guard._errors import SemvolError
from semvol_guard.cli import ask, calibrate, check, demo, evaluate, record, report, score
from semvol_guard.cli.console import WarningHandler, tell

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback()
def _root() -> None:
    """Notice when a language model is guessing."""


app.command("demo")(demo.command)
app.command("ask")(ask.command)
app.command("check")(check.command)
app.command("record")(record.command)
app.command("score")(score.command)
app.command("report")(report.command)
app.command("calibrate")(calibrate.command)
app.command("evaluate")(evaluate.command)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit. Bad input gives a message and the status 2."""
    logger, handler = logging.getLogger("semvol_guard"), WarningHandler(logging.WARNING)
    logger.addHandler(handler)
    try:
        app(arguments, prog_name="semvol-guard")
    except SemvolError as error:
        tell(f"Error: {error}")
        sys.exit(2)
    finally:
        logger.removeHandler(handler)
