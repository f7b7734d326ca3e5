"""The options of every entry point, each with its type and its default."""

# No `from __future__ import annotations` here: the defaults are read from the annotations.

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, TypedDict

from semvol_guard.calibration.file import Calibration
from semvol_guard.core.verdict import Verdict
from semvol_guard.judging.case import Against
from semvol_guard.scoring.sample_counts import DEFAULT_MAX_SAMPLES, DEFAULT_MIN_SAMPLES

Stream = Literal["gate", "amend", "observe"]
OfVerdict = Callable[[Verdict], Any]
ScorerChoice = Literal["default", "paper", "lexical", "semantic_entropy"] | Callable[..., float]


class GuardOptions(TypedDict, total=False):
    """The options, each as `Annotated[type, default]`. docs/options.md says what they mean."""

    revise: Annotated[bool, False]
    retriever: Annotated[Any, None]
    escalate_to: Annotated[Any, None]
    clarify: Annotated[bool | str | Callable[[str, list[str]], Any], True]
    on_uncertain: Annotated[Literal["flag", "caveat", "abstain", "raise"] | OfVerdict, "flag"]
    caveat: Annotated[str | OfVerdict | None, None]
    abstention: Annotated[str | OfVerdict | None, None]
    amendment: Annotated[str | OfVerdict | None, None]
    on_error: Annotated[Literal["flag", "raise"], "flag"]
    order: Annotated[Literal["answer_first", "query_first"], "answer_first"]

    against: Annotated[Against, "auto"]
    check_tools: Annotated[bool | Iterable[Any] | Mapping[Any, bool | Sequence[str]] | None, False]
    guidance: Annotated[str | None, None]
    threshold: Annotated[float | None, None]
    ambiguity_threshold: Annotated[float | None, None]
    calibration: Annotated[Calibration | str | os.PathLike[str] | None, None]
    min_samples: Annotated[int, DEFAULT_MIN_SAMPLES]
    max_samples: Annotated[int, DEFAULT_MAX_SAMPLES]
    temperature: Annotated[float, 1.0]
    sampler: Annotated[Any, None]
    rewriter: Annotated[Any, None]
    reviewer: Annotated[Any, None]
    fields: Annotated[Sequence[str] | None, None]
    scorer: Annotated[ScorerChoice, "default"]
    embedder: Annotated[Any, None]

    token_budget: Annotated[int | None, None]
    tokens_per_minute: Annotated[int | None, None]
    timeout: Annotated[float | None, None]
    max_concurrency: Annotated[int, 512]
    stream: Annotated[Stream, "gate"]
    shadow: Annotated[bool, False]
    sample_rate: Annotated[float, 1.0]
    when: Annotated[Callable[[str], bool] | None, None]
    query: Annotated[str | Callable[[Any], str] | None, None]

    attach: Annotated[Literal["full", "brief", "none"], "full"]
    on_verdict: Annotated[OfVerdict | None, None]
    log_to: Annotated[str | os.PathLike[str] | None, None]
    log_all: Annotated[bool, False]
    prices: Annotated[Mapping[str, Mapping[str, float]] | None, None]
