"""The options as editors and type checkers see them. Every entry point unpacks this."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypedDict

from semvol_guard.calibration.file import Calibration
from semvol_guard.core.verdict import Verdict

OnError = Literal["flag", "raise"]
Order = Literal["answer_first", "query_first"]
Stream = Literal["gate", "amend", "observe"]
Attach = Literal["full", "brief", "none"]
OfVerdict = Callable[[Verdict], Any]
OnUncertain = Literal["flag", "caveat", "abstain", "raise"] | OfVerdict
Clarify = bool | str | Callable[[str, list[str]], Any]
Scorer = Literal["default", "paper", "lexical", "semantic_entropy"] | Callable[..., float]


class GuardOptions(TypedDict, total=False):
    """docs/options.md says what each means, and `Options` has the defaults."""

    retriever: Any
    escalate_to: Any
    clarify: Clarify
    on_uncertain: OnUncertain
    caveat: str | OfVerdict | None
    amendment: str | OfVerdict | None
    on_error: OnError
    order: Order
    threshold: float | None
    ambiguity_threshold: float | None
    calibration: Calibration | str | os.PathLike[str] | None
    min_samples: int
    max_samples: int
    temperature: float
    sampler: Any
    rewriter: Any
    reviewer: Any
    fields: Sequence[str] | None
    scorer: Scorer
    embedder: Any
    token_budget: int | None
    timeout: float | None
    max_concurrency: int
    stream: Stream
    attach: Attach
    sample_rate: float
    when: Callable[[str], bool] | None
    query: str | Callable[[Any], str] | None
    on_verdict: OfVerdict | None
    log_to: str | os.PathLike[str] | None
