"""Why a request ended as it did, and the plain words for the report's keys."""

from __future__ import annotations

from semvol_guard.reporting.log import Entry

_CAUSES = {
    "contradicted": "Contradicts its sources",
    "unsupported": "Not backed by its sources",
    "undone": "Reports an action that was not done",
    "ambiguous": "The sources have rival answers",
    "forbidden": "Against the instructions",
    "scattered": "Changes when asked again",
    "unknown": "Says that it does not know",
    "unclear": "The question has several readings",
    "token_budget": "The token budget was reached",
    "timeout": "The time limit was reached",
    "quota": "No spare quota was left",
    "backoff": "Calls to a failing model were paused",
    "other": "Other reasons",
}
_CALL_CAUSES = {
    "contradicted": "Conflicts with the request or a tool result",
    "unsupported": "Has a value that nobody supplied",
    "ambiguous": "The user may have meant another",
}
WORDS: dict[str, dict[str, str]] = {
    "endings": {
        "passed": "Passed",
        "flagged": "Flagged",
        "stopped": "Stopped",
        "unscored": "Unscored",
        "skipped": "Not checked",
        "no_verdict": "No verdict",
    },
    "meanings": {
        "passed": "nothing was in doubt",
        "flagged": "the first answer was in doubt",
        "stopped": "a tool call was stopped or sent back",
        "unscored": "the check could not be finished",
        "skipped": "left out by the guard's settings",
        "no_verdict": "logged by an earlier release",
    },
    "causes": _CAUSES,
    "call_causes": _CAUSES | _CALL_CAUSES,
    "actions": {
        "watched": "Nothing: the guard only watched",
        "pass": "Served as it was",
        "made": "Sent back, and then made",
        "flag": "Served, marked as doubtful",
        "clarify": "The user was asked what they meant",
        "revise": "The model tried again",
        "retrieve": "Answered again with passages",
        "escalate": "A stronger model answered",
        "abstain": "Withheld",
        "human": "Handed over to a person",
    },
    "checks": {
        "sources": "Source check",
        "sample": "Samples",
        "review": "Review of samples",
        "rewrite": "Rewrites of the question",
        "reading": "Answers to rewrites",
        "passage": "Answers from single passages",
        "revise": "Second tries",
        "retrieve": "Answers with passages",
        "escalate": "Stronger model",
        "other": "Failed and other calls",
    },
    "against": {"sources": "sources", "samples": "samples", "both": "sources and samples"},
}


def word(group: str, key: str) -> str:
    """The report's words for a key. A key with none, such as an error, is returned as it is."""
    return WORDS[group].get(key, key)


def cause_of(entry: Entry) -> str | None:
    """Why a request did not pass: a key of `WORDS["causes"]`, or a few words."""
    verdict, score = entry.verdict, entry.score
    if verdict is None or entry.ending == "passed":
        return None
    if entry.ending in ("flagged", "stopped"):
        if verdict.external and verdict.external.uncertain:
            return "unclear"
        if score and score.kind == "unknown":
            return "unknown"
        if score and score.uncertain:
            plain = "unsupported" if score.against == "sources" else "scattered"
            return score.disputes[0].status if score.disputes else plain
        return "ambiguous"
    if entry.ending == "unscored" and verdict.limits:
        return verdict.limits[0]
    if entry.ending == "unscored" and verdict.errors:
        # An error's message differs from call to call, and may quote a prompt.
        what, colon, _ = verdict.errors[0].partition(": ")
        return _sentence(what + ")" * bool(colon and "(" in what))
    first, _, notes = verdict.reason.partition("; ")
    said = first if entry.ending == "skipped" else notes or first
    return _sentence(said.removeprefix("Not checked, because "))


def action_of(entry: Entry) -> str | None:
    """What the guard did about a doubt: a key of `WORDS["actions"]`."""
    if entry.verdict is None or entry.ending not in ("flagged", "stopped"):
        return None
    if entry.shadow:
        return "watched"
    route = entry.verdict.route
    return "made" if entry.is_call and route in ("pass", "flag") else route


def _sentence(text: str) -> str:
    text = " ".join(text[:160].replace("`", "").split()).rstrip(".")
    return text[:1].upper() + text[1:] or "other"
