"""Score texts that were generated elsewhere."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

from semvol_guard._errors import InputError, ScoringError
from semvol_guard.core.context import Context, as_turns
from semvol_guard.judging.case import Case, Rules
from semvol_guard.judging.evidence import Inquiry, Sample, Stored
from semvol_guard.judging.material import Material
from semvol_guard.judging.stored_evidence import Maker, StoredEvidence
from semvol_guard.scoring.answers.agreement import THRESHOLD
from semvol_guard.scoring.fields import checked_fields
from semvol_guard.scoring.limits import checked_text, checked_texts, checked_threshold
from semvol_guard.scoring.result import Score
from semvol_guard.scoring.scorer import ScoreFunction, Scorer

logger = logging.getLogger("semvol_guard")


def score(
    answer: str,
    samples: Sequence[str],
    question: str | None = None,
    scorer: str | ScoreFunction = "default",
    *,
    embedder: object = None,
    threshold: float | None = None,
    reviewer: object = None,
    context: Context | None = None,
    fields: Sequence[str] | None = None,
) -> Score:
    """How uncertain an answer is, judged by other answers to the same prompt.

    Args:
        answer: The answer that is served.
        samples: More answers from the same model, drawn at temperature 1.
        question: What was asked. With it, words that only repeat the question are no agreement.
        scorer: `"default"`, `"paper"`, `"lexical"`, `"semantic_entropy"`, or a function of
            `(answer, samples, question)` that is higher when less certain.
        embedder: A model name or folder, a sentence-transformers model, LangChain or LlamaIndex
            embeddings, or a function from texts to vectors. By default, MiniLM.
        threshold: A score above it is uncertain. By default the scorer's own, if it has one.
        reviewer: A model of either framework, or a function from a prompt to text, that is asked
            where the answer and its first 8 samples conflict. By default there is no review.
        context: What the model saw besides the question, for the reviewer: a text, or a list of
            `{"role", "content"}`.
        fields: The fields of a JSON answer that count. By default, all.

    Raises:
        InputError: A text is not a string, there are no samples, or a limit is passed.
        ConfigurationError: The scorer, embedder or threshold cannot be used.
        ScoringError: The embedder, the scorer or the call to the reviewer failed.
    """
    built, named = Scorer(scorer, embedder), checked_fields(fields)
    case = _case(answer, context, question, named)
    given = [Sample(text) for text in checked_texts(samples, "samples")]
    reviews = reviewer is not None and reviewer is not False
    if reviews:
        built.require_reviews()
    count = len(given)
    rules = Rules(
        built, "samples", threshold, min_samples=count, max_samples=count, reviews=reviews
    )
    found = (
        StoredEvidence(given, make=_asking(reviewer) if reviews else None).judged(rules, case).score
    )
    assert found is not None  # only a failed call leaves no score, and that has raised
    return found


def score_sources(
    answer: str,
    context: Context,
    question: str | None = None,
    *,
    reviewer: object,
    threshold: float | None = None,
    fields: Sequence[str] | None = None,
    guidance: str | None = None,
) -> Score:
    """How far an answer goes beyond what its model was given, or against it.

    Args:
        answer: The answer that is served.
        context: What the model saw: a text, a list of texts, or messages with their tool calls.
        question: What was asked, if the context does not hold it.
        reviewer: A model of either framework, or a function from a prompt to text. It is asked
            once, and every fact that the context does not back counts.
        threshold: A score above it is uncertain. By default 0.35.
        fields: The fields of a JSON answer that count. By default, all.
        guidance: Your notes to the reviewer, such as "prices may be rounded".

    Raises:
        InputError: The answer or the context is empty or of the wrong type.
        ConfigurationError: The reviewer is no model, or the threshold no number.
        ScoringError: The call to the reviewer failed, or its reply was unusable.
    """
    case = _case(answer, context, question, checked_fields(fields))
    if not any(turn.whole.strip() or turn.images for turn in as_turns(context, None)):
        raise InputError("context is empty. Give the passages or messages that the model saw.")
    limit = THRESHOLD if threshold is None else checked_threshold(threshold)
    rules = Rules(Scorer(), "sources", source_threshold=limit, guidance=guidance)
    judgement = StoredEvidence((), make=_asking(reviewer)).judged(rules, case)
    if not judgement.hearings:
        raise InputError("answer is empty, so there is nothing to check.")
    if judgement.by_sources is None:
        raise ScoringError(
            "The reviewer's reply was no usable source check. Pass a more capable model as "
            "reviewer=; `semvol-guard check` tries one."
        )
    if judgement.score is None:
        logger.warning("The score may be too low: %s.", "; ".join(judgement.notes))
    return judgement.by_sources


def score_query(
    query: str,
    rewrites: Sequence[str],
    scorer: str | ScoreFunction = "default",
    *,
    answers: Sequence[str] | None = None,
    embedder: object = None,
    threshold: float | None = None,
) -> Score:
    """How ambiguous a question is, judged by a model's rewrites of it.

    Args:
        query: The question as it was asked.
        rewrites: Readings of the question, drawn at temperature 1.
        answers: An answer to each rewrite. Readings with one answer need no clarification.

    The other arguments and the errors are those of `score`.
    """
    return Scorer(scorer, embedder).readings(query, rewrites, answers, threshold)


def _case(
    answer: str, context: Context | None, question: str | None, fields: tuple[str, ...]
) -> Case:
    checked_text(answer, "answer")
    if question is not None:
        checked_text(question, "question")
    return Case(answer, question, Material(as_turns(context, question)), fields)


def _asking(reviewer: object) -> Maker:
    from semvol_guard.engine.caller import Caller

    caller = Caller(reviewer, option="reviewer")

    def ask(inquiry: Inquiry[Any]) -> Stored:
        try:
            return caller.consult(inquiry)
        except Exception as error:
            raise ScoringError(f"The reviewer failed: {type(error).__name__}: {error}") from error

    return ask
