"""`record`: ask a model the questions, and keep its answers and samples, or its rewrites."""

from __future__ import annotations

import hashlib
import json
import logging
import math
import os
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, get_args

from semvol_guard._errors import ConfigurationError, InputError
from semvol_guard.core.progress import OnProgress, tracked
from semvol_guard.files.journal import Journal, open_journal
from semvol_guard.files.questions import QuestionRow, QuestionSource, read_questions
from semvol_guard.files.values import as_label
from semvol_guard.recording.asking import Asker, CallFailed
from semvol_guard.recording.labelling import Rule
from semvol_guard.recording.panel import Panel
from semvol_guard.recording.preview import preview
from semvol_guard.recording.resuming import RecordingKind, Settings, began_unreviewed, resume
from semvol_guard.recording.reviewing import Reviewer
from semvol_guard.recording.row_making import RowMaker
from semvol_guard.routing.option_checks import check_samplers
from semvol_guard.scoring.limits import MAX_SAMPLES
from semvol_guard.scoring.sample_counts import DEFAULT_MAX_SAMPLES

_log = logging.getLogger(__name__)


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


def record(
    questions: QuestionSource,
    model: object,
    out: str | os.PathLike[str],
    *,
    kind: RecordingKind | None = None,
    samples: int = DEFAULT_MAX_SAMPLES,
    temperature: float = 1.0,
    prompt: str | None = None,
    label: Rule | None = None,
    limit: int | None = None,
    concurrency: int = 8,
    sampler: object = None,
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
        sampler: Draws the samples in place of `model`. Several, in a list, take turns.
        reviewer: Reviews each answer that a guard would review, and checks it against its passage.
            By default it is `model`, unless `out` was begun with none. `False` turns both off.
        columns: Your own name for the column of some roles, such as `{"references": "Gold"}`.
        on_progress: Called with a description, the rows done and their total; first, before
            any call is made, with the columns taken and the number of calls in the description.

    Raises:
        SemvolError: Bad input, a file recorded with other settings, or a model that is down.
    """
    _check(kind, samples, temperature, prompt, label, limit, concurrency)
    asked = read_questions(questions, columns)
    kind = kind or ("readings" if any(q.ambiguous is not None for q in asked) else "answers")
    for name, model_given in (("reviewer", reviewer), ("sampler", sampler)):
        if kind != "answers" and model_given is not None and model_given is not False:
            raise ConfigurationError(f"{name} is for answers, but {kind} are being recorded.")
    chosen = _choose(_prepared(asked, kind, prompt), limit)
    with open_journal(out) as journal:
        asker = Asker(model, concurrency)
        reviews, samplers = _reviewer(reviewer, asker, kind, journal), _samplers(sampler, asker)
        names = reviews.asker.name if reviews else None, [each.name for each in samplers] or None
        settings = Settings(asker.name, kind, samples, float(temperature), prompt, *names)
        done, rule = resume(journal, settings, label, chosen, os.fspath(out))
        maker = RowMaker(asker, Panel(samplers or [asker]), reviews, settings, rule)
        left = [key for key in chosen if key not in done]

        def add(key: str) -> None:
            journal.add(key, maker.row(chosen[key]))

        added, failure, kept = 0, None, len(chosen) - len(left)
        plan = maker.plan([chosen[key] for key in left])
        plan += f" {kept:,} are recorded already." * bool(kept)
        plan = f"{preview(list(chosen.values()), kind == 'answers')}\n{plan}"
        with closing(asker.each(add, left)) as outcomes:
            for key, error in tracked(outcomes, plan, len(left), on_progress):
                if error:
                    failure = error
                    _log.warning("%s was not recorded. %.300s", chosen[key].where, error)
                else:
                    added += 1
    if failure and not added and not kept:
        who = asker.name + " with its samplers" * bool(samplers)
        raise CallFailed(f"{who} answered none of the questions. {failure}") from failure
    return Recorded(added, kept, len(left) - added)


def _check(
    kind: Any, samples: Any, temperature: Any, prompt: Any, label: Any, limit: Any, concurrency: Any
) -> None:
    for name, value, choices in (("kind", kind, RecordingKind), ("label", label, Rule)):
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


def _prepared(
    questions: list[QuestionRow], kind: RecordingKind, prompt: str | None
) -> list[QuestionRow]:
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


def _choose(questions: list[QuestionRow], limit: int | None) -> dict[str, QuestionRow]:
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


def _reviewer(
    reviewer: object, asker: Asker, kind: RecordingKind, journal: Journal
) -> Reviewer | None:
    if reviewer is None:
        return None if kind != "answers" or began_unreviewed(journal) else Reviewer(asker)
    return None if reviewer is False else Reviewer(asker.beside(reviewer, "reviewer"))


def _samplers(sampler: object, asker: Asker) -> list[Asker]:
    check_samplers(sampler)
    given = sampler if isinstance(sampler, list | tuple) else [sampler]
    return [] if sampler is None else [asker.beside(each, "sampler") for each in given]
