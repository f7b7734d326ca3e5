"""The check of an answer against what the model was given, in one call to the reviewer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from semvol_guard.core.steps import Steps
from semvol_guard.judging.case import Case, Judgement, Rules
from semvol_guard.judging.evidence import Evidence, Inquiry, Stored
from semvol_guard.judging.material import MOST_CHARACTERS
from semvol_guard.judging.source_prompt import source_prompt
from semvol_guard.scoring.answers.refusals import kind_of
from semvol_guard.scoring.language.replies import span_of_reply, without_thinking
from semvol_guard.scoring.limits import checked_text
from semvol_guard.scoring.narrowing import fields_at, narrowed
from semvol_guard.scoring.result import Dispute, ReplyKind, Score, Status
from semvol_guard.scoring.review.quotes import Quotable, Span
from semvol_guard.scoring.sources.claims import (
    SUREST,
    Objection,
    novelty_in,
    read_check,
    stored_check,
)
from semvol_guard.scoring.sources.weighing import SURE_OF_A_REPLY, novelty, value_of

_WHY_NOT_CHECKED = {
    "unusable": "the source check was unusable",
    "failed": "the source check got no reply",
    "paused": "source checks are paused",
    "missing": "the reviewer has no source check to give",
}
_SET_ASIDE = "a claim that the checker doubted could not be verified, and was set aside"
_GAPS = {
    "cut": f"the material was cut to {MOST_CHARACTERS:,} characters",
    "media": "the checker could not see all of the material",
    "history": "the checker could not see the turns that the provider keeps",
}


def against_sources(rules: Rules, case: Case, evidence: Evidence) -> Steps[Judgement]:
    """Judge an answer by its material. The score is `None` if the check is unusable or fails."""
    check = _SourceCheck(rules, case)
    inquiry = Inquiry("sources", check.prompt, check.store, check.read)
    hearing, found = yield from evidence.consult(inquiry)
    if found is None:
        # "auto" does not promise a source check, so a missing reviewer needs no note.
        silent = hearing == "missing" and rules.against == "auto"
        notes = () if silent else (why_not_checked(hearing),)
        return Judgement(None, notes, {"sources": hearing})
    return replace(found, hearings={"sources": hearing})


def why_not_checked(hearing: str) -> str:
    """The verdict's note on why a source check that was needed gave no result."""
    return f"the sources were not checked, as {_WHY_NOT_CHECKED[hearing]}"


def unprovable(gaps: Sequence[str]) -> frozenset[Status]:
    """The statuses that cannot be given by a checker with these gaps in its material."""
    if "history" in gaps:
        return frozenset({"unsupported", "undone"})
    return frozenset({"unsupported"} if gaps else ())


def gap_notes(gaps: Sequence[str]) -> tuple[str, ...]:
    """The verdict's notes on the material that the checker could not see."""
    return tuple(_GAPS[gap] for gap in gaps if gap in _GAPS)


class _SourceCheck:
    def __init__(self, rules: Rules, case: Case) -> None:
        self._rules, self._case, self._strict = rules, case, rules.against == "sources"
        self._material = replace(case.material, about=f"{case.question or ''} {case.answer}")

    def prompt(self) -> str:
        turns = self._material.turns
        acts = self._case.may_report or any(t.tool_calls or t.role == "tool" for t in turns)
        guidance = self._rules.guidance
        return source_prompt(
            self._material,
            self._shown,
            self._case.fields if self._counted else (),
            strict=self._strict,
            acts=acts,
            guidance=guidance,
        )

    def store(self, reply: str, prompt: str) -> Stored:
        """The check to store, with the novelty and gaps that a replay's excerpt cannot give."""
        written, gaps = stored_check(reply, prompt), self._material.gaps
        return {**written, "novelty": self._novelty, **({"gaps": list(gaps)} if gaps else {})}

    def read(self, stored: Stored) -> Judgement | None:
        gaps = stored.get("gaps", ()) if "novelty" in stored else self._material.gaps
        reading = read_check(stored, self._locate, self._material.quote, unprovable(gaps))
        if reading is None:
            return None
        # Only a call can be forbidden. A reply that breaks a rule makes no false claim by that.
        objections = tuple(
            o
            for o in reading.objections
            if o.dispute.status != "forbidden" and self._counts(o.dispute)
        )
        unconfirmed = reading.from_memory is not False
        if self._strict:
            unconfirmed = bool(reading.from_memory)
            if unconfirmed and not (gaps or objections):  # it named no fact, so all are in doubt
                span = span_of_reply(self._case.answer)
                whole = Dispute(self._case.answer[slice(*span)], span, status="unsupported")
                objections = (Objection(whole, SURE_OF_A_REPLY),)
        if (new := novelty_in(stored)) is None:
            new = self._novelty
        score = self._score(reading.kind, objections, new)
        rivals = [each.dispute for each in self._grave(objections)]
        set_aside = self._is_grave(reading.set_aside)
        return Judgement(
            score,
            (*gap_notes(gaps), *[_SET_ASIDE] * set_aside),
            rivals=tuple(each for each in rivals if each.status == "ambiguous"),
            unconfirmed=unconfirmed or set_aside,
            by_sources=score,
        )

    def _score(self, kind: ReplyKind, objections: Sequence[Objection], new: float) -> Score:
        rules, grave = self._rules, [each.dispute for each in self._grave(objections)]
        kind = self._kind(kind, {each.status for each in grave} - {"ambiguous"})
        sures = [each.sure for each in objections if each.dispute.status != "ambiguous"]
        # "I don't know" counts as uncertain here, as it does among samples.
        value = value_of([SUREST] if kind == "unknown" else sures, new)
        disputes = tuple(grave or (each.dispute for each in objections))
        score = Score(
            value,
            rules.source_threshold,
            value > rules.source_threshold,
            samples=(),
            fields=fields_at(self._counted or self._shown, [each.text for each in disputes]),
            kind=kind,
            disputes=disputes,
            against="sources",
        )
        return rules.source_calibration.applied_to(score) if rules.source_calibration else score

    def _kind(self, named: ReplyKind, faults: set[Status]) -> ReplyKind:
        """The reply's kind. A false claim makes it an answer, unless it is open or a refusal.

        A refusal too becomes an answer if it reports an action that was not done.
        """
        if "undone" not in faults and "refusal" in (named, kind_of(self._case.answer)):
            return "refusal"
        return "answer" if faults and named != "open" else named

    def _grave(self, objections: Sequence[Objection]) -> list[Objection]:
        return [each for each in objections if self._is_grave(each.sure)]

    def _is_grave(self, sure: float) -> bool:
        return bool(sure) and value_of([sure]) > self._rules.source_threshold

    def _locate(self, says: object) -> tuple[str, Span] | None:
        span = self._quotable.find(says)
        return (self._case.answer[slice(*span)], span) if span else None

    def _counts(self, dispute: Dispute) -> bool:
        """False for a dispute in a field that does not count, and was shown only as context."""
        if not (self._counted and fields_at(self._shown, [dispute.text])):
            return True
        return bool(fields_at(self._counted, [dispute.text]))

    @cached_property
    def _quotable(self) -> Quotable:
        return Quotable(self._case.answer, span_of_reply(self._case.answer)[0])

    @cached_property
    def _shown(self) -> str:
        return without_thinking(checked_text(self._case.answer, "answer"))

    @cached_property
    def _counted(self) -> str:
        """The part of a JSON answer that `fields` names. Empty where all of it counts."""
        narrow = narrowed(self._shown, self._case.fields)
        return "" if narrow == self._shown else narrow

    @cached_property
    def _novelty(self) -> float:
        return novelty(self._shown, self._material.backing)
