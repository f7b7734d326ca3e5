"""The check of a tool call: against the conversation, and against samples of the same prompt."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from semvol_guard.core.messages import Reply, Tool, ToolCall
from semvol_guard.core.steps import Steps, ready, together
from semvol_guard.judging.by_sources import gap_notes, unprovable, why_not_checked
from semvol_guard.judging.evidence import Hearing, Inquiry, Stored
from semvol_guard.judging.material import Material
from semvol_guard.routing.checks.call_prompt import call_prompt
from semvol_guard.routing.checks.live_evidence import LiveEvidence
from semvol_guard.routing.checks.tool_calls import (
    Difference,
    checked_calls,
    describe_calls,
    differences,
    is_prose,
    leaves,
)
from semvol_guard.routing.findings import faults_of
from semvol_guard.routing.policy import Policy
from semvol_guard.routing.reasons import why_call_stopped
from semvol_guard.scoring.answers.agreement import THRESHOLD
from semvol_guard.scoring.result import Dispute, Group, Score, Status
from semvol_guard.scoring.review.quotes import Quotable, Span
from semvol_guard.scoring.sources.claims import SUREST, Objection, read_check, stored_check
from semvol_guard.scoring.sources.weighing import SURE_OF_A_CALL, value_of

_MOST_DRAFTS = 12
_FIGURE = re.compile(r"(?<![\w-])\d+(?:\.\d+)?")


@dataclass(frozen=True)
class Ruling:
    """What the check of a reply's calls found.

    Attributes:
        score: `None` if there was too little to go by.
        sourced: A usable source check went into it.
        complete: No fault or limit cut the check short.
        calls: The checked calls, whole, and then those of each sample that disagrees.
    """

    score: Score | None
    sourced: bool = False
    complete: bool = False
    notes: tuple[str, ...] = ()
    calls: tuple[tuple[ToolCall, ...], ...] = ()

    @property
    def statuses(self) -> set[Status]:
        """The statuses of the disputes. Empty unless the call was scored and did not pass."""
        return faults_of(self.score)

    @property
    def why(self) -> str:
        """The verdict's reason for stopping the call, from the gravest status."""
        return why_call_stopped(self.statuses)

    @property
    def only_forbidden(self) -> bool:
        """Whether nothing but the instructions stands against the call."""
        return self.statuses == {"forbidden"}

    @property
    def objected(self) -> bool:
        """Whether the checker objected, which no new samples could change."""
        return bool(self.statuses - {"scattered"})

    @property
    def unclear(self) -> bool:
        """Whether the only doubt is which of several calls the user wants."""
        return bool(self.statuses) and self.statuses <= {"ambiguous", "scattered"}


@dataclass(frozen=True)
class _Word:
    """A checker's usable reply. `same` is `None` if it did not judge the samples' differences."""

    objections: tuple[Objection, ...]
    same: frozenset[str] | None
    confirms: bool


class CallCheck:
    """Checks the calls of checked tools in one reply, which stand or fall together."""

    def __init__(
        self, policy: Policy, tools: Sequence[Tool], material: Material, reply: Reply
    ) -> None:
        self._policy, self._tools, self._reply = policy, tools, reply
        self.described = describe_calls(reply, policy.tools)
        self._counted = describe_calls(reply, policy.tools, tools)
        self._calls = checked_calls(reply, policy.tools, tools)
        self._material = replace(material, about=self.described)
        self._drafts: list[Difference] = []

    def ruling(self, evidence: LiveEvidence) -> Steps[Ruling]:
        """Check the calls by samples, by the checker or by both, as the `against` option says."""
        against = self._policy.against_calls
        sampling = (
            ready([]) if against == "sources" else evidence.first_samples(evidence.first_draw)
        )
        unasked: tuple[Hearing, _Word | None] = "missing", None
        asking = ready(unasked) if against == "samples" else self._ask(evidence)
        if self._may_be_reworded:  # the checker must then see the samples
            enough = yield from sampling
            found = (each for sample in evidence.replies for each in self._differences(sample))
            self._drafts = [*dict.fromkeys(d for d in found if d.may_be_harmless)][:_MOST_DRAFTS]
            hearing, word = yield from asking
        else:
            enough, (hearing, word) = yield from together(sampling, asking)
        if word is not None:
            return self._by_both(word, evidence.replies, bool(enough))
        score = self._by_samples(evidence.replies) if evidence.replies else None
        # One sample is too few to pass a call, but enough to stop it.
        passes = enough and against in ("auto", "samples")
        score = score if passes or (score and score.uncertain) else None
        silent = hearing == "missing" and against in ("auto", "samples")
        # A failed call leaves the check incomplete, but a reviewer that is too weak does not.
        return Ruling(
            score, False, hearing != "failed", () if silent else (why_not_checked(hearing),)
        )

    def is_sound(self, evidence: LiveEvidence) -> Steps[bool]:
        """Whether the checker has no grave objection, other than that the call is ambiguous."""
        hearing, word = yield from self._ask(evidence)
        grave = (each for each in (word.objections if word else ()) if each.sure >= SURE_OF_A_CALL)
        return hearing != "failed" and all(each.dispute.status == "ambiguous" for each in grave)

    def _ask(self, evidence: LiveEvidence) -> Steps[tuple[Hearing, _Word | None]]:
        # Never paused: checked calls are few, and a pause would pass them on samples alone.
        inquiry = Inquiry("sources", self._prompt, self._store, self._read)
        return evidence.consult(inquiry, pauses=False)

    @property
    def _may_be_reworded(self) -> bool:
        values = (value for call in self._calls for _, value in leaves(call.arguments))
        return self._policy.tools.every_tool or any(map(is_prose, values))

    def _by_samples(self, samples: Sequence[Reply]) -> Score:
        """The share of the samples that would not make these very calls."""
        others = tuple(describe_calls(each, self._policy.tools, self._tools) for each in samples)
        share = sum(other != self._counted for other in others) / len(others)
        groups = tuple(Group(*each) for each in Counter([self._counted, *others]).most_common())
        return Score(share, 0.0, share > 0, others, groups=groups)

    def _by_both(self, word: _Word, samples: Sequence[Reply], enough: bool) -> Ruling:
        standing = [
            [d for d in self._differences(s) if not self._excused(d, word)] for s in samples
        ]
        dissenters = [sample for sample, found in zip(samples, standing, strict=True) if found]
        grave = [each.dispute for each in word.objections if each.sure >= SURE_OF_A_CALL]
        grave += self._scattered([each for found in standing for each in found])
        sures = [each.sure for each in word.objections]
        if dissenters:
            sures.append(
                SURE_OF_A_CALL + (SUREST - SURE_OF_A_CALL) * len(dissenters) / len(samples)
            )
        value = value_of(sures, flagged_from=SURE_OF_A_CALL)
        score = replace(
            self._by_samples(samples) if samples else Score(0, None, None, ()),
            value=value,
            threshold=THRESHOLD,
            uncertain=bool(grave),
            disputes=tuple(grave or (each.dispute for each in word.objections)),
            against="both" if samples else "sources",
        )
        complete = word.confirms if self._policy.against_calls == "sources" else enough
        notes = gap_notes(self._material.gaps)
        calls = tuple(map(self._policy.tools.calls_in, (self._reply, *dissenters)))
        return Ruling(score if complete or grave else None, True, complete, notes, calls)

    def _differences(self, sample: Reply) -> list[Difference]:
        return differences(self._reply, sample, self._policy.tools, self._tools)

    def _excused(self, difference: Difference, word: _Word) -> bool:
        if word.same is None or difference not in self._drafts:
            return difference.is_punctuation
        return str(self._drafts.index(difference) + 1) in word.same

    def _scattered(self, standing: Sequence[Difference]) -> list[Dispute]:
        rivals: dict[tuple[str, Span], dict[str, None]] = {}
        for each in standing:
            own = self._locate(each.own) or self._locate(each.tool) or (each.tool, (0, 0))
            rivals.setdefault(own, {})["left out" if each.other is None else str(each.other)] = None
        return [Dispute(text, span, tuple(others)) for (text, span), others in rivals.items()]

    def _prompt(self) -> str:
        guidance = self._policy.rules.guidance
        return call_prompt(
            self._material, self._calls, self.described, self._tools, self._drafts, guidance
        )

    def _store(self, reply: str, prompt: str) -> Stored:
        return {"kind": "answer", **stored_check(reply, prompt)}

    def _read(self, stored: Stored) -> _Word | None:
        material, counted = self._material, Quotable(self._counted)
        if isinstance(listed := stored.get("claims"), list):
            stored = {**stored, "claims": [*map(self._placed, listed)]}
        reading = read_check(stored, self._locate, material.quote, unprovable(material.gaps))
        if reading is None:
            return None
        objections = tuple(
            # A call reports nothing, so a checker that says "undone" means that it does not fit.
            replace(each, dispute=replace(each.dispute, status="contradicted"))
            if each.dispute.status == "undone"
            else each
            for each in reading.objections
            if counted.find(each.dispute.text)
        )
        confirms = reading.set_aside < SURE_OF_A_CALL
        # An objection that fits nothing in the call is no ground to stop it, nor to trust the rest.
        if not (confirms or material.gaps or any(o.sure >= SURE_OF_A_CALL for o in objections)):
            return None
        same = stored.get("same")
        return _Word(
            objections, frozenset(map(str, same)) if isinstance(same, list) else None, confirms
        )

    def _placed(self, claim: Any) -> Any:
        """Point a claim that misquotes the call at its figure, or at the tool's name.

        The name is used only if the claim's source is really in the material.
        """
        if not isinstance(claim, dict) or self._locate(claim.get("says")):
            return claim
        figures = {float(each) for each in _FIGURE.findall(str(claim.get("says")).replace(",", ""))}
        own = (each for each in _FIGURE.findall(self.described) if float(each) in figures)
        whole = self._calls[0].name if self._material.quote(claim.get("source")) else None
        return {**claim, "says": next(own, whole)}

    def _locate(self, says: object) -> tuple[str, Span] | None:
        span = Quotable(self.described).find(str(says).lower() if isinstance(says, bool) else says)
        return (self.described[slice(*span)], span) if span else None
