"""Notice when a language model is guessing, then clarify, retrieve or escalate.

Public are the names here and in `semvol_guard.langchain`, `semvol_guard.llamaindex`,
`semvol_guard.tracing` and `semvol_guard.testing`. Every other module is internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from semvol_guard._errors import ConfigurationError, InputError, ScoringError, SemvolError

if TYPE_CHECKING:
    from semvol_guard._guard import guard, warm_up
    from semvol_guard._score import score, score_query, score_sources
    from semvol_guard.calibration.file import Calibration
    from semvol_guard.core.switch import set_enabled, unchecked
    from semvol_guard.core.verdict import Verdict
    from semvol_guard.core.verdict_errors import ClarificationNeeded, GuardError, UncertainAnswer
    from semvol_guard.core.watching import watch
    from semvol_guard.diagnosis.trials import check_setup
    from semvol_guard.engine.backlog import flush
    from semvol_guard.evaluation.calibrating import calibrate
    from semvol_guard.evaluation.evaluating import evaluate
    from semvol_guard.recording.recorder import record
    from semvol_guard.scoring.answers.sentences import SentenceScore, score_sentences
    from semvol_guard.scoring.result import Score
    from semvol_guard.scoring.volume import semantic_volume

__all__ = [
    "Calibration",
    "ClarificationNeeded",
    "ConfigurationError",
    "GuardError",
    "InputError",
    "Score",
    "ScoringError",
    "SemvolError",
    "SentenceScore",
    "UncertainAnswer",
    "Verdict",
    "calibrate",
    "check_setup",
    "evaluate",
    "flush",
    "guard",
    "record",
    "score",
    "score_query",
    "score_sentences",
    "score_sources",
    "semantic_volume",
    "set_enabled",
    "unchecked",
    "warm_up",
    "watch",
]

# Imported on first use, so that importing the package costs nothing.
_HOMES = {
    "Calibration": "calibration.file",
    "ClarificationNeeded": "core.verdict_errors",
    "GuardError": "core.verdict_errors",
    "Score": "scoring.result",
    "SentenceScore": "scoring.answers.sentences",
    "UncertainAnswer": "core.verdict_errors",
    "Verdict": "core.verdict",
    "calibrate": "evaluation.calibrating",
    "check_setup": "diagnosis.trials",
    "evaluate": "evaluation.evaluating",
    "flush": "engine.backlog",
    "guard": "_guard",
    "record": "recording.recorder",
    "score": "_score",
    "score_query": "_score",
    "score_sentences": "scoring.answers.sentences",
    "score_sources": "_score",
    "semantic_volume": "scoring.volume",
    "set_enabled": "core.switch",
    "unchecked": "core.switch",
    "warm_up": "_guard",
    "watch": "core.watching",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
