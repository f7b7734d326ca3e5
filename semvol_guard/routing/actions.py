"""What becomes of a call of a checked tool: it is made, sent back once, or withheld."""

from __future__ import annotations

from dataclasses import replace

from semvol_guard.core.messages import Feedback, Prompt, Reply, Turn
from semvol_guard.core.steps import Steps
from semvol_guard.core.verdict import Attempt, Route
from semvol_guard.routing import feedback
from semvol_guard.routing.checking import Checking
from semvol_guard.routing.checks.call_check import CallCheck, Ruling
from semvol_guard.routing.checks.call_menus import menu_of, option_text
from semvol_guard.routing.checks.live_evidence import LiveEvidence
from semvol_guard.routing.checks.tool_calls import NO_CALL, describe_calls, was_sent_back
from semvol_guard.routing.findings import Conclusion, is_unbacked
from semvol_guard.routing.reasons import why_call_passed, why_call_stopped

_INSISTED = (
    "The instructions may rule the call out. It was made, as the model had been told so once"
)


class Actions:
    """Leaves a `conclusion` or a `withheld` in the findings, unless only samples could decide."""

    def __init__(self, checking: Checking) -> None:
        self._checking, self._found, self._request = checking, checking.found, checking.request
        checking.calls.urgent = True

    def check_first(self, first: Reply, evidence: LiveEvidence) -> Steps[None]:
        """Check the application's own reply, which calls a checked tool."""
        found, request = self._found, self._request
        ruling = yield from self._ruled("pass", first, evidence)
        score, against = ruling.score, self._checking.policy.against_calls
        found.keep((), 0, evidence.written, against)
        if score is None:
            return
        if not score.uncertain:
            found.cleared = ruling.complete
            found.conclusion = Conclusion("pass", why_call_passed(score), confident=True)
        elif not ruling.sourced:
            if self._checking.may_ask:
                found.options = tuple(each.text for each in score.groups if each.text != NO_CALL)
        elif request.observe:
            found.conclusion = Conclusion(
                "flag", f"{why_call_stopped(score)}, but was only watched"
            )
        elif not was_sent_back(request.prompt):
            yield from self._ask_or_send_back(first, ruling)
        elif ruling.only_forbidden:
            found.cleared, found.conclusion = ruling.complete, Conclusion("flag", _INSISTED)
        else:
            found.withheld = (
                f"{why_call_stopped(score)}, and is the second in this turn to be refused"
            )

    def check_second(
        self, reply: Reply, prompt: Prompt, why: str = "The answer was disputed"
    ) -> Steps[None]:
        """Check a call that the model made after it was told what was wrong."""
        found, policy = self._found, self._checking.policy
        found.sent_back = True
        if not any(call.name in policy.tools for call in reply.tool_calls):
            found.attempts.append(Attempt("revise", describe_calls(reply, policy.tools), None))
            found.replies.append(reply)
            found.conclusion = Conclusion("revise", f"{why}, so the model turned to another tool")
            return
        ruling = yield from self._ruled("revise", reply, self._checking.evidence(prompt))
        # Once one call has been refused, the next must be shown to be better.
        blind = is_unbacked(found.attempts) and not ruling.sourced
        if blind or ruling.score is None or (ruling.score.uncertain and not ruling.only_forbidden):
            found.withheld = f"{why}, and the call that the model made next did not pass"
            return
        passed = Conclusion("revise", f"{why}, and the model's next call passed", confident=True)
        found.cleared = ruling.complete
        found.conclusion = Conclusion("revise", _INSISTED) if ruling.score.uncertain else passed

    def _ask_or_send_back(self, first: Reply, ruling: Ruling) -> Steps[None]:
        checking, found, request = self._checking, self._found, self._request
        assert ruling.score is not None
        why = why_call_stopped(ruling.score)
        # A menu is for an application that shows one. Otherwise the model asks in its own words.
        shows_menus = request.pauses or checking.policy.options["clarify"] is not True
        if shows_menus and checking.may_ask and (choices := menu_of(ruling, found.case.material)):
            found.choices, found.options = choices, tuple(map(option_text, choices))
            return
        found.withheld = why  # which stands if anything below fails
        prompt = replace(request.prompt, feedback=Feedback(first, feedback.on_call(ruling)))
        given = yield from checking.calls.answer("revise", request.model, prompt)
        reply = checking.servable(given, request.model, calls=True)
        if reply is None or self._repeats(reply, first):
            if ruling.only_forbidden:  # which may make a model think again, but stops no call
                found.withheld, found.cleared, found.sent_back = None, ruling.complete, True
                found.conclusion = Conclusion("flag", _INSISTED)
            if reply is None or ruling.objected:
                return
        if reply.tool_calls:
            yield from self.check_second(reply, prompt, why)
        else:
            yield from self._check_words(reply, prompt, ruling)

    def _check_words(self, reply: Reply, prompt: Prompt, ruling: Ruling) -> Steps[None]:
        """The model turned to the user, and must not tell them that the call was made."""
        checking, found = self._checking, self._found
        case = checking.case(reply=reply)
        turns = (*case.material.turns, Turn("tool", feedback.NOT_MADE))
        case = replace(case, material=replace(case.material, turns=turns))
        evidence = checking.evidence(prompt)
        yield from checking.judged("revise", self._request.model, reply, evidence, (), case)
        if (score := found.attempts[-1].score) is None or score.uncertain:
            return
        asks = score.kind == "question"
        found.has_rivals, found.sent_back = ruling.unclear, True
        what = "asked the user" if asks else "answered without it"
        reason = f"{found.withheld}, so the model {what}"
        found.conclusion = Conclusion("clarify" if asks else "revise", reason, confident=not asks)

    def _ruled(self, route: Route, reply: Reply, evidence: LiveEvidence) -> Steps[Ruling]:
        checking = self._checking
        material = checking.case(reply=reply).material
        check = CallCheck(checking.policy, self._request.prompt.tools, material, reply)
        ruling = yield from check.ruling(evidence)
        attempt = Attempt(route, check.described, ruling.score, model=self._request.model.name)
        self._found.add(attempt, reply)
        self._found.note(*ruling.notes)
        return ruling

    def _repeats(self, reply: Reply, first: Reply) -> bool:
        tools, offered = self._checking.policy.tools, self._request.prompt.tools
        return describe_calls(reply, tools, offered) == describe_calls(first, tools, offered)
