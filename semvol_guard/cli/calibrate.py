"""`semvol-guard calibrate`."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from semvol_guard._errors import InputError
from semvol_guard.cli import options
from semvol_guard.cli.console import counted, emit, tell

if TYPE_CHECKING:
    from semvol_guard.calibration.file import Part

_RULES = {
    "f1": "the best F1",
    "accuracy": "the best accuracy",
    "median": "the median score",
    "flag_rate": "flags at most {flag_rate:.1%}",
    "max_error": "at most {max_error:.1%} of what passes is wrong, {confidence:.0%} confidence",
}


def command(
    files: Annotated[list[str], typer.Argument(help=options.FORMATS)],
    out: Annotated[str, typer.Option(metavar="FILE", help="The calibration file to write.")],
    target: Annotated[
        Literal["f1", "accuracy", "median"] | None,
        typer.Option(
            help="What to choose thresholds for.", show_default="f1 if labelled, else median"
        ),
    ] = None,
    flag_rate: Annotated[
        float | None, typer.Option(metavar="R", help="Flag at most this share, such as 0.2.")
    ] = None,
    max_error: Annotated[
        float | None,
        typer.Option(
            metavar="R",
            help="With 90% confidence, at most this share of passed answers is wrong.",
        ),
    ] = None,
    scorer: options.ScorerOption = "default",
    embedder: options.EmbedderOption = None,
    min_samples: Annotated[int, typer.Option(metavar="N", help="The guard's min_samples.")] = 3,
    max_samples: Annotated[int, typer.Option(metavar="N", help="The guard's max_samples.")] = 20,
    reviewer: options.ReviewerOption = None,
    no_review: options.NoReviewOption = False,
    column: options.ColumnOption = None,
) -> None:
    """Choose the guard's thresholds and fit its probabilities on recorded rows."""
    from semvol_guard.evaluation.calibrating import calibrate
    from semvol_guard.files.rows import read_rows

    _check_destination(out, files)
    columns = options.named_columns(column)
    with counted(row for file in files for row in read_rows(file, columns)) as rows:
        calibration = calibrate(
            rows,
            target=target,
            flag_rate=flag_rate,
            max_error=max_error,
            scorer=scorer,
            embedder=embedder,
            min_samples=min_samples,
            max_samples=max_samples,
            reviewer=options.chosen_reviewer(reviewer, no_review),
        )
    calibration.save(out)
    if calibration.answers is not None:
        emit("\n".join(_summary(calibration.answers, "Answers", "wrong", "samples")))
    if calibration.questions is not None:
        emit("\n".join(_summary(calibration.questions, "Questions", "ambiguous", "rewrites")))
    own = f", embedder={embedder!r}" if embedder else ""
    tell(f"Wrote {out}. Use it as guard(model, calibration={out!r}{own}).")
    if calibration.reviewed:
        tell("It is for reviewed answers. If another model reviewed them, pass that as reviewer=.")
    elif calibration.answers is not None and scorer == "default" and not no_review:
        tell("No row has a usable review, so that guard makes none. --reviewer MODEL adds them.")


def _check_destination(out: str, files: list[str]) -> None:
    """Refuse now what could not be written, or must not be, after all the scoring."""
    target = Path(out).expanduser()
    with suppress(OSError):
        if target.is_dir():
            raise InputError(f"--out {out} is a folder. Name a file, such as calibration.json.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {out}: there is no folder {target.parent}.")
    for file in files:
        with suppress(OSError):
            read = os.fstat(sys.stdin.fileno()) if file == "-" else Path(file).expanduser().stat()
            if os.path.samestat(read, target.stat()):
                raise InputError(f"--out {out} would overwrite the input. Name another file.")


def _summary(part: Part, title: str, fault: str, texts: str) -> Iterator[str]:
    report = part.report
    lines = {
        "threshold": f"{part.threshold:.4g} ({_RULES[report['rule']].format(**report)})",
        "flagged": f"{report['flagged']:.1%} of the rows",
        texts: f"{report['mean_samples']:.1f} on average",
    }
    if report["labelled"]:
        lines["accuracy"] = f"{report['accuracy']:.3f}"
        lines["F1"] = f"{report['f1']:.3f} (flagging everything: {report['f1_flagging_all']:.3f})"
        if report["error_when_passed"] is not None:
            lines[fault] = (
                f"{report['error_when_passed']:.1%} of those that pass, "
                f"{report['positives'] / report['labelled']:.1%} of all"
            )
    if part.curve is not None:
        lines["probability"] = (
            f"{type(part.curve).__name__}, cross-validated calibration error "
            f"{report['calibration_error']:.3f}"
        )
    yield f"{title}: {report['rows']:,} rows, {report['labelled']:,} labelled"
    yield from (f"  {name:<13}{text}" for name, text in lines.items())
