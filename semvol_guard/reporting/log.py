"""The requests in a log, each with what became of it."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Literal

from pydantic import ValidationError

from semvol_guard._errors import InputError
from semvol_guard.core.usage import Spending
from semvol_guard.core.verdict import Verdict
from semvol_guard.files import rows, values
from semvol_guard.files.columns import Columns, listed
from semvol_guard.files.labels import Label, Labels, id_of, plain_id
from semvol_guard.files.records import read_records
from semvol_guard.files.unpacking import source_name
from semvol_guard.scoring.result import Score
from semvol_guard.scoring.stored import from_plain

logger = logging.getLogger(__name__)

Ending = Literal["passed", "flagged", "stopped", "unscored", "skipped", "no_verdict"]


@dataclass(frozen=True)
class Entry:
    """One logged request. A row from release 0.1.0 or 0.2.0 has no time, verdict or spending.

    Attributes:
        fields: The whole row, for what only the page shows.
    """

    id: str
    question: str
    answer: str
    time: datetime | None
    verdict: Verdict | None
    spent: tuple[Spending, ...]
    label: Label | None
    fields: Mapping[str, Any]

    @property
    def is_call(self) -> bool:
        """Whether the model's first reply was a tool call."""
        return bool(_nested(self.fields, "tool_calls"))

    @property
    def shadow(self) -> bool:
        """Whether the guard only watched."""
        return values.as_text(self.fields.get("shadow") or "").lower() in ("true", "1", "1.0")

    @property
    def score(self) -> Score | None:
        """The score of the first reply."""
        score = self.verdict.internal if self.verdict else None
        return score if score and math.isfinite(score.value) else None

    @cached_property
    def ending(self) -> Ending:
        """What the guard found, in a word."""
        if self.verdict is None:
            return "no_verdict"
        if self.verdict.route == "skip":
            return "skipped"
        if self.verdict.uncertainty == "external" or (self.score and self.score.uncertain):
            return "stopped" if self.is_call else "flagged"
        return "passed" if self.score else "unscored"

    @property
    def calibrates(self) -> bool:
        """Whether its label would bear on the threshold for answers."""
        return not self.is_call and (self.verdict is None or self.score is not None)


def read_log(paths: Iterable[str | os.PathLike[str]], labels: Labels) -> Iterator[Entry]:
    """Stream the requests of some logs. One that is in several of them comes once."""
    seen: set[str] = set()
    names, repeats, entry = [], 0, None
    for path in paths:
        names.append(source_name(path))
        columns = Columns(rows.ROLES)
        for line, where, fields in read_records(path, columns):
            if values.is_blank(fields.get("answer")) and _nested(fields, "rewrites"):
                continue  # the second row of a request whose question was checked
            entry = _entry(_with_id(fields, line, where, columns), where, labels)
            if entry.verdict and entry.id in seen:
                repeats += 1
                continue
            seen.add(entry.id)
            yield entry
    if entry is None:
        raise InputError(f"There are no requests in {' or '.join(names)}. Is it a guard's log_to?")
    if repeats:
        logger.warning("Rows that repeat an earlier row's id are left out: %s.", f"{repeats:,}")


def _with_id(fields: dict[str, Any], line: int, where: str, columns: Columns) -> dict[str, Any]:
    """The fields, given an id if they lack one. It is made as in `calibrate`, so labels match."""
    if not values.is_blank(fields.get("id")):
        return fields
    row = rows.parse_row(dict(fields), line, where, columns)
    parts = ("question", "answer", "samples", "context", "label")
    return fields | {name: getattr(row, name) for name in parts} | {"id": id_of(row)}


def _entry(fields: dict[str, Any], where: str, labels: Labels) -> Entry:
    if type(version := fields.get("version")) is int and version > rows.VERSION:
        raise InputError(
            f"{where}: the row has format version {version}, and this release reads up to "
            f"{rows.VERSION}. Upgrade semvol-guard."
        )
    if "answer" not in fields:
        raise InputError(
            f"{where}: the field 'answer' is missing (the row has: {listed(fields)}). Give the "
            "file that a guard's log_to names, and give label files as --labels."
        )
    try:
        question, answer = (_text(fields.get(name)) for name in ("question", "answer"))
        stored = _nested(fields, "verdict")
        verdict = Verdict.from_dict(stored) if isinstance(stored, Mapping) else None
        spent = tuple(from_plain(Spending, each) for each in _nested(fields, "spent") or ())
        time = _time(fields.get("time")) if verdict else None
    except (TypeError, ValueError) as error:
        raise InputError(f"{where}: {_damage(error)}") from error
    name = plain_id(fields["id"])
    label = _label(labels.find(name), fields)
    return Entry(name, question, answer, time, verdict, spent, label, fields)


def _damage(error: Exception) -> str:
    cause = error.__cause__ or error
    if isinstance(cause, InputError):
        return str(cause)
    if isinstance(cause, ValidationError):
        first = cause.errors()[0]
        said = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    else:
        said = f"{cause} is missing" if isinstance(cause, KeyError) else str(cause)
    return f"the row is damaged ({said:.200}). Mend or remove it."


def _label(given: Label | None, fields: Mapping[str, Any]) -> Label | None:
    """A file's label, or else one that was written into the row."""
    with suppress(ValueError):
        if (
            not (given and given.votes)
            and (own := values.as_label(fields.get("label"))) is not None
        ):
            return replace(given or Label(), value=own)
    return given


def _time(value: Any) -> datetime | None:
    if values.is_blank(value):
        return None
    time = datetime.fromisoformat(values.as_text(value).strip())
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _text(value: Any) -> str:
    return "" if values.is_missing(value) else values.as_text(value)


def _nested(fields: Mapping[str, Any], name: str) -> Any:
    """A field's list or object, parsed if the log was saved as a table. `None` if it is blank."""
    value = fields.get(name)
    return None if values.is_blank(value) else values.in_cell(value)
