"""`semvol-guard report`."""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from semvol_guard._errors import InputError
from semvol_guard.cli import options
from semvol_guard.cli.console import emit, printable, tell


def command(
    logs: Annotated[
        list[str],
        typer.Argument(help="Files that log_to wrote, perhaps gzipped, or - for standard input."),
    ],
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE.html", help="Also write a page for reading and labelling."),
    ] = None,
    labels: options.LabelsOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not text.")] = False,
) -> None:
    """Say what a guard checked, flagged and stopped, and what that cost."""
    from semvol_guard.files.labels import Labels
    from semvol_guard.files.unpacking import source_name
    from semvol_guard.reporting.log import read_log
    from semvol_guard.reporting.page import Page
    from semvol_guard.reporting.summary import Summary
    from semvol_guard.reporting.text import as_text

    if out is not None:
        # This also keeps `--out *.jsonl` from writing over a log.
        if Path(out).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--out {out} must end in .html, as in traffic.html.")
        options.check_destination(out, [*logs, *(labels or ())], "traffic.html")
    given, summary, page = Labels(labels or ()), Summary(), Page()
    for entry in read_log(logs, given):
        summary.add(entry)
        if out:
            page.add(entry)
    given.warn_of_strays()
    figures = summary.to_dict()
    if out:
        _write_privately(out, page.render(figures, [*map(source_name, logs)]))
    emit(json.dumps(figures, indent=2) if as_json else printable(as_text(figures)))
    if out:
        tell(
            f"Wrote {out}, with {page.cases:,} of {figures['requests']:,} requests as cases. "
            "It holds your users' words, so share it with care."
        )


def _write_privately(out: str, text: str) -> None:
    """Write the page. A new file can be read only by its owner, as the log can."""
    from semvol_guard.calibration.atomic import write_atomically

    with suppress(OSError):  # the file exists, or else the write below fails and says why
        Path(out).expanduser().touch(0o600, exist_ok=False)
    write_atomically(out, text)
