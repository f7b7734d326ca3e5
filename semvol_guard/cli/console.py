"""Results on standard output and messages on standard error, shared by the commands."""

from __future__ import annotations

import logging
import os
import re
import sys
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import TypeVar

import typer

from semvol_guard._errors import InputError

T = TypeVar("T")

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """The text with the characters that would command a terminal spelt out."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def tell(message: str) -> None:
    """Write a line to standard error, as text and never as markup."""
    sys.stderr.write(printable(message) + "\n")


def emit(line: str) -> None:
    """Write a line to standard output at once. A closed pipe, as with `head`, ends the command."""
    try:
        sys.stdout.write(line + "\n")
        sys.stdout.flush()
    except OSError as error:
        # Otherwise Python fails again on what is left in the buffer, as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise typer.Exit(0) from None
        raise InputError(f"Cannot write the results: {error.strerror}.") from error


@contextmanager
def counted(rows: Iterable[T], shown: bool = True) -> Iterator[Iterable[T]]:
    """The rows, with a running count on a terminal. There is no bar, as a stream has no total."""
    if shown and sys.stderr.isatty():
        with closing(_counting(rows)) as counting:
            yield counting
    else:
        yield rows


def _counting(rows: Iterable[T]) -> Generator[T, None, None]:
    from rich.console import Console
    from rich.live import Live

    with Live(console=Console(stderr=True), transient=True, redirect_stdout=False) as live:
        for count, row in enumerate(rows):
            live.update(f"{count:,} rows scored")
            yield row


class WarningHandler(logging.Handler):
    """Shows the library's warnings in one line each, without tracebacks."""

    def emit(self, record: logging.LogRecord) -> None:
        tell(f"Warning: {record.getMessage()}")
