"""The decision procedure. It chooses which checks and remedies run, and does no I/O."""

from __future__ import annotations

import random
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from semvol_guard.core.adapters import as_sources
from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.core.model import Model
from semvol_guard.core.request import Request
from semvol_guard.core.steps import Failure, FirstAnswer, Steps, Work, ready, together
from semvol_guard.core.switch import why_off
from semvol_guard.core.verdict import Attempt, Route, Source
from semvol_guard.providers.prompt_cache import Prefix
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.checks.answer import AnswerCheck
from semvol_guard.routing.checks.passages import EvidenceCheck
from semvol_guard.routing.checks.question import QuestionCheck
from semvol_guard.routing.checks.tool_calls import (
    NO_CALL,
    calls_risky_tool,
    describe_calls,
    has_acted,
    score_calls,
)
from semvol_guard.routing.conversation import Question, find_question
from semvol_guard.routing.findings import Findings, settles
from semvol_guard.routing.policy import Policy
from semvol_guard.routing.prompts import passages_preface
from semvol_guard.routing.rounds import Rounds


class Procedure:
    """Works out which route one request takes. `Ending` turns that into a reply."""

    def __init__(
        self, policy: Policy, request: Request, calls: Calls, prefixes: Sequence[Prefix]
    ) -> None:
        self.policy, self.request = policy, request
        self.calls, self.ledger = calls, calls.ledger
        acted = has_acted(request.prompt, policy.tools)
        self.findings = Findings(request=request.prompt.turns, fields=policy.fields, acted=acted)
        self._sampler = policy.sampler or request.model
        self._plain_model = request.plain_model or request.model
        self._question = Question("")
        self._rounds = Rounds(request, policy.tools, self.ledger, calls.health, prefixes)
        policy.tools.compare_with(request.prompt.tools)
        self.checks = self._is_wanted()

    def run(self) -> Steps[Findings]:
        """Never raises for a fault of its own: the findings so far stand."""
        try:
            if self.checks:
                yield from self._route()
        except Exception as error:
            self._break(error)
        if self.findings.first is None:
            yield from self._first_answer()
        return self.findings

    def _is_wanted(self) -> bool:
        options, found = self.policy.options, self.findings
        found.skipped = why_off() or self.request.unrepeatable
        if not found.skipped and self.policy.sampler:
            found.skipped = self.policy.sampler.why_unrepeatable()
        # The system's generator leaves the application's seeded sequence alone.
        if not found.skipped and random.SystemRandom().random() >= options["sample_rate"]:
            found.skipped = "the `sample_rate` option left it out"
        if found.skipped:
            return False
        try:
            self._question = find_question(self.request, options)
            found.question = self._question.text
            if (when := options["when"]) is None or when(found.question):
                return True
            found.skipped = "the `when` option left it out"
        except Exception as error:
            self._break(error, "reading the question (see the query and when options)")
        return False

    def _route(self) -> Steps[None]:
        """The diagram of docs/routing.md. Stopping early serves what has been found so far."""
        found = self.findings
        first = yield from self._answer()
        if first.paused:
            found.skipped = "the provider paused its turn"
            return None
        if first.tool_calls:
            return (yield from self._check_tool_calls(first))

        yield from self._check_first(first)
        if found.kind in ("refusal", "question"):
            return

        yield from self._look_for_ambiguity(first)
        if found.ambiguous or not found.wants_remedy or self.request.observe:
            return

        if passages := (yield from self._retrieve()):
            yield from self._answer_with(passages)

        for model in self.policy.stronger:
            if found.ambiguous or found.unchecked or settles(found.attempts[-1]):
                return
            yield from self._escalate(model, passages)

    def _answer(self) -> Steps[Reply]:
        request = self.request
        early = together(
            self._first_evidence.read(request.passages if self._may_ask else ()),
            self._question_check.draw() if self._query_first else ready(None),
        )
        return self._rounds.opening(self._first_answer(), self._first_check, early)

    def _check_first(self, first: Reply) -> Steps[None]:
        request, check = self.request, self._first_check
        yield from self._check_answer("pass", request.model, first, check, request.passages)
        self.findings.review = check.review

    def _look_for_ambiguity(self, first: Reply) -> Steps[None]:
        """In the application's own passages, and else in the question."""
        found = self.findings
        if found.kind == "uncovered" or (found.acted and not found.scattered):
            return
        found.options = yield from self._first_evidence.options(first.text)
        if self._may_ask and not found.options and (found.scattered or self._query_first):
            yield from self._check_question()

    @property
    def _query_first(self) -> bool:
        return self._may_ask and self.policy.options["order"] == "query_first"

    @property
    def _may_ask(self) -> bool:
        question = self._question
        asks = self.policy.options["clarify"] is not False
        return asks and not question.clarified and bool(question.text.strip())

    def _first_answer(self) -> Steps[Reply]:
        first: Reply = (yield [FirstAnswer()])[0]
        self.findings.first = first
        self.ledger.answered(self.request.prompt, first)
        return first

    def _check_question(self) -> Steps[None]:
        found, check = self.findings, self._question_check
        found.external = yield from check.score()
        found.reading_answers, found.options = check.answers, check.options
        self._rounds.note_checks(self._first_check, check)
        if found.external is None:
            found.note("the question went unscored")

    def _check_answer(
        self,
        route: Route,
        model: Model,
        reply: Reply,
        check: AnswerCheck,
        sources: tuple[Source, ...],
    ) -> Steps[None]:
        score = yield from check.score(reply, self._question.text)
        self.findings.add(Attempt(route, reply.text, score, sources, model.name), reply)
        self.findings.note(check.note)

    def _check_tool_calls(self, first: Reply) -> Steps[None]:
        found, risky, tools = self.findings, self.policy.tools, self.request.prompt.tools
        if not calls_risky_tool(first, risky):
            found.skipped = "it is an ordinary tool call"
            return
        self.calls.urgent = True
        check = self._first_check
        enough = yield from check.top_up()
        score = score_calls(first, check.samples, risky, tools) if check.samples else None
        # One sample is too few to pass a call, but enough to stop it.
        score = score if enough or (score and score.uncertain) else None
        found.add(Attempt("pass", describe_calls(first, risky), score), first)
        if score and score.uncertain and self._may_ask:
            found.options = tuple(group.text for group in score.groups if group.text != NO_CALL)

    def _escalate(self, model: Model, passages: tuple[Source, ...]) -> Steps[None]:
        if why := model.why_unrepeatable():
            yield from self._ask_once(model, passages, why)
        else:
            yield from self._attempt("escalate", model, passages, ready(None))

    def _ask_once(self, model: Model, passages: tuple[Source, ...], why: str) -> Steps[None]:
        """Escalate to a model whose calls have side effects, and so take its word."""
        request, found = self.request, self.findings
        prompt = replace(request.prompt, preface=passages_preface(passages))
        reply = yield from self.calls.answer("escalate", model, prompt)
        if reply is None or (reply := self._servable(reply, model)) is None:
            found.incomplete = True
            return
        sources = (*request.passages, *passages)
        found.add(Attempt("escalate", reply.text, None, sources, model.name), reply)
        found.unchecked = True
        found.note(f"the answer of {model.name} was not checked, because {why}")

    def _answer_with(self, passages: tuple[Source, ...]) -> Steps[None]:
        evidence = self._evidence_check()
        reading = evidence.read(passages if self._may_ask else ())
        reply = yield from self._attempt("retrieve", self.request.model, passages, reading)
        self.findings.options = yield from evidence.options(reply.text if reply else "")

    def _retrieve(self) -> Steps[tuple[Source, ...]]:
        if (retriever := self.policy.retriever) is None:
            return ()
        query = yield from self._question_check.search_query()
        search = Work(
            "search",
            lambda: retriever.search(query),
            (lambda: asearch(query)) if (asearch := retriever.asearch) else None,
        )
        found = yield from self.calls.work("the retriever", search)
        self.findings.incomplete |= found is None
        try:
            return as_sources(found)
        except Exception as error:
            self._break(error, "the retriever")
            return ()

    def _attempt(
        self, route: Route, model: Model, passages: tuple[Source, ...], beside: Steps[None]
    ) -> Steps[Reply | None]:
        """Answer again and score that answer, with `beside` running in the first round."""
        request = self.request
        prompt = replace(request.prompt, preface=passages_preface(passages))
        sampler = self._sampler if route == "retrieve" else model
        check = self._answer_check(sampler, prompt)
        answer = self.calls.answer(route, model, prompt)
        reply = yield from self._rounds.remedy(model, answer, check, beside)
        if reply is None or (reply := self._servable(reply, model)) is None:
            self.findings.incomplete = True
            return None
        yield from self._check_answer(route, model, reply, check, (*request.passages, *passages))
        return reply

    def _servable(self, reply: Reply, model: Model) -> Reply | None:
        """The reply in the form of the first one, or `None` if it cannot stand in for it."""
        first, adopt = self.findings.replies[0], self.request.adopt
        try:
            if reply.tool_calls:
                raise ValueError("it is a tool call, not an answer")
            if reply.blocked:
                raise ValueError("the provider blocked it")
            if not reply.text.strip():
                raise ValueError("it is empty")
            if reply.truncated and not first.truncated:
                raise ValueError("it was cut short")
            if reply.paused or reply.strange_ending:
                raise ValueError("it is not known to be complete")
            if first.as_json() is not None and reply.as_json() is None:
                raise ValueError("it is not JSON, as the first answer was")
            return adopt(first, reply) if adopt else reply
        except Exception as error:
            self._break(error, f"using the reply of {model.name}")
            return None

    def _answer_check(self, sampler: Model, prompt: Prompt) -> AnswerCheck:
        reviewer = self.policy.reviewer or self._plain_model
        return AnswerCheck(self.policy, self.calls, sampler, prompt, reviewer)

    @cached_property
    def _first_check(self) -> AnswerCheck:
        return self._answer_check(self._sampler, self.request.prompt)

    @cached_property
    def _first_evidence(self) -> EvidenceCheck:
        return self._evidence_check()

    @cached_property
    def _question_check(self) -> QuestionCheck:
        rewriter = self.policy.rewriter or self._plain_model
        return QuestionCheck(self.policy, self.calls, rewriter, self._question)

    def _evidence_check(self) -> EvidenceCheck:
        return EvidenceCheck(self.policy.meter, self.calls, self._plain_model, self._question.text)

    def _break(self, error: Exception, what: str = "the guard") -> None:
        self.findings.incomplete = True
        self.ledger.fail(what, Failure(error))
