"""What becomes of a call of a checked tool: it is made, sent back once, or withheld."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

from semvol_guard.core.messages import Feedback, Prompt, Reply, Turn
from semvol_guard.core.steps import Steps, together
from semvol_guard.core.verdict import Attempt, Route
from semvol_guard.routing import feedback
from semvol_guard.routing.checking import Checking
from semvol_guard.routing.checks.call_check import CallCheck, Ruling
from semvol_guard.routing.checks.call_menus import Choice, menu_of, option_text
from semvol_guard.routing.checks.live_evidence import LiveEvidence
from semvol_guard.routing.checks.tool_calls import NO_CALL, describe_calls, was_sent_back
from semvol_guard.routing.findings import Conclusion, is_unbacked
from semvol_guard.routing.reasons import why_call_passed


class Actions:
    """Decides on checked calls. Sets `conclusion` or `withheld`, unless only samples decide."""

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
            self._serve(Conclusion(first, "pass", why_call_passed(score), True), ruling.complete)
        elif not ruling.sourced:
            if self._checking.may_ask:
                found.options = tuple(each.text for each in score.groups if each.text != NO_CALL)
        elif request.observe:
            self._serve(Conclusion(first, "flag", f"{ruling.why}, but was only watched"))
        elif not was_sent_back(request.prompt):
            if not (yield from self._offers_menu(first, ruling)):
                yield from self._send_back(first, ruling, last=False)
        elif ruling.only_forbidden:
            yield from self._send_back(first, ruling, last=True)
        else:
            found.withheld = f"{ruling.why}, and is the second in this turn to be refused"

    def check_second(self, reply: Reply, prompt: Prompt, why: str) -> Steps[None]:
        """Check a call that the model made in place of a reply that was refused."""
        found, policy = self._found, self._checking.policy
        found.sent_back = True
        if not policy.tools.calls_in(reply):
            found.attempts.append(Attempt("revise", describe_calls(reply, policy.tools), None))
            found.replies.append(reply)
            self._serve(Conclusion(reply, "revise", f"{why}, so the model turned to another tool"))
            return
        ruling = yield from self._ruled("revise", reply, self._checking.evidence(prompt))
        # Samples alone would agree with an error that the model repeats.
        blind = is_unbacked(found.attempts) and not ruling.sourced
        if ruling.only_forbidden:
            yield from self._send_back(reply, ruling, last=True)
        elif blind or ruling.score is None or ruling.score.uncertain:
            found.withheld = f"{why}, and the call that the model made next did not pass"
        else:
            passed = Conclusion(reply, "revise", f"{why}, and the model's next call passed", True)
            self._serve(passed, ruling.complete)

    def _offers_menu(self, first: Reply, ruling: Ruling) -> Steps[bool]:
        """Offer the user a menu of calls, if the application shows menus. True if one was made.

        With no menu, the model asks in its own words.
        """
        checking, found = self._checking, self._found
        shows_menus = self._request.pauses or checking.policy.options["clarify"] is not True
        choices = menu_of(ruling, found.case.material) if shows_menus and checking.may_ask else ()
        # A picked call runs as it is, and values that were all supplied may not belong together.
        sound = yield from together(*(self._is_sound(each, first) for each in choices))
        if len(choices := tuple(compress(choices, sound))) > 1:
            found.choices, found.options = choices, tuple(map(option_text, choices))
        return bool(found.choices)

    def _is_sound(self, choice: Choice, first: Reply) -> Steps[bool]:
        reply = Reply("", tool_calls=choice)
        if self._repeats(reply, first):
            return True
        return (
            yield from self._check(reply).is_sound(self._checking.evidence(self._request.prompt))
        )

    def _send_back(self, call: Reply, ruling: Ruling, *, last: bool) -> Steps[None]:
        """Tell the model why its call was withheld. If `last`, no different call is accepted."""
        checking, found, request = self._checking, self._found, self._request
        found.withheld, found.sent_back = ruling.why, True  # stands if anything below fails
        prompt = replace(request.prompt, feedback=Feedback(call, feedback.on_call(ruling)))
        given = yield from checking.calls.answer("revise", request.model, prompt)
        reply = checking.servable(given, request.model, calls=True)
        if reply is None or (ruling.objected and self._repeats(reply, call)):
            if ruling.only_forbidden:  # this status only makes the model think again
                how = "insisted" if reply else "could not be asked again"
                route: Route = "flag" if call is found.first else "revise"
                made = Conclusion(call, route, f"{ruling.why}, but was made as the model {how}")
                self._serve(made, ruling.complete and reply is not None)
        elif not reply.tool_calls:
            yield from self._check_words(reply, prompt, ruling)
        elif not last:
            yield from self.check_second(reply, prompt, ruling.why)

    def _check_words(self, reply: Reply, prompt: Prompt, ruling: Ruling) -> Steps[None]:
        """Check the text that the model gave in place of its call: it must not claim success."""
        checking, model = self._checking, self._request.model
        case = checking.case(reply=reply)
        turns = (*case.material.turns, Turn("tool", feedback.NOT_MADE))
        case = replace(case, material=replace(case.material, turns=turns))
        found = yield from checking.judged(
            "revise", model, reply, checking.evidence(prompt), (), case
        )
        if found.score is None or found.score.uncertain or found.by_sources is None:
            return
        asks = found.score.kind == "question"
        self._found.has_rivals = ruling.unclear
        reason = f"{ruling.why}, so the model {'asked the user' if asks else 'answered without it'}"
        self._serve(Conclusion(reply, "clarify" if asks else "revise", reason, not asks))

    def _serve(self, conclusion: Conclusion, cleared: bool = False) -> None:
        self._found.conclusion, self._found.cleared = conclusion, cleared

    def _check(self, reply: Reply) -> CallCheck:
        material = self._checking.case(reply=reply).material
        return CallCheck(self._checking.policy, self._request.prompt.tools, material, reply)

    def _ruled(self, route: Route, reply: Reply, evidence: LiveEvidence) -> Steps[Ruling]:
        check = self._check(reply)
        ruling = yield from check.ruling(evidence)
        attempt = Attempt(route, check.described, ruling.score, model=self._request.model.name)
        self._found.add(attempt, reply)
        self._found.note(*ruling.notes)
        return ruling

    def _repeats(self, reply: Reply, first: Reply) -> bool:
        tools, offered = self._checking.policy.tools, self._request.prompt.tools
        return describe_calls(reply, tools, offered) == describe_calls(first, tools, offered)
