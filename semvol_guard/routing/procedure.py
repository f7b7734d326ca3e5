"""The decision procedure. It chooses which checks and remedies run, and does no I/O."""

from __future__ import annotations

import random
from functools import cached_property

from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Request
from semvol_guard.core.steps import FirstAnswer, Steps, ready, together
from semvol_guard.core.switch import why_off
from semvol_guard.judging.case import Judgement
from semvol_guard.routing.actions import Actions
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.checking import Checking
from semvol_guard.routing.checks.live_evidence import LiveEvidence
from semvol_guard.routing.checks.passages import PassageCheck
from semvol_guard.routing.conversation import find_question
from semvol_guard.routing.findings import Findings, faults_of
from semvol_guard.routing.policy import Policy
from semvol_guard.routing.remedies import Remedies
from semvol_guard.routing.rounds import Rounds

_LEFT_OUT = "the `sample_rate` option left it out"


class Procedure:
    """Works out which route one request takes. `Ending` turns that into a reply.

    Attributes:
        checks: False if the request is left out, as far as is known before its answer.
    """

    def __init__(self, policy: Policy, request: Request, calls: Calls) -> None:
        self.policy, self.request, self.calls, self.ledger = policy, request, calls, calls.ledger
        self.checking = Checking(policy, request, calls)
        self.findings = self.checking.found
        self._rounds = Rounds(request, self.ledger, calls.health)
        self._only_calls = self._read_passages = False
        policy.tools.compare_with(request.prompt.tools)
        self.checks = self._is_wanted()

    def run(self) -> Steps[Findings]:
        """Run the checks and remedies. A fault is noted, not raised, and the findings stand."""
        try:
            if self.checks:
                yield from self._route()
        except Exception as error:
            self.checking.fail(error)
        if self.findings.first is None:
            yield from self._first_answer()
        return self.findings

    def _is_wanted(self) -> bool:
        policy, request, found = self.policy, self.request, self.findings
        if why := why_off():
            found.skipped, found.exempt = why, True
            return False
        unrepeatable = [each.why_unrepeatable() for each in policy.samplers]
        found.skipped = request.unrepeatable or (
            unrepeatable[0] if unrepeatable and all(unrepeatable) else None
        )
        try:
            self.checking.question = find_question(request, policy.options)
            found.question = self.checking.question.text
        except Exception as error:
            self.checking.fail(error, "reading the question (see the query option)")
            return False
        # The system's generator leaves the application's seeded sequence alone.
        if not found.skipped and random.SystemRandom().random() >= policy.options["sample_rate"]:
            # Chance must not decide whether a call is checked, where the guard is to fail closed.
            self._only_calls = policy.fails_closed and request.has_tools
            found.skipped = None if self._only_calls else _LEFT_OUT
        return not found.skipped and self._is_chosen()

    def _is_chosen(self) -> bool:
        found, when = self.findings, self.policy.options["when"]
        try:
            if when is None or when(found.question):
                return True
            found.skipped, found.exempt = "the `when` option left it out", True
        except Exception as error:
            self.checking.fail(error, "reading the question (see the when option)")
        return False

    def _route(self) -> Steps[None]:
        """Follow the diagram of docs/routing.md. Stopping early serves what was found so far."""
        checking, found, evidence = self.checking, self.findings, self._evidence
        early = not self._only_calls and checking.expects_samples()
        ahead = evidence if early else None
        first = yield from self._rounds.opening(self._first_answer(), ahead, self._beside())
        if self.policy.tools.calls_in(first):
            return (yield from Actions(checking).check_first(first, evidence))
        if first.tool_calls or first.paused or self._only_calls:
            why = "the provider paused its turn" if first.paused else _LEFT_OUT
            found.skipped = "it is an ordinary tool call" if first.tool_calls else why
            return None

        evidence.drawn_early = early
        judgement = yield from self._check_first(first)
        if found.kind in ("refusal", "question"):
            return None
        yield from self._look_for_ambiguity(first, judgement)
        if found.wants_remedy and not (found.ambiguous or self.request.observe):
            yield from Remedies(checking, self._rounds).run(evidence)
        return None

    def _first_answer(self) -> Steps[Reply]:
        first: Reply = (yield [FirstAnswer()])[0]
        self.findings.first = first
        self.ledger.answered(self.request.prompt, first)
        return first

    def _beside(self) -> Steps[object]:
        """The calls for passages and readings that can run while the answer is written."""
        checking = self.checking
        if self._only_calls:
            return ready(None)
        return together(
            ready(None) if checking.expects_source_check() else self._ask_each_passage(),
            checking.question_check.draw() if self._query_first else ready(None),
        )

    def _check_first(self, first: Reply) -> Steps[Judgement]:
        checking, found, evidence = self.checking, self.findings, self._evidence
        case = found.case = checking.case(reply=first)
        judgement = yield from checking.judged(
            "pass", self.request.model, first, evidence, (), case
        )
        found.keep(
            evidence.samples, evidence.first_look, evidence.written, self.policy.rules.against
        )
        if judgement.by_sources:
            self.policy.track_record.note_reply(judgement.unconfirmed)
        return judgement

    def _look_for_ambiguity(self, first: Reply, judgement: Judgement) -> Steps[None]:
        """Look for rival answers in the material, and else for several readings of the question."""
        checking, found = self.checking, self.findings
        faults = faults_of(found.internal)
        # The user is never asked in place of being told what a tool did, or did not do.
        reports = "undone" in faults or (found.acted and "scattered" not in faults)
        if found.kind == "uncovered" or (reports and (judgement.by_sources or not found.doubtful)):
            return
        if judgement.by_sources:
            checking.offer_rivals(judgement)
        else:
            yield from self._ask_each_passage()
            found.options = yield from self._passage_check.options(first.text)
        # A contradiction shows that the material has the answer, however the question is read.
        unclear = found.doubtful and "contradicted" not in faults
        if checking.may_ask and not found.ambiguous and (unclear or self._query_first):
            yield from self._check_question()

    def _ask_each_passage(self) -> Steps[None]:
        if (
            self.checking.may_ask
            and not self._read_passages
            and self.policy.rules.against != "sources"
        ):
            self._read_passages = True
            yield from self._passage_check.read(self.request.passages)

    def _check_question(self) -> Steps[None]:
        found, check = self.findings, self.checking.question_check
        found.external = yield from check.score()
        found.reading_answers, found.options = check.answers, check.options
        self._rounds.note_checks(self._evidence, check)
        if found.external is None:
            found.note("the question went unscored")

    @property
    def _query_first(self) -> bool:
        return self.checking.may_ask and self.policy.options["order"] == "query_first"

    @cached_property
    def _evidence(self) -> LiveEvidence:
        return self.checking.evidence(self.request.prompt)

    @cached_property
    def _passage_check(self) -> PassageCheck:
        return self.checking.passage_check()
