"""The labelled rows of each file, and whether there are enough of them to measure on."""

from __future__ import annotations

import logging
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semvol_guard.calibration.doubts import STEADY_OF_A_LABEL
from semvol_guard.calibration.replays import Flags
from semvol_guard.calibration.scored import Kind, meanings
from semvol_guard.evaluation.looks import Look
from semvol_guard.evaluation.methods import drawn
from semvol_guard.evaluation.results import NOUNS
from semvol_guard.files.labels import Labels
from semvol_guard.files.rows import Row, RowSource, read_rows
from semvol_guard.files.unpacking import source_name

logger = logging.getLogger(__name__)

_FEWEST_ROWS = 10
_FEWEST_OF_A_LABEL = 2


class File(NamedTuple):
    """A file's labelled answers and questions, and how many of each kind have no label."""

    name: str
    rows: list[Row]
    unlabelled: Counter[str]

    def of(self, kind: str) -> list[Row]:
        """The labelled rows of one kind: "answers" or "questions"."""
        return [row for row in self.rows if row.kind == kind]

    @property
    def kinds(self) -> list[Kind]:
        """The kinds of row that it has, labelled or not."""
        every: tuple[Kind, ...] = ("answers", "questions")
        return [kind for kind in every if self.unlabelled[kind] or self.of(kind)]


@dataclass(frozen=True)
class Labelled:
    """The labelled rows of one file that one check has scored."""

    source: str
    kind: Kind
    looks: Sequence[Look]
    unlabelled: int

    @property
    def rows(self) -> list[Row]:
        return [look.row for look in self.looks]

    @property
    def labels(self) -> Flags:
        return np.array([row.label == 1 for row in self.rows])

    def warn_if_rough(self) -> None:
        """Warn if the rows differ in their number of samples, or if one label is rare."""
        rows = self.rows
        if self.kind != "sources" and len({len(drawn(row)) for row in rows}) > 1:
            logger.warning(
                "The %s in %s differ in their number of samples. The paper's scale depends on it, "
                "so its figures are not a fair comparison.",
                self.kind,
                self.source,
            )
        if _rarer(rows) < STEADY_OF_A_LABEL:
            counts = _counts(self.source, self.kind, rows)
            logger.warning("%s, so the figures are rough. Label more rows.", counts)


def read_file(source: RowSource, columns: Mapping[str, str] | None, labels: Labels) -> File:
    """Read a file's labelled rows. Tool calls are left out, as they cannot be judged again."""
    name = source_name(source) if isinstance(source, str | os.PathLike) else "the given rows"
    file, calls = File(name, [], Counter()), 0
    for row in labels.join(read_rows(source, columns)):
        if row.label is None:
            # Label files are about answers, so with one, questions do not count as unlabelled.
            wanted = row.kind == "answers" or not labels.paths
            file.unlabelled[row.kind] += wanted and not row.passed_over
        elif row.is_call:
            calls += 1
        else:
            file.rows.append(row)
    if calls:
        logger.warning("Labelled tool calls in %s are left out: %d.", name, calls)
    # A recording is in the order that its calls ended, which must not change the tuning split.
    file.rows.sort(key=_content)
    return file


def too_few(name: str, kind: Kind, rows: Sequence[Row]) -> str:
    """Why these labelled rows are too few to evaluate, or "" if they are enough."""
    if not rows:
        return (
            f"The {NOUNS[kind]} in {name} have no labels. Give --labels FILE, add a 'label' (1 for "
            f"{meanings(kind)[1]}, otherwise 0), name yours with --column label=NAME, or record "
            "questions that have references or an 'ambiguous' field."
        )
    if len(rows) < _FEWEST_ROWS or _rarer(rows) < _FEWEST_OF_A_LABEL:
        return (
            f"{_counts(name, kind, rows)}. Evaluating needs {_FEWEST_ROWS} labelled rows with "
            f"{_FEWEST_OF_A_LABEL} of each label, and a few hundred to be reliable."
        )
    return ""


def _content(row: Row) -> tuple[object, ...]:
    return row.question, row.answer, row.samples, row.rewrites, row.label, row.context_texts


def _rarer(rows: Sequence[Row]) -> int:
    return min(sum(row.label == label for row in rows) for label in (0, 1))


def _counts(name: str, kind: Kind, rows: Sequence[Row]) -> str:
    ones = sum(row.label == 1 for row in rows)
    return (
        f"Of the {NOUNS[kind]} in {name}, {ones} have label 1 ({meanings(kind)[1]}) and "
        f"{len(rows) - ones} label 0"
    )
