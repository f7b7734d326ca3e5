"""The sentence in which a verdict says what was found. It quotes no text."""

from __future__ import annotations

from collections.abc import Container

from semvol_guard.core.verdict import Attempt
from semvol_guard.scoring.result import Score

LIMITS = {
    "token_budget": "the token_budget was reached",
    "timeout": "the timeout was reached",
    "quota": "no spare quota was left",
    "backoff": "calls to a failing model are paused (backoff)",
}

_EVIDENCE = {"samples": "its samples", "sources": "its sources", "both": "its sources and samples"}
_SUBJECTS = {
    "pass": "The answer",
    "revise": "The first answer was in doubt, and the revised one",
    "retrieve": "The model was unsure alone, and its answer from the passages",
    "escalate": "The first answer was in doubt, and a stronger model's",
}
_NO_ANSWER = {
    "open": "The reply is one of many valid ones, with no fact in serious doubt",
    "uncovered": "The reply says that the material does not cover this, and no answer was found",
    "question": "The reply asks the user for something",
    "refusal": "The model declined",
}
# The reason for each status of a dispute, the gravest first.
_OF_AN_ANSWER = {
    "undone": "The answer reports an action that no tool result shows",
    "contradicted": "The answer contradicts its sources",
    "unsupported": "The answer states what its sources do not back",
}
_OF_A_CALL = {
    "contradicted": "The call conflicts with the request or a tool result",
    "unsupported": "The call has a value that nobody supplied",
    "ambiguous": "The call picks one of several things that the user may mean",
    "scattered": "The call differs from its samples",
    "forbidden": "The call may be against the instructions",
}


def why_passed(attempt: Attempt) -> str:
    """The verdict's reason for an attempt that was scored and passed."""
    assert attempt.score is not None
    score, subject = attempt.score, _SUBJECTS[attempt.route]
    if score.kind in _NO_ANSWER and (attempt.route == "pass" or score.kind != "open"):
        agreed = score.kind == "refusal" and score.samples
        return _NO_ANSWER[score.kind] + ", and its samples do too" * bool(agreed)
    if count := len(score.disputes):
        return f"{subject} has {count} disputed point{'s' * (count > 1)}, within the threshold"
    if len(score.groups) > 1:
        return f"{subject} differs from some samples, within the threshold"
    if score.against == "both":  # the sources may have been silent
        return f"{subject} agrees with its samples, and its sources do not fault it"
    return f"{subject} agrees with {_EVIDENCE[score.against]}"


def why_doubtful(score: Score | None) -> str:
    """The verdict's reason for the answer that is left when no attempt passed."""
    found = {each.status for each in score.disputes} if score else set()
    if score and score.kind == "unknown":
        return "The model does not know"
    reasons = (_OF_AN_ANSWER[status] for status in _OF_AN_ANSWER if status in found)
    sourced = score is not None and score.against == "sources"
    return next(reasons, f"No answer was backed by its {'sources' if sourced else 'samples'}")


def why_call_passed(score: Score) -> str:
    """The verdict's reason for a tool call that passed its check."""
    slight = ", apart from a slight doubt" * bool(score.disputes)
    return f"The call agrees with {_EVIDENCE[score.against]}{slight}"


def why_call_stopped(statuses: Container[str]) -> str:
    """The verdict's reason for a call that had a usable source check and did not pass."""
    return next(_OF_A_CALL[status] for status in _OF_A_CALL if status in statuses)
