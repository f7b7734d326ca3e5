"""The calls that make one row of a recording, and how many of them there will be."""

from __future__ import annotations

import logging
import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from numbers import Real
from typing import Any

from semvol_guard._errors import SemvolError
from semvol_guard.core.messages import Turn
from semvol_guard.files.questions import QuestionRow
from semvol_guard.judging.case import Against, Case, Rules
from semvol_guard.judging.evidence import Inquiry, Sample, Stored
from semvol_guard.judging.material import Material
from semvol_guard.judging.stored_evidence import StoredEvidence
from semvol_guard.recording.asking import Asker, CallFailed, Token
from semvol_guard.recording.labelling import Rule, label_answer
from semvol_guard.recording.panel import Panel
from semvol_guard.recording.resuming import Settings
from semvol_guard.recording.reviewing import NAMES, Reviewer
from semvol_guard.routing import prompts
from semvol_guard.scoring.sample_counts import DEFAULT_MIN_SAMPLES
from semvol_guard.scoring.scorer import Scorer

_log = logging.getLogger(__name__)
_PLAIN = "Answer the question in a few words.\n\nQuestion: {question}"
_WITH_CONTEXT = (
    "Answer the question in a few words, from the passage.\n\n"
    "Passage: {context}\n\nQuestion: {question}"
)


@dataclass(frozen=True)
class RowMaker:
    """Asks the model, its samplers and its reviewer for what one row holds. Thread-safe."""

    asker: Asker
    panel: Panel
    reviewer: Reviewer | None
    settings: Settings
    rule: Rule
    scorer: Scorer = field(default_factory=Scorer)

    def plan(self, questions: Sequence[QuestionRow]) -> str:
        """The calls that these questions will take, in words."""
        asker, n, left = self.asker, self.settings.samples, len(questions)
        others = {"answers": 1, "readings": n, "expansions": 0}[self.settings.kind]
        most = "up to " * (others > 1)
        fewest, singly = (left * (others + self.panel.calls(n, each)) for each in (True, False))
        calls = f"{most}{fewest:,} calls"
        if fewest < singly:
            unable = f"it cannot draw {n}" if len(self.panel.askers) == 1 else "none draws several"
            calls += f" ({most}{singly:,} calls if {unable} at once)"
        if self.reviewer:
            checks = sum(bool(q.context) for q in questions) * self.reviewer.asker.checks_sources
            calls += f", and up to {left:,} reviews"
            calls += f" and {checks:,} source checks" * bool(checks)
            calls += f" by {self.settings.reviewer}"
        who, samplers = asker.name, self.settings.samplers
        who += f", with samples from {', '.join(samplers)}" if samplers else ""
        return f"Recording {self.settings.kind} of {left:,} questions from {who}: {calls}."

    def row(self, question: QuestionRow) -> dict[str, Any]:
        """The question's row. Raises CallFailed if its answer or its samples cannot be had."""
        is_answer = self.settings.kind == "answers"
        fields = self._answers(question) if is_answer else self._rewrites(question)
        # Earlier releases wrote no `reviewer` or `samplers`, so they are left out when unset.
        shared = {
            name: value
            for name, value in asdict(self.settings).items()
            if value is not None or name not in ("reviewer", "samplers")
        }
        row = {
            "question": question.text,
            **fields,
            "model": shared.pop("model"),
            "settings": shared,
        }
        return {name: value for name, value in row.items() if value is not None}

    def _answers(self, question: QuestionRow) -> dict[str, Any]:
        settings = self.settings
        template = settings.prompt or (_WITH_CONTEXT if question.context else _PLAIN)
        values = {"{question}": question.text, "{context}": question.context}
        # In one pass, so that braces in a question or in the template stay as they are.
        prompt = re.sub(r"\{question\}|\{context\}", lambda match: values[match[0]], template)
        answer, tokens = self.asker.answer(prompt)
        samples = self.panel.sample(prompt, settings.samples, settings.temperature)
        material = Material((Turn("user", prompt),), (question.context,) * bool(question.context))
        written = self._checks(question, Case(answer, question.text, material), samples)
        return {
            "answer": answer,
            "samples": [sample.text for sample in samples],
            "sampled_by": [sample.model for sample in samples if sample.model] or None,
            "review": written.get("review"),
            "source_check": written.get("sources"),
            "label": label_answer(answer, question.references, self.rule),
            "label_rule": self.rule if question.references else None,
            "references": question.references or None,
            "context": question.context or None,
            **_likelihoods(tokens),
        }

    def _checks(
        self, question: QuestionRow, case: Case, samples: Sequence[Sample]
    ) -> dict[str, Stored]:
        """The row's review and source check. A failure only warns, as the samples are paid for."""
        if (reviewer := self.reviewer) is None:
            return {}

        def make(inquiry: Inquiry[Any]) -> Stored | None:
            try:
                return reviewer.consult(inquiry)
            except CallFailed as error:
                lost = NAMES[inquiry.purpose]
                _log.warning("%s is recorded with no %s. %.300s", question.where, lost, error)
                return None

        evidence = StoredEvidence(samples, make=make)
        # Run both checks where there is a passage, so that the file can show which does better.
        against: Against = "both" if question.context else "samples"
        try:
            evidence.judged(Rules(self.scorer, against, max_samples=DEFAULT_MIN_SAMPLES), case)
        except SemvolError as error:
            _log.warning("%s is recorded with no review. %.300s", question.where, error)
        return evidence.written

    def _rewrites(self, question: QuestionRow) -> dict[str, Any]:
        asker, settings = self.asker, self.settings
        word = prompts.reading_prompt if settings.kind == "readings" else prompts.expansion_prompt
        rewrites = asker.sample(word(question.text), settings.samples, settings.temperature)
        fields: dict[str, Any] = {"rewrites": rewrites, "label": question.ambiguous}
        if settings.kind == "readings":
            answers = {r: asker.sample(prompts.answer_prompt(r), 1, 0.0)[0] for r in set(rewrites)}
            fields["rewrite_answers"] = [answers[rewrite] for rewrite in rewrites]
        return fields


def _likelihoods(tokens: Sequence[Token]) -> dict[str, float | None]:
    logs = [token.get("logprob") for token in tokens]
    if not logs or not all(isinstance(log, Real) and math.isfinite(log) for log in logs):
        return {}
    return {
        "mean_logprob": statistics.fmean(token["logprob"] for token in tokens),
        "last_token_entropy": tokens[-1].get("entropy"),
    }
