"""What the steps of one request share, and the one way in which they judge an answer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.core.model import Model
from semvol_guard.core.request import Request
from semvol_guard.core.steps import Failure, Steps
from semvol_guard.core.verdict import Attempt, Route, Source
from semvol_guard.judging.case import Case, Judgement
from semvol_guard.judging.judgement import checks_sources, judge
from semvol_guard.judging.material import Material
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.checks.live_evidence import LiveEvidence
from semvol_guard.routing.checks.passages import PassageCheck
from semvol_guard.routing.checks.question import QuestionCheck
from semvol_guard.routing.checks.tool_calls import called_this_turn
from semvol_guard.routing.clarification import rival_options
from semvol_guard.routing.conversation import Question
from semvol_guard.routing.findings import Findings, is_unbacked
from semvol_guard.routing.policy import Policy


class Checking:
    """One request with its findings so far. `question` is empty until `Procedure` reads it."""

    def __init__(self, policy: Policy, request: Request, calls: Calls) -> None:
        self.policy, self.request, self.calls = policy, request, calls
        acted = any(name in policy.tools for name in called_this_turn(request.prompt))
        self.found = Findings(self.case(), acted=acted)
        self.question = Question("")
        self.plain_model = request.plain_model or request.model
        self.reviewer = policy.reviewer_for(request)

    @property
    def may_ask(self) -> bool:
        """Whether the user may be asked what they meant."""
        asks = self.policy.options["clarify"] is not False
        return asks and not self.question.clarified and bool(self.question.text.strip())

    @cached_property
    def question_check(self) -> QuestionCheck:
        """The check of the question, whose rewrites are drawn only once."""
        rewriter = self.policy.rewriter or self.plain_model
        return QuestionCheck(self.policy, self.calls, rewriter, self.question)

    def passage_check(self) -> PassageCheck:
        """A new check of whether passages give rival answers."""
        return PassageCheck(self.policy.scorer, self.calls, self.plain_model, self.question.text)

    def evidence(self, prompt: Prompt, stronger: Model | None = None) -> LiveEvidence:
        """New evidence for `prompt`. A `stronger` model samples itself, unless a panel is set."""
        policy = self.policy
        samplers = [each for each in policy.samplers if not each.why_unrepeatable()]
        if stronger is not None and not policy.has_panel:
            samplers = [stronger]
        return LiveEvidence(
            policy, self.calls, samplers or [self.request.model], prompt, self.reviewer
        )

    def case(self, added: Sequence[Source] = (), reply: Reply | None = None) -> Case:
        """The request as it is judged, with the passages that a remedy `added`."""
        policy, request = self.policy, self.request
        material = Material.of(request, added, reply)
        case = Case("", None, material, policy.fields, may_report=bool(policy.tools))
        if reply is None:
            return case
        return replace(
            case, answer=reply.text, question=self.question.text or None, blocked=reply.blocked
        )

    def expects_source_check(self, added: Sequence[Source] = ()) -> bool:
        """Whether the answer that is still to come will probably get a usable source check."""
        pause = self.policy.track_record.pause(self.reviewer.name, "sources")
        able = self.reviewer.checks_sources and not pause.in_doubt
        return able and checks_sources(self.policy.rules, self.case(added))

    def expects_samples(self, added: Sequence[Source] = ()) -> bool:
        """Whether the coming answer will probably need samples, which are then drawn early."""
        if self.policy.rules.against != "auto":
            return self.policy.rules.against != "sources"
        from_memory = self.policy.track_record.mostly_from_memory and not added
        return from_memory or not self.expects_source_check(added)

    def judged(
        self,
        route: Route,
        model: Model,
        reply: Reply,
        evidence: LiveEvidence,
        added: Sequence[Source] = (),
        case: Case | None = None,
    ) -> Steps[Judgement]:
        """Judge an answer, and add it to the attempts."""
        evidence.answer = reply
        judgement = yield from judge(self.policy.rules, case or self.case(added, reply), evidence)
        if self.found.attempts and is_unbacked(self.found.attempts) and not judgement.by_sources:
            # Samples would agree with the very error that the sources showed.
            judgement = replace(judgement, score=None)
        sources = (*self.request.passages, *added)
        self.found.add(Attempt(route, reply.text, judgement.score, sources, model.name), reply)
        self.found.note(*judgement.notes)
        return judgement

    def offer_rivals(self, judgement: Judgement, added: Sequence[Source] = ()) -> None:
        """Have the user asked, if the source check found rival answers in the material."""
        if judgement.rivals and self.may_ask:
            self.found.has_rivals = True
            self.found.options = rival_options(judgement.rivals[0], self.case(added).material)

    def servable(self, reply: Reply | None, model: Model, *, calls: bool = False) -> Reply | None:
        """The reply in the first one's form, or `None` if it cannot stand in for that.

        With `calls`, it may be a tool call.
        """
        first, adopt = self.found.replies[0], self.request.adopt
        if reply is None:
            self.found.incomplete = True
            return None
        is_json = first.as_json() is not None and not reply.tool_calls
        faults = {
            "it is a tool call, not an answer": reply.tool_calls and not calls,
            "the provider blocked it": reply.blocked,
            "it is empty": not (reply.text.strip() or reply.tool_calls),
            "it was cut short": reply.truncated and not first.truncated,
            "it is not known to be complete": reply.paused or reply.strange_ending,
            "it is not JSON, as the first answer was": is_json and reply.as_json() is None,
        }
        try:
            for fault in filter(faults.get, faults):
                raise ValueError(fault)
            return adopt(first, reply) if adopt else reply
        except Exception as error:
            self.fail(error, f"using the reply of {model.name}")
            return None

    def fail(self, error: Exception, what: str = "the guard") -> None:
        """Note a fault. The findings so far stand."""
        self.found.incomplete = True
        self.calls.ledger.fail(what, Failure(error))
