"""Resumes a recording that already has rows."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, get_args

from semvol_guard._errors import ConfigurationError
from semvol_guard.files.journal import Journal
from semvol_guard.files.questions import QuestionRow
from semvol_guard.recording.labelling import Rule, label_answer

logger = logging.getLogger(__name__)

RecordingKind = Literal["answers", "readings", "expansions"]


@dataclass(frozen=True)
class Settings:
    """The settings that all rows of a recording must share, to be one experiment."""

    model: str
    kind: RecordingKind
    samples: int
    temperature: float
    prompt: str | None
    reviewer: str | None
    samplers: list[str] | None


def began_unreviewed(journal: Journal) -> bool:
    """Whether the recording has rows, and they were made with no reviewer."""
    first = next(journal.rows(), None)
    return first is not None and "reviewer" not in _stored(first)


def resume(
    journal: Journal,
    settings: Settings,
    rule: Rule | None,
    asked: Mapping[str, QuestionRow],
    name: str,
) -> tuple[set[str], Rule]:
    """Check and relabel the existing rows. Returns their ids, and the rule to label by."""
    done, rules, strays, corrected = set(), set(), set(), 0
    for row in journal.rows():
        earlier = _stored(row)
        changes = [
            f"{option} {earlier.get(option)!r}, not {value!r}"
            for option, value in asdict(settings).items()
            if earlier.get(option) != value
        ]
        if changes:
            raise ConfigurationError(
                f"{name} was recorded with {'; '.join(changes)}. Use the same settings to add to "
                "it, or record to another file."
            )
        done.add(row["id"])
        if row.get("label_rule") in get_args(Rule):
            rules.add(row["label_rule"])
        corrected += _references(row, asked) != list(row.get("references", ()))
        if row["id"] not in asked and "context" not in row:
            strays.add(row.get("question"))
    if again := sum(
        key not in done and q.context != "" and q.text in strays for key, q in asked.items()
    ):
        logger.warning(
            "%d questions are in %s without their passages, and will be asked again with them. "
            "--column context= leaves the passages out.",
            again,
            name,
        )
    if corrected:
        logger.warning("%d rows of %s get new references, and are labelled again.", corrected, name)
    chosen: Rule = rule or min(rules, default="rouge")
    if rules - {chosen} or corrected:
        journal.rewrite(lambda row: _relabelled(row, _references(row, asked), chosen))
    return done, chosen


def _references(row: dict[str, Any], asked: Mapping[str, QuestionRow]) -> list[str]:
    """A row's references: the question file's, which may be from a better column, or its own."""
    question = asked.get(row["id"]) if "answer" in row else None
    return list((question and question.references) or row.get("references", ()))


def _relabelled(row: dict[str, Any], references: list[str], rule: Rule) -> dict[str, Any]:
    answer, earlier = row.get("answer", ""), row.get("label_rule")
    computed = label_answer(answer, row.get("references", ()), earlier) if earlier else None
    changed = {**row, "references": references} if references else dict(row)
    # A label that its rule would not give was corrected by someone, and stays.
    if not references or row.get("label") != computed:
        changed.pop("label_rule", None)
        return changed
    return {**changed, "label": label_answer(answer, references, rule), "label_rule": rule}


def _stored(row: Mapping[str, Any]) -> dict[str, Any]:
    stored = row.get("settings")
    return {"model": row.get("model"), **(stored if isinstance(stored, dict) else {})}
