"""Score texts that were generated elsewhere."""

from __future__ import annotations

from collections.abc import Sequence

from semvol_guard.scoring.result import Score
from semvol_guard.scoring.scorer import Meter, Scorer


def score(
    answer: str,
    samples: Sequence[str],
    question: str | None = None,
    scorer: str | Scorer = "default",
    *,
    embedder: object = None,
    threshold: float | None = None,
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

    Raises:
        InputError: A text is not a string, there are no samples, or a limit is passed.
        ConfigurationError: The scorer, embedder or threshold cannot be used.
        ScoringError: The embedder or scorer failed.
    """
    return Meter(scorer, embedder).answers(answer, samples, question, threshold)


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
