"""`semvol-guard calibrate`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from semvol_guard.cli import options
from semvol_guard.cli.console import counted, emit, tell
from semvol_guard.scoring.sample_counts import DEFAULT_MAX_SAMPLES, DEFAULT_MIN_SAMPLES

if TYPE_CHECKING:
    from semvol_guard.calibration.file import CheckCalibration

_RULES = {
    "f1": "the best F1",
    "accuracy": "the best accuracy",
    "median": "the median score",
    "flag_rate": "flags at most {flag_rate:.1%}",
    "max_error": "at most {max_error:.1%} of what passes is wrong, {confidence:.0%} confidence",
    "default": "the default, as these rows could not set one",
}


def command(
    files: Annotated[list[str], typer.Argument(help=options.FORMATS)],
    out: Annotated[str, typer.Option(metavar="FILE", help="The calibration file to write.")],
    labels: options.LabelsOption = None,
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
    min_samples: options.MinSamplesOption = DEFAULT_MIN_SAMPLES,
    max_samples: options.MaxSamplesOption = DEFAULT_MAX_SAMPLES,
    against: options.AgainstOption = "auto",
    reviewer: options.ReviewerOption = None,
    no_review: options.NoReviewOption = False,
    column: options.ColumnOption = None,
) -> None:
    """Choose the guard's thresholds and fit its probabilities on recorded rows."""
    from semvol_guard.evaluation.calibrating import calibrate
    from semvol_guard.files.rows import read_rows

    options.check_destination(out, [*files, *(labels or ())], "calibration.json")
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
            against=against,
            labels=labels,
            reviewer=options.chosen_reviewer(reviewer, no_review),
        )
    calibration.save(out)
    if calibration.answers is not None:
        emit("\n".join(_summary(calibration.answers, "Answers", "wrong", "samples")))
    if calibration.sources is not None:
        emit("\n".join(_summary(calibration.sources, "Sources", "wrong")))
    if calibration.questions is not None:
        emit("\n".join(_summary(calibration.questions, "Questions", "ambiguous", "rewrites")))
    own = f", embedder={embedder!r}" if embedder else ""
    own += f", against={against!r}" if against in ("sources", "both") else ""
    tell(f"Wrote {out}. Use it as guard(model, calibration={out!r}{own}).")
    if calibration.reviewed or calibration.sources:
        tell(
            "It holds for the model that reviewed these rows. If that was another, pass reviewer=."
        )
    if calibration.answers and not calibration.reviewed and scorer == "default" and not no_review:
        tell("No row has a usable review, so that guard makes none. --reviewer MODEL adds them.")


def _summary(part: CheckCalibration, title: str, fault: str, texts: str = "") -> Iterator[str]:
    report = part.report
    rule = _RULES[report["rule"]].format(**report)
    rule += ", over both checks together" * report.get("shared", False)
    lines = {"threshold": f"{part.threshold:.4g} ({rule})"}
    if "rows" not in report:
        yield f"{title}: every answer was left to samples"
        yield f"  threshold    {lines['threshold']}"
        return
    lines["flagged"] = f"{report['flagged']:.1%} of the rows"
    if texts:
        lines[texts] = f"{report['mean_samples']:.1f} on average"
    if report["labelled"]:
        ones, default = report["positives"], report["rule"] != "default" and report["at_default"]
        for name, key, total in (
            ("caught", "caught", f"{ones:,} {fault}"),
            ("false alarms", "false_alarms", f"the other {report['labelled'] - ones:,}"),
        ):
            lines[name] = f"{report[key]:,} of {total}"
            lines[name] += f" (at the default: {default[key]:,})" if default else ""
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
