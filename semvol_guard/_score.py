"""Score texts that were generated elsewhere."""

from __future__ import annotations

from collections.abc import Sequence

from semvol_guard._errors import ScoringError
from semvol_guard.core.context import Context, as_turns
from semvol_guard.scoring.fields import checked_fields
from semvol_guard.scoring.result import Score
from semvol_guard.scoring.review.parsing import MOST_SAMPLES
from semvol_guard.scoring.scorer import Meter, Scorer


def score(
    answer: str,
    samples: Sequence[str],
    question: str | None = None,
    scorer: str | Scorer = "default",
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
        threshold: Above it is uncertain. By default the scorer's own, if it has one.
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
    meter, named = Meter(scorer, embedder), checked_fields(fields)
    compared = meter.compare(answer, samples, question, named)
    request = as_turns(context, question)
    local = meter.unreviewed(compared, threshold)
    if reviewer is None or reviewer is False:
        return local
    from semvol_guard.engine.caller import Caller

    meter.require_reviews()
    caller = Caller(reviewer, option="reviewer")
    if not compared.needs_review:
        return local
    if len(local.samples) > MOST_SAMPLES:
        compared = meter.compare(answer, local.samples[:MOST_SAMPLES], question, named)
    try:
        review = caller.review(compared, request)
    except Exception as error:
        raise ScoringError(f"The reviewer failed: {type(error).__name__}: {error}") from error
    return meter.reviewed(compared, review, threshold) or local


def score_query(
    query: str,
    rewrites: Sequence[str],
    scorer: str | Scorer = "default",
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
    return Meter(scorer, embedder).readings(query, rewrites, answers, threshold)
