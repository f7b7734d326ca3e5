"""Turns findings into the reply, the verdict and, where the options ask for one, an error."""

from __future__ import annotations

import json
from dataclasses import replace
from functools import partial
from typing import Any

from semvol_guard.core.messages import Reply
from semvol_guard.core.model import text_reply
from semvol_guard.core.prefill import after, continuation
from semvol_guard.core.steps import Failure, Steps, Work
from semvol_guard.core.verdict import Attempt, Route, Verdict
from semvol_guard.core.verdict_errors import (
    ClarificationNeeded,
    GuardError,
    UncertainAnswer,
    VerdictError,
)
from semvol_guard.routing import reasons, wording
from semvol_guard.routing.checking import Checking
from semvol_guard.routing.clarification import clarification
from semvol_guard.routing.findings import best_attempt, faults_of, is_unbacked, passing_attempt
from semvol_guard.scoring.result import Status

_UNCHECKED_CALL = "The call could not be checked, so it was not made"


class Ending:
    """After `decide`, the entry point raises `error` if there is one, and else serves `reply`.

    `shown` means that the user has seen the first answer, so that nothing else follows a prefill.
    """

    def __init__(
        self,
        checking: Checking,
        *,
        shown: bool = False,
    ) -> None:
        found, request = checking.found, checking.request
        assert found.first is not None
        self._policy, self._options = checking.policy, checking.policy.options
        self._request, self._found, self._first = request, found, found.first
        self._calls, self._ledger = checking.calls, checking.calls.ledger
        self._prefill = "" if shown else request.prompt.prefill
        self.reply = found.first
        self.addition = ""
        self.error: VerdictError | None = None

    def decide(self) -> Steps[Verdict]:
        """Choose what is served."""
        verdict = yield from self._chosen()
        found = self._found
        acts = self._policy.tools.calls_in(self.reply)
        excused = found.cleared or found.exempt or self._request.observe or self.error
        if acts and self._policy.fails_closed and not excused:
            return self._fail(self._verdict("abstain", _UNCHECKED_CALL, found.skipped))
        return verdict

    def _chosen(self) -> Steps[Verdict]:
        found, observing = self._found, self._request.observe
        if found.skipped:
            return self._verdict("skip", f"Not checked, because {found.skipped}")
        if found.conclusion:
            self.reply, route, reason, confident = found.conclusion
            return self._verdict(route, reason, confident=confident)
        if found.withheld:
            return (yield from self._give_up(f"{found.withheld}, so it was not made"))
        if found.ambiguous and observing:
            return self._verdict("flag", self._why_ambiguous)
        if found.ambiguous and not self._reports:
            return (yield from self._clarify())
        if (at := passing_attempt(found.attempts)) is not None:
            self.reply, passed = found.replies[at], found.attempts[at]
            return self._verdict(passed.route, reasons.why_passed(passed), confident=True)
        if found.kind == "refusal":
            why = (
                "its sources do not back it"
                if is_unbacked(found.attempts)
                else "its samples comply"
            )
            return self._verdict("flag", f"The model declined, although {why}")

        reason = f"The {'call' if self._first.tool_calls else 'answer'} could not be scored"
        if found.internal is not None:
            best = best_attempt(found.attempts)
            self.reply = found.replies[-1 if found.unchecked else best]
            reason = reasons.why_doubtful(found.attempts[best].score)
        if observing:
            return self._verdict("flag", reason)
        failed = found.incomplete and self._ledger.errors
        if self._options["on_error"] == "raise" and failed and not self._is_false_report:
            return self._fail(self._verdict("flag", reason))
        if found.internal is None:
            return self._verdict("flag", reason)
        return (yield from self._give_up(reason))

    def _fail(self, verdict: Verdict) -> Verdict:
        self.error = GuardError(verdict.reason, verdict)
        self.error.__cause__ = next(reversed(self._ledger.errors.values()), None)
        return verdict

    @property
    def _why_ambiguous(self) -> str:
        if self._found.external and self._found.external.uncertain:
            return "The question has several readings"
        if self._first.tool_calls:
            made = "" if self._request.observe else ", so none was made"
            return f"The user could mean different tool calls{made}"
        return "The passages support different answers"

    def _clarify(self) -> Steps[Verdict]:
        found, clarify = self._found, self._options["clarify"]
        text = None
        if callable(clarify):
            work = Work("user", lambda: clarify(found.question, list(found.options)))
            text = yield from self._calls.work("the clarify function", work)
        if not (isinstance(text, str) and text):
            text = clarification(clarify, found.question, found.options)
        return self._say(text, self._verdict("clarify", self._why_ambiguous), ClarificationNeeded)

    def _give_up(self, reason: str) -> Steps[Verdict]:
        found, choice = self._found, self._options["on_uncertain"]
        if callable(hand_over := choice):
            verdict = self._verdict("human", f"{reason}, and the request was handed over")
            given = yield from self._calls.work(
                "the on_uncertain function", Work("user", lambda: hand_over(verdict))
            )
            if given is not None and (reply := self._as_reply(given)) is not None:
                self.reply = reply
                return verdict
            if isinstance(given, str):
                return self._say(given, verdict, UncertainAnswer)
        flagged, abstained = self._verdict("flag", reason), self._verdict("abstain", reason)
        if choice == "raise":
            self.error = UncertainAnswer(abstained.reason, abstained)
            return abstained
        if found.withheld:
            statement = wording.LAST_NOT_DONE if found.acted else wording.NOT_DONE
            return (yield from self._abstain(abstained, statement))
        if self._is_false_report:
            return (yield from self._abstain(abstained, wording.UNCONFIRMED))
        # The user must hear what a tool did, so its report is never withheld.
        if self._reports and (
            choice == "abstain" or found.ambiguous or "contradicted" in self._faults
        ):
            choice = "caveat"
        # Flagging a risky tool call would run it.
        if choice == "abstain" or self._first.tool_calls:
            return (yield from self._abstain(abstained))
        if choice == "caveat":
            yield from self.add_caveat(flagged)
        return flagged

    def _abstain(self, verdict: Verdict, statement: str | None = None) -> Steps[Verdict]:
        """Abstain. A `statement` that something was not done overrides a fixed `abstention`."""
        own, text = self._options["abstention"], None
        if callable(own):
            text = yield from self._calls.work(
                "the abstention function", Work("user", partial(own, verdict))
            )
        if not (isinstance(text, str) and text.strip()):
            text = statement or (own if isinstance(own, str) else wording.ABSTENTION)
        return self._say(text, verdict, UncertainAnswer)

    @property
    def _faults(self) -> set[Status]:
        """The statuses of the disputes in the answer that is served if none passed."""
        attempts = self._found.attempts
        return faults_of(attempts[best_attempt(attempts)].score) if attempts else set()

    @property
    def _is_false_report(self) -> bool:
        return bool(self._policy.tools) and "undone" in self._faults

    def add_caveat(self, verdict: Verdict) -> Steps[None]:
        """Set `addition` to a line that names the answer's doubts. A structure gets none."""
        served = verdict.attempts[best_attempt(verdict.attempts)].score
        if self._structured or self.reply.as_json() is not None or not served:
            return
        if self._found.unchecked:  # the disputed points are another answer's
            verdict = replace(verdict, attempts=verdict.attempts[-1:])
        elif served.kind in ("unknown", "uncovered"):  # it claims nothing
            return
        caveat, text = self._options["caveat"], None
        if callable(caveat):
            work = Work("user", partial(caveat, verdict))
            text = yield from self._calls.work("the caveat function", work)
        if not isinstance(text, str):
            text = wording.caveat_line(verdict, caveat)
        self.addition = text and f"\n\n{text}"

    @property
    def _reports(self) -> bool:
        return self._found.acted and not self._first.tool_calls

    def _as_reply(self, given: Any) -> Reply | None:
        """The `on_uncertain` function's result in the form that the caller expects, or `None`."""
        try:
            if hasattr(given, "model_dump_json") and not hasattr(given, "text"):
                given = given.model_dump_json()
            elif isinstance(given, dict | list):
                given = json.dumps(given, ensure_ascii=False)
            reply = text_reply(given)
            if self._prefill and self._structured:
                return continuation(reply, self._prefill, told=True)
            if self._prefill:
                return Reply(after(self._prefill, reply.text))
            if reply.as_json() is None:
                return None if self._structured else reply
            return self._request.adopt(self._first, reply) if self._request.adopt else reply
        except Exception as error:
            self._ledger.fail("using the reply of the on_uncertain function", Failure(error))
            return None

    def _say(self, text: str, verdict: Verdict, error: type[VerdictError]) -> Verdict:
        """Serve the guard's own words, or raise them where a parser would get them."""
        self.reply = Reply(after(self._prefill, text))
        if self._structured:
            self.error = error(text, verdict)
            self.error.choices = self._found.choices
        return verdict

    @property
    def _structured(self) -> bool:
        structured = self._request.structured
        return self._first.as_json() is not None if structured is None else structured

    def _verdict(
        self, route: Route, reason: str, note: str | None = None, *, confident: bool = False
    ) -> Verdict:
        found, ledger = self._found, self._ledger
        notes = [
            *filter(None, (note, *found.notes)),
            *list(ledger.errors)[:3],
            *(reasons.LIMITS[limit] for limit in ledger.limits),
        ]
        return Verdict(
            route=route,
            uncertainty=found.uncertainty,
            confident=confident,
            reason="; ".join([reason, *notes]) + ".",
            question=found.question,
            internal=found.internal,
            external=found.external,
            attempts=tuple(found.attempts) or self._unchecked(),
            options=found.options,
            usage=ledger.usage(),
            errors=tuple(ledger.errors),
            limits=tuple(ledger.limits),
            id=self._request.id,
        )

    def _unchecked(self) -> tuple[Attempt, ...]:
        return () if self._found.skipped else (Attempt("pass", self._first.text, None),)
