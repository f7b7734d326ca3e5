"""Label files, which say by a row's id whether its answer is right or wrong."""

from __future__ import annotations

import hashlib
import json
import logging
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from semvol_guard._errors import InputError
from semvol_guard.files.columns import Columns, Roles, listed
from semvol_guard.files.records import read_records
from semvol_guard.files.rows import Row
from semvol_guard.files.unpacking import source_name
from semvol_guard.files.values import as_label, as_text, is_blank

logger = logging.getLogger(__name__)

VERSION = 1
WORDS = {0: "right", 1: "wrong", None: "skip"}
"""How the report's page writes each label."""

_ROLES: Roles = {
    # Beside the guard's id, a plain "id" is likely the table's own.
    "id": ("(semvol|verdict)_?id", "id", "(request|case|row)_?id"),
    # Only names that leave no doubt of what a 1 means.
    "label": (
        "label",
        "labels|(.+_)?1_(wrong|incorrect|right|correct)(_.+)?",
        "((is|answer|response)_)?(correct|wrong)(_y_n|_yes_no)?",
    ),
    "note": ("note", "notes|comments?"),
    "random": ("random",),
}
_MOST_NAMED = 10

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


@dataclass(frozen=True)
class Label:
    """What one or more people said of an answer.

    Attributes:
        value: 1 for wrong and 0 for right. `None` if it was skipped, or if they disagree.
        random: Whether it came from the report's random queue. `None` if no file says.
        skipped: Someone looked at it, and could not tell.
        votes: Each file that labels it, with its label.
    """

    value: int | None = None
    note: str = ""
    random: bool | None = None
    skipped: bool = False
    votes: tuple[tuple[str, int], ...] = ()

    @property
    def conflict(self) -> bool:
        """Whether it is labelled both right and wrong."""
        return len({value for _, value in self.votes}) > 1


class Labels:
    """The labels of several files, merged. Conflicts are named in a warning as they are read.

    Pass each log's rows through `join`, and call `warn_of_strays` after the last.
    """

    def __init__(self, paths: Paths = ()) -> None:
        self._labels: dict[str, Label] = {}
        self._found: set[str] = set()
        self.paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
        for path in self.paths:
            for name, label in _read(path):
                earlier = self._labels.get(name)
                self._labels[name] = _merged(earlier, label) if earlier else label
        if conflicts := [(name, each) for name, each in self._labels.items() if each.conflict]:
            logger.warning(
                "The labels of %s conflict, and are left out: %s. Settle them in the page of "
                "`semvol-guard report`, given the same --labels.",
                _count(len(conflicts)),
                _some([f"{name} ({_votes(each)})" for name, each in conflicts]),
            )

    def find(self, row_id: str) -> Label | None:
        """The label of the row with this id, if a file has one."""
        if label := self._labels.get(row_id):
            self._found.add(row_id)
        return label

    def join(self, rows: Iterable[Row], *, fair: bool = False) -> Iterator[Row]:
        """The rows, with the files' labels in place of their own. A question's row gets none.

        With `fair`, a label that is known not to come from the random queue is left out.
        """
        picked = 0
        for row in rows:
            label = self.find(id_of(row)) if self._labels and row.kind == "answers" else None
            if label is None or not label.votes:
                yield row
                continue
            left_out = fair and label.random is False
            picked += left_out
            yield replace(row, label=None if left_out else label.value)
        if picked:
            logger.warning(
                "The labels of %s are left out: a fair sample is needed, and they were not given "
                "in the report's random queue.",
                _count(picked),
            )

    def warn_of_strays(self) -> None:
        """Warn of labelled ids that matched none of the rows read."""
        labelled = (name for name, label in self._labels.items() if label.votes)
        if strays := [name for name in labelled if name not in self._found]:
            logger.warning(
                "The labels of %s fit no row that was read: %s. Are they for another log?",
                _count(len(strays), "id"),
                _some(strays),
            )


def id_of(row: Row) -> str:
    """A row's id. A row with none, as in older logs, gets a hash of its texts."""
    if not is_blank(own := row.extra.get("id")):
        return plain_id(own)
    # Whitespace is normalised, since a spreadsheet changes line ends and outer spaces.
    texts = [" ".join(text.split()) for text in (row.question, row.answer, *row.context_texts)]
    return "row-" + hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:20]


def plain_id(value: Any) -> str:
    """An id as a text, with "7.0" read as "7": a data frame with a gap turns ids into floats."""
    return re.sub(r"^(\d+)\.0$", r"\1", as_text(value).strip())


class _LabelColumns(Columns):
    def candidates(self, role: str, names: Iterable[str]) -> list[str]:
        """Give the id columns for "question", since JSON layouts are recognised by that role."""
        return super().candidates("id" if role == "question" else role, names)


def _read(path: str | os.PathLike[str]) -> Iterator[tuple[str, Label]]:
    source, columns = source_name(path), _LabelColumns(_ROLES)
    names: dict[str, None] = {}
    for _, where, fields in read_records(path, columns):
        names |= dict.fromkeys(fields)
        chosen = columns.choose(fields, where)
        cells = {role: fields[name] for role, name in chosen.items() if not is_blank(fields[name])}
        # A row with rewrites is skipped: in a log labelled in place, its label is the question's.
        if cells.keys().isdisjoint(("label", "note")) or not is_blank(fields.get("rewrites")):
            continue
        if "id" not in cells:
            raise InputError(
                f"{where}: the field 'id' is missing or empty (the row has: {listed(fields)}). "
                "A label needs the id of its row in the log."
            )
        _check_version(fields.get("version"), where)
        yield plain_id(cells["id"]), _label(cells, chosen.get("label", ""), source, where)
    if not columns.candidates("label", names):
        raise InputError(
            f"{source} has no labels (it has: {listed(names)}). A label file needs the columns "
            "'id' and 'label', where a label is right, wrong or skip."
        )


def _label(cells: dict[str, Any], column: str, source: str, where: str) -> Label:
    skipped = str(cells.get("label")).strip().casefold() in (WORDS[None], "skipped")
    try:
        value = None if skipped else as_label(cells.get("label"), column)
    except ValueError:
        raise InputError(
            f"{where}: the field '{column}' must be right, wrong, skip, 1, 0 or empty, "
            f"not {cells['label']!r:.60}."
        ) from None
    try:
        random = as_label(cells.get("random"))
    except ValueError:  # a table's own column of that name
        random = None
    return Label(
        value=value,
        note=as_text(cells.get("note", "")),
        random=None if random is None else bool(random),
        skipped=skipped,
        votes=() if value is None else ((source, value),),
    )


def _merged(one: Label, other: Label) -> Label:
    votes = tuple(dict.fromkeys((*one.votes, *other.votes)))
    values = {value for _, value in votes}
    said = [each.random for each in (one, other) if each.random is not None]
    # A file saved from a page repeats the notes that the page was given.
    lines = dict.fromkeys(line for each in (one, other) for line in each.note.splitlines())
    return Label(
        value=values.pop() if len(values) == 1 else None,
        note="\n".join(lines),
        random=any(said) if said else None,
        skipped=not votes and (one.skipped or other.skipped),
        votes=votes,
    )


def _check_version(version: Any, where: str) -> None:
    if type(version) is int and version > VERSION:
        raise InputError(
            f"{where}: these labels have format version {version}, and this release reads up to "
            f"{VERSION}. Upgrade semvol-guard."
        )


def _votes(label: Label) -> str:
    return ", ".join(f"{WORDS[value]} in {source}" for source, value in label.votes)


def _count(number: int, noun: str = "row") -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _some(items: list[str]) -> str:
    more = len(items) - _MOST_NAMED
    return "; ".join(items[:_MOST_NAMED]) + f"; and {more:,} more" * (more > 0)
