"""Gathers the scores that each check's threshold is chosen on. It keeps numbers, and no texts."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from semvol_guard.calibration.questions import trace_question
from semvol_guard.calibration.replays import Stretch, fixed_span
from semvol_guard.calibration.scored import Kind, Scored, ScoredRow
from semvol_guard.evaluation.guard_rules import scale_of
from semvol_guard.evaluation.looks import Look, ReviewState
from semvol_guard.files.rows import Row, blaming
from semvol_guard.judging.case import Rules

logger = logging.getLogger(__name__)


class _Answer(NamedTuple):
    """One answer's scores. `needs_samples` says that the guard's decision may rest on them."""

    label: int | None
    case: int
    source_value: float | None
    spans: Sequence[Stretch]
    local_spans: Sequence[Stretch]
    needs_samples: bool


class Tally:
    """The scores of all rows so far.

    Attributes:
        reviews: The ways in which the reviews ended.
        checks_sources: Some row has a usable source check.
    """

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._answers: list[_Answer] = []
        self._questions: list[ScoredRow] = []
        self._unscored_answers = self._unscored_questions = 0
        self.reviews: set[ReviewState] = set()
        self.checks_sources = False

    def add(self, look: Look) -> None:
        """Add one judged row to the tally."""
        row, found = look.row, look.judgement
        self.checks_sources |= found.by_sources is not None
        if row.kind == "questions":
            self._add_question(row)
        elif found.score is None:
            self._unscored_answers += not row.passed_over
        else:
            self.reviews |= {look.review} if look.spans else set()
            value = look.source_score.value if look.source_score else None
            needs = found.by_samples is not None or found.unconfirmed
            self._answers.append(
                _Answer(row.label, _case(row), value, look.spans, look.local_spans, needs)
            )

    def warn_of_unscored(self) -> None:
        """Say how many rows count for no threshold."""
        if self._unscored_answers:
            logger.warning("Answers with no score are left out: %d.", self._unscored_answers)
        if self._unscored_questions:
            logger.warning(
                "%d of the questions are left out, as the guard would not score them: too few of "
                "their rewrites are versions of the question.",
                self._unscored_questions,
            )

    def by_check(self, reviewed: bool) -> dict[Kind, Scored]:
        """The rows of each check that has any."""
        sourced = [
            ScoredRow(fixed_span(each.source_value), each.label, each.case)
            for each in self._answers
            if each.source_value is not None
        ]
        sampled = [
            ScoredRow(each.spans if reviewed else each.local_spans, each.label, each.case)
            for each in self._answers
            if each.spans
        ]
        checks: dict[Kind, tuple[str, list[ScoredRow]]] = {
            "answers": ("answers with samples" if sourced else "answers", sampled),
            "sources": ("answers with a source check", sourced),
            "questions": ("questions", self._questions),
        }
        return {
            kind: Scored(kind, noun, scale_of(kind, self._rules.scorer), rows)
            for kind, (noun, rows) in checks.items()
            if rows
        }

    def together(self, reviewed: bool) -> Scored | None:
        """The answers, scored for one threshold shared by both checks. `None` if one will do."""
        sourced = any(each.source_value is not None for each in self._answers)
        sampled = any(each.needs_samples for each in self._answers)
        if not (sourced and sampled):
            return None
        rows = [ScoredRow(_joint(each, reviewed), each.label, each.case) for each in self._answers]
        return Scored("answers", "answers", scale_of("sources", self._rules.scorer), rows)

    def _add_question(self, row: Row) -> None:
        with blaming(row):
            texts = row.question, row.rewrites, row.rewrite_answers
            spans = trace_question(self._rules.scorer, *texts, self._rules.max_samples)
        if spans:
            self._questions.append(ScoredRow(spans, row.label, _case(row)))
        self._unscored_questions += not spans


def _joint(answer: _Answer, reviewed: bool) -> Sequence[Stretch]:
    """An answer's outcomes under a shared threshold, where the higher of its two scores counts."""
    value = -math.inf if answer.source_value is None else answer.source_value
    if not answer.needs_samples:
        return fixed_span(value)
    if spans := answer.spans if reviewed else answer.local_spans:
        return [span._replace(value=max(span.value, value)) for span in spans]
    # Where the source check lets it pass, the guard would draw samples that the row lacks.
    return [
        Stretch(-math.inf, value, value, 0, False),
        Stretch(value, math.inf, value, 0, True),
    ]


def _case(row: Row) -> int:
    """A hash of the question and its context, less the context's digits: dates and ids may vary."""
    context = (re.sub(r"\d+", "", text) for text in row.context_texts)
    texts = row.question or repr((row.answer, row.samples)), *context
    return hash(tuple(" ".join(text.casefold().split()) for text in texts))
