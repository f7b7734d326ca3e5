"""`record`: ask a model the questions, and keep its answers and samples, or its rewrites."""

from __future__ import annotations

import hashlib
import json
import logging
import math
import os
import re
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any, get_args

from semvol_guard._errors import ConfigurationError, InputError, SemvolError
from semvol_guard.core.messages import Turn
from semvol_guard.core.progress import OnProgress, tracked
from semvol_guard.files.journal import Journal, open_journal
from semvol_guard.files.questions import Question, QuestionSource, read_questions
from semvol_guard.files.values import as_label
from semvol_guard.judging.case import Against, Case, Rules
from semvol_guard.judging.evidence import Sample, Stored
from semvol_guard.judging.material import Material
from semvol_guard.judging.stored_evidence import StoredEvidence
from semvol_guard.recording.asking import Asker, CallFailed, Token
from semvol_guard.recording.labelling import Rule, label_answer
from semvol_guard.recording.preview import preview
from semvol_guard.recording.resuming import Kind, Settings, began_unreviewed, resume
from semvol_guard.recording.reviewing import Reviewer
from semvol_guard.routing import prompts
from semvol_guard.scoring.limits import MAX_SAMPLES
from semvol_guard.scoring.sample_counts import DEFAULT_MAX_SAMPLES, DEFAULT_MIN_SAMPLES
from semvol_guard.scoring.scorer import Meter

_log = logging.getLogger(__name__)
_PLAIN = "Answer the question in a few words.\n\nQuestion: {question}"
_WITH_CONTEXT = (
    "Answer the question in a few words, from the passage.\n\n"
    "Passage: {context}\n\nQuestion: {question}"
)


@dataclass(frozen=True)
class Recorded:
    """What a run of `record` did, in questions.

    Attributes:
        added: Recorded by this run.
        kept: In the file already.
        missing: Not recorded, because calls failed. Another run asks for just these.
    """

    added: int
    kept: int
    missing: int


@dataclass(frozen=True)
class _Review:
    """Makes the review and the source check that a guard with the default options might want."""

    reviewer: Reviewer
    meter: Meter

    def __call__(
        self, question: Question, prompt: str, answer: str, samples: Sequence[str]
    ) -> dict[str, Stored | None]:
        material = Material((Turn("user", prompt),), (question.context,) * bool(question.context))
        evidence = StoredEvidence([Sample(text) for text in samples], make=self.reviewer.consult)
        # Both, so that the file can show which of the two does better.
        against: Against = "both" if question.context else "samples"
        rules = Rules(self.meter, against, max_samples=DEFAULT_MIN_SAMPLES)
        try:
            evidence.judged(rules, Case(answer, question.text, material))
        except SemvolError as error:
            # The samples are paid for, and a review can be made later.
            _log.warning("%s is recorded with no review. %.300s", question.where, error)
        return {
            "review": evidence.written.get("review"),
            "source_check": evidence.written.get("sources"),
        }


def record(
    questions: QuestionSource,
    model: object,
    out: str | os.PathLike[str],
    *,
    kind: Kind | None = None,
    samples: int = DEFAULT_MAX_SAMPLES,
    temperature: float = 1.0,
    prompt: str | None = None,
    label: Rule | None = None,
    limit: int | None = None,
    concurrency: int = 8,
    reviewer: object = None,
    columns: Mapping[str, str] | None = None,
    on_progress: OnProgress | None = None,
) -> Recorded:
    """Add a row to the JSON Lines file `out` for each question that is not in it yet.

    Args:
        questions: A file, or a list of texts or of mappings with `question` and perhaps `context`,
            `references` or `ambiguous`.
        model: A model of either framework, a function, or a name as the command takes it.
        kind: "answers": an answer at temperature 0 and samples. "readings": the guard's rewrites
            of the question. "expansions": the paper's. By default readings, if the questions
            are labelled for ambiguity, and otherwise answers.
        samples: How many samples or rewrites, drawn at `temperature`.
        prompt: For answers: a text with `{question}` and, to show the passage, `{context}`.
        label: How an answer is judged by its references: "rouge" (the default) or "containment".
            Changing it labels the file's rows again, with no calls.
        limit: Record this many questions, picked at random but alike in every run.
        concurrency: Most calls at once.
        reviewer: Reviews each answer that a guard would review. By default it is `model`, unless
            `out` was begun with none. `False` turns the review off.
        columns: Your own name for the column of some roles, such as `{"references": "Gold"}`.
        on_progress: Called with a description, the rows done and their total; first, before
            any call is made, with the columns taken and the number of calls in the description.

    Raises:
        SemvolError: Bad input, a file recorded with other settings, or a model that is down.
    """
    _check(kind, samples, temperature, prompt, label, limit, concurrency)
    asked = read_questions(questions, columns)
    kind = kind or ("readings" if any(q.ambiguous is not None for q in asked) else "answers")
    chosen = _choose(_prepared(asked, kind, prompt), limit)
    with open_journal(out) as journal:
        asker = Asker(model, concurrency)
        review = _review(reviewer, asker, kind, journal, concurrency)
        named = review.reviewer.asker.name if review else None
        settings = Settings(asker.name, kind, samples, float(temperature), prompt, named)
        done, rule = resume(journal, settings, label, chosen, os.fspath(out))
        left = [key for key in chosen if key not in done]

        def add(key: str) -> None:
            journal.add(key, _row(asker, chosen[key], settings, rule, review))

        added, failure = 0, None
        plan = _plan(asker, settings, len(left), len(chosen) - len(left))
        plan = f"{preview(list(chosen.values()), kind == 'answers')}\n{plan}"
        with closing(asker.each(add, left)) as outcomes:
            for key, error in tracked(outcomes, plan, len(left), on_progress):
                if error:
                    failure = error
                    _log.warning("%s was not recorded. %.300s", chosen[key].where, error)
                else:
                    added += 1
    if failure and not added and len(left) == len(chosen):
        raise CallFailed(f"{asker.name} answered none of the questions. {failure}") from failure
    return Recorded(added, len(chosen) - len(left), len(left) - added)


def _check(
    kind: Any, samples: Any, temperature: Any, prompt: Any, label: Any, limit: Any, concurrency: Any
) -> None:
    for name, value, choices in (("kind", kind, Kind), ("label", label, Rule)):
        if value is not None and value not in get_args(choices):
            raise ConfigurationError(f"{name} must be one of {get_args(choices)}, not {value!r}.")
    counts = {
        "samples": samples,
        "concurrency": concurrency,
        "limit": 1 if limit is None else limit,
    }
    for name, value in counts.items():
        if type(value) is not int or value < 1:
            raise ConfigurationError(f"{name} must be a whole number above 0, not {value!r}.")
    if samples > MAX_SAMPLES:
        raise ConfigurationError(f"samples must be at most {MAX_SAMPLES}, not {samples}.")
    if not isinstance(temperature, Real) or not 0 < float(temperature) < math.inf:
        raise ConfigurationError(
            f"temperature must be a number above 0, so that samples can vary, not {temperature!r}."
        )
    if prompt is not None and not (isinstance(prompt, str) and "{question}" in prompt):
        raise ConfigurationError("prompt must be a text with {question} where the question goes.")


def _prepared(questions: list[Question], kind: Kind, prompt: str | None) -> list[Question]:
    """The questions with just the passage that the model will see, and their labels read."""
    if kind == "answers":
        shown = prompt is None or "{context}" in prompt
        return questions if shown else [replace(q, context="") for q in questions]
    if prompt is not None:
        raise ConfigurationError(f"prompt is for answers, but {kind} are being recorded.")
    prepared = []
    for question in questions:
        try:
            label = as_label(question.label) if question.ambiguous is None else question.ambiguous
        except ValueError as error:
            raise InputError(f"{question.where}: the field 'label' {error}.") from None
        prepared.append(replace(question, context="", ambiguous=label))
    return prepared


def _choose(questions: list[Question], limit: int | None) -> dict[str, Question]:
    """The questions by an id that does not depend on their order. Repeats are numbered."""
    seen: Counter[str] = Counter()
    keyed = {}
    for question in questions:
        content = json.dumps([question.text, question.context])
        seen[content] += 1
        keyed[hashlib.sha256(f"{content}{seen[content]}".encode()).hexdigest()[:16]] = question
    # The ids are as good as random, and a higher limit keeps the earlier choice.
    picked = set(sorted(keyed)[:limit])
    return {key: question for key, question in keyed.items() if key in picked}


def _review(
    reviewer: object, asker: Asker, kind: Kind, journal: Journal, concurrency: int
) -> _Review | None:
    if reviewer is None:
        off = kind != "answers" or began_unreviewed(journal)
        return None if off else _Review(Reviewer(asker), Meter())
    if reviewer is False:
        return None
    if kind != "answers":
        raise ConfigurationError(f"reviewer is for answers, but {kind} are being recorded.")
    return _Review(Reviewer(Asker(reviewer, concurrency, option="reviewer")), Meter())


def _plan(asker: Asker, settings: Settings, left: int, kept: int) -> str:
    n = settings.samples
    fixed = 1 if settings.kind == "answers" else n * _answers_readings(settings)
    most = "up to " * (fixed > 1)
    calls = f"{most}{left * (fixed + n):,} calls"
    if asker.takes_n and n > 1:
        calls = f"{most}{left * (fixed + 1):,} calls ({calls} if it cannot draw {n} at once)"
    if settings.reviewer:
        calls += f", and up to {left:,} reviews by {settings.reviewer}"
    resumed = f" {kept:,} are recorded already." if kept else ""
    return f"Recording {settings.kind} of {left:,} questions from {asker.name}: {calls}.{resumed}"


def _answers_readings(settings: Settings) -> bool:
    return settings.kind == "readings"


def _row(
    asker: Asker, question: Question, settings: Settings, rule: Rule, review: _Review | None
) -> dict[str, Any]:
    if settings.kind == "answers":
        fields = _answers(asker, question, settings, rule, review)
    else:
        fields = _rewrites(asker, question, settings)
    shared = asdict(settings)
    if settings.reviewer is None:
        del shared["reviewer"]
    row = {"question": question.text, **fields, "model": shared.pop("model"), "settings": shared}
    return {name: value for name, value in row.items() if value is not None}


def _answers(
    asker: Asker, question: Question, settings: Settings, rule: Rule, review: _Review | None
) -> dict[str, Any]:
    template = settings.prompt or (_WITH_CONTEXT if question.context else _PLAIN)
    values = {"{question}": question.text, "{context}": question.context}
    # In one pass, so that braces in a question or in the template stay as they are.
    prompt = re.sub(r"\{question\}|\{context\}", lambda match: values[match[0]], template)
    answer, tokens = asker.answer(prompt)
    samples = asker.sample(prompt, settings.samples, settings.temperature)
    return {
        "answer": answer,
        "samples": samples,
        **(review(question, prompt, answer, samples) if review else {}),
        "label": label_answer(answer, question.references, rule),
        "label_rule": rule if question.references else None,
        "references": question.references or None,
        "context": question.context or None,
        **_likelihoods(tokens),
    }


def _likelihoods(tokens: Sequence[Token]) -> dict[str, float | None]:
    logs = [token.get("logprob") for token in tokens]
    if not logs or not all(isinstance(log, Real) and math.isfinite(log) for log in logs):
        return {}
    return {
        "mean_logprob": statistics.fmean(token["logprob"] for token in tokens),
        "last_token_entropy": tokens[-1].get("entropy"),
    }


def _rewrites(asker: Asker, question: Question, settings: Settings) -> dict[str, Any]:
    word = prompts.reading_prompt if settings.kind == "readings" else prompts.expansion_prompt
    rewrites = asker.sample(word(question.text), settings.samples, settings.temperature)
    fields: dict[str, Any] = {"rewrites": rewrites, "label": question.ambiguous}
    if _answers_readings(settings):
        answers = {r: asker.sample(prompts.answer_prompt(r), 1, 0.0)[0] for r in set(rewrites)}
        fields["rewrite_answers"] = [answers[rewrite] for rewrite in rewrites]
    return fields
