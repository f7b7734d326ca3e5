"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from semvol_guard.cli.console import tell
from semvol_guard.core.progress import OnProgress

_SECONDS_BETWEEN_LINES = 15


@contextmanager
def shown_progress() -> Iterator[OnProgress]:
    """A function to pass as `on_progress`."""
    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task("")
    on_terminal, last = sys.stderr.isatty(), 0.0

    def show(what: str, done: int, total: int) -> None:
        nonlocal last
        if done == 0:
            tell(what)
            last = time.monotonic()
        if on_terminal:
            if done == 0:
                bar.reset(task, total=total)
                bar.start()
            bar.update(task, completed=done)
        elif time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            tell(f"  {done:,} of {total:,}")
            last = time.monotonic()

    try:
        yield show
    finally:
        if on_terminal:
            bar.stop()
