"""Tries the reviewer on source checks whose right results are known."""

from __future__ import annotations

from semvol_guard.core.context import as_turns
from semvol_guard.diagnosis.report import Finding
from semvol_guard.diagnosis.source_cases import SOURCE_CASES, Ending, SourceCase
from semvol_guard.engine.caller import Caller
from semvol_guard.judging.case import Case, Rules
from semvol_guard.judging.material import Material
from semvol_guard.judging.stored_evidence import StoredEvidence
from semvol_guard.scoring.scorer import Scorer

_FIX = 'Pass a more capable model as reviewer=, or else against="samples".'
_UNCHECKED = "so samples will decide, and they miss an error that the model repeats."
NO_CHECKER = Finding(
    "sources",
    "warning",
    f"No source check will be made, {_UNCHECKED} Pass a capable model as reviewer=.",
)


def try_checker(caller: Caller, scorer: Scorer) -> Finding:
    """A finding on the source checks. At worst a warning, as a guard can fall back on samples."""
    if not caller.checks_sources:
        return NO_CHECKER
    endings = [(case, _ending(case, caller, scorer)) for case in SOURCE_CASES]
    right = sum(ending == case.ending for case, ending in endings)
    seen = [f"It judged {right} of {len(endings)} source checks rightly."]
    if right == len(endings):
        return Finding("sources", "ok", seen[0])
    seen += [
        f"{case.name.capitalize()} was {ending}."
        for case, ending in endings
        if ending not in (case.ending, None)
    ]
    if unusable := sum(ending is None for _, ending in endings):
        seen.append(f"Its reply to {unusable} was unusable, {_UNCHECKED}")
    return Finding("sources", "warning", " ".join([*seen, _FIX]))


def _ending(case: SourceCase, caller: Caller, scorer: Scorer) -> Ending | None:
    judged = Case(case.answer, material=Material(as_turns(case.context, None)))
    found = StoredEvidence((), make=caller.consult).judged(Rules(scorer), judged)
    if found.by_sources is None:
        return None
    if found.score is None:  # the check left the answer to samples, and the trial has none
        return "left to samples"
    return "flagged" if found.score.uncertain or found.rivals else "passed"
