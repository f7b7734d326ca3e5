"""What is tried for an uncertain answer: a revision, passages, and stronger models."""

from __future__ import annotations

from dataclasses import replace

from semvol_guard.core.adapters import as_sources
from semvol_guard.core.messages import Feedback
from semvol_guard.core.model import Model
from semvol_guard.core.steps import Steps, Work, ready
from semvol_guard.core.verdict import Attempt, Route, Source
from semvol_guard.routing.actions import Actions
from semvol_guard.routing.checking import Checking
from semvol_guard.routing.checks.live_evidence import LiveEvidence
from semvol_guard.routing.checks.tool_calls import called_this_turn, was_sent_back
from semvol_guard.routing.feedback import on_answer
from semvol_guard.routing.findings import faults_of, settles
from semvol_guard.routing.prompts import passages_preface
from semvol_guard.routing.rounds import Rounds


class Remedies:
    """Tries remedies until one passes. Each one's answer is judged as the first answer was."""

    def __init__(self, checking: Checking, rounds: Rounds) -> None:
        self._checking, self._rounds = checking, rounds
        self._policy, self._request, self._found = checking.policy, checking.request, checking.found

    def run(self, first_evidence: LiveEvidence) -> Steps[None]:
        """Try the remedies that are configured: revise, then retrieve, then escalate."""
        if self._revises:
            yield from self._revise(first_evidence)
        passages = () if self._done else (yield from self._retrieve())
        if passages:
            yield from self._attempt("retrieve", self._request.model, passages)
        for model in self._policy.stronger:
            if self._done:
                return
            if why := model.why_unrepeatable():
                yield from self._ask_once(model, passages, why)
            else:
                yield from self._attempt("escalate", model, passages)

    @property
    def _done(self) -> bool:
        found = self._found
        ended = found.conclusion or found.withheld or found.unchecked
        return bool(ended) or found.ambiguous or settles(found.attempts[-1])

    @property
    def _revises(self) -> bool:
        """Whether to revise. A false report of a checked tool overrides `revise=False`."""
        found, faults = self._found, faults_of(self._found.internal)
        misreports = "undone" in faults or (found.acted and "contradicted" in faults)
        wanted = self._policy.options["revise"] and found.doubtful and found.kind != "unknown"
        return wanted or (misreports and bool(self._policy.tools))

    def _revise(self, first_evidence: LiveEvidence) -> Steps[None]:
        checking, found, request = self._checking, self._found, self._request
        assert found.internal is not None
        feedback = Feedback(found.replies[0], on_answer(found.internal.disputes))
        prompt = replace(request.prompt, feedback=feedback)
        given = yield from checking.calls.answer("revise", request.model, prompt)
        # The model may now call a tool that it only claimed to, but no action may run twice.
        names = {call.name for call in given.tool_calls} if given else set()
        may_call = not (names & called_this_turn(request.prompt) or was_sent_back(request.prompt))
        if (reply := checking.servable(given, request.model, calls=may_call)) is None:
            return
        if reply.tool_calls:
            yield from Actions(checking).check_second(reply, prompt, "The answer was disputed")
        else:
            judgement = yield from checking.judged(
                "revise", request.model, reply, first_evidence.again()
            )
            if not found.acted:
                checking.offer_rivals(judgement)

    def _retrieve(self) -> Steps[tuple[Source, ...]]:
        if (retriever := self._policy.retriever) is None:
            return ()
        checking = self._checking
        query = yield from checking.question_check.search_query()
        search = Work(
            "search",
            lambda: retriever.search(query),
            (lambda: asearch(query)) if (asearch := retriever.asearch) else None,
        )
        found = yield from checking.calls.work("the retriever", search)
        self._found.incomplete |= found is None
        try:
            return as_sources(found)
        except Exception as error:
            checking.fail(error, "the retriever")
            return ()

    def _attempt(self, route: Route, model: Model, passages: tuple[Source, ...]) -> Steps[None]:
        """Answer again, and judge that answer."""
        checking, rivals = self._checking, self._checking.passage_check()
        prompt = replace(self._request.prompt, preface=passages_preface(passages))
        evidence = checking.evidence(prompt, model if route == "escalate" else None)
        evidence.drawn_early = checking.expects_samples(passages)
        unread = passages if route == "retrieve" and checking.may_ask else ()
        beside = ready(None)
        if not checking.expects_source_check(passages):
            beside, unread = rivals.read(unread), ()
        answer = checking.calls.answer(route, model, prompt)
        ahead = evidence if evidence.drawn_early else None
        reply = checking.servable(
            (yield from self._rounds.remedy(model, prompt, answer, ahead, beside)), model
        )
        if reply is not None:
            judgement = yield from checking.judged(route, model, reply, evidence, passages)
            if judgement.by_sources:
                return checking.offer_rivals(judgement, passages)
        if route == "retrieve":
            yield from rivals.read(unread)
            self._found.options = yield from rivals.options(reply.text if reply else "")
        return None

    def _ask_once(self, model: Model, passages: tuple[Source, ...], why: str) -> Steps[None]:
        """Escalate to a model whose calls have side effects, so its answer goes unchecked."""
        checking, found = self._checking, self._found
        prompt = replace(self._request.prompt, preface=passages_preface(passages))
        reply = checking.servable(
            (yield from checking.calls.answer("escalate", model, prompt)), model
        )
        if reply is not None:
            sources = (*self._request.passages, *passages)
            found.add(Attempt("escalate", reply.text, None, sources, model.name), reply)
            found.unchecked = True
            found.note(f"the answer of {model.name} was not checked, because {why}")
