"""Turns findings into the reply, the verdict and, where the options ask for one, an error."""

from __future__ import annotations

import json
from dataclasses import replace
from functools import partial
from typing import Any

from semvol_guard.core.messages import Reply
from semvol_guard.core.model import text_reply
from semvol_guard.core.prefill import after, continuation
from semvol_guard.core.request import Request
from semvol_guard.core.steps import Failure, Steps, Work
from semvol_guard.core.verdict import Attempt, Route, Verdict
from semvol_guard.core.verdict_errors import (
    ClarificationNeeded,
    GuardError,
    UncertainAnswer,
    VerdictError,
)
from semvol_guard.routing import wording
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.clarification import clarification
from semvol_guard.routing.findings import Findings, best_attempt, settles
from semvol_guard.routing.ledger import Ledger
from semvol_guard.routing.options import GuardOptions

_PASSED = {
    "pass": "The answer agrees with its samples",
    "retrieve": "The model was unsure alone, and agrees with itself given the passages",
    "escalate": "The model was unsure, and a stronger one agrees with itself",
}
_NO_ANSWER = {
    "open": "The reply is one of many valid ones, with no fact in serious doubt",
    "uncovered": "The reply says that the material does not cover this, and no answer was found",
    "question": "The reply asks the user for something",
    "refusal": "The model declined, and its samples do too",
}
_UNSURE = "No answer was backed by its samples"
_LIMITS = {
    "token_budget": "the token_budget was reached",
    "timeout": "the timeout was reached",
    "quota": "no spare quota was left",
    "backoff": "calls to a failing model are paused (backoff)",
}


class Ending:
    """After `decide`, the entry point raises `error` if there is one, and else serves `reply`.

    `shown` means that the user has seen the first answer, so that nothing else follows a prefill.
    """

    def __init__(
        self,
        options: GuardOptions,
        request: Request,
        found: Findings,
        ledger: Ledger,
        calls: Calls,
        *,
        shown: bool = False,
    ) -> None:
        assert found.first is not None
        self._options, self._request, self._found = options, request, found
        self._ledger, self._calls, self._first = ledger, calls, found.first
        self._prefill = "" if shown else request.prompt.prefill
        self.reply = found.first
        self.addition = ""
        self.error: VerdictError | None = None

    def decide(self) -> Steps[Verdict]:
        """Choose what is served."""
        found, observing = self._found, self._request.observe
        if found.skipped:
            return self._verdict("skip", f"Not checked, because {found.skipped}")
        if found.ambiguous and observing:
            return self._verdict("flag", "The question is ambiguous")
        if found.ambiguous and not self._reports:
            return (yield from self._clarify())
        if found.attempts and settles(last := found.attempts[-1]):
            self.reply = found.replies[-1]
            return self._verdict(last.route, _why_it_passed(last), confident=True)
        if found.attempts and (first := found.attempts[0]).confident:
            # No remedy found an answer, which bears out a reply that says there is none.
            return self._verdict("pass", _why_it_passed(first), confident=True)
        if found.kind == "refusal":
            return self._verdict("flag", "The model declined, although its samples comply")

        if found.internal is None:
            verdict = self._verdict("flag", "The answer could not be scored")
        else:
            self.reply = found.replies[-1 if found.unchecked else best_attempt(found.attempts)]
            verdict = self._verdict("flag", _UNSURE)
        if observing:
            return verdict
        if self._options["on_error"] == "raise" and found.incomplete and self._ledger.errors:
            self.error = GuardError(verdict.reason, verdict)
            self.error.__cause__ = list(self._ledger.errors.values())[-1]
            return verdict
        return verdict if found.internal is None else (yield from self._give_up(verdict))

    def _clarify(self) -> Steps[Verdict]:
        found, clarify = self._found, self._options["clarify"]
        text = None
        if callable(clarify):
            work = Work("user", lambda: clarify(found.question, list(found.options)))
            text = yield from self._calls.work("the clarify function", work)
        if not (isinstance(text, str) and text):
            text = clarification(clarify, found.question, found.options)
        if found.external and found.external.uncertain:
            reason = "The question has several readings"
        elif self._first.tool_calls:
            reason = "The samples choose different tool calls, so none was made"
        else:
            reason = "The passages support different answers"
        return self._say(text, self._verdict("clarify", reason), ClarificationNeeded)

    def _give_up(self, flagged: Verdict) -> Steps[Verdict]:
        choice = self._options["on_uncertain"]
        if callable(hand_over := choice):
            verdict = self._verdict("human", f"{_UNSURE}, so the request was handed over")
            given = yield from self._calls.work(
                "the on_uncertain function", Work("user", lambda: hand_over(verdict))
            )
            if given is not None and (reply := self._as_reply(given)) is not None:
                self.reply = reply
                return verdict
            if isinstance(given, str):
                return self._say(given, verdict, UncertainAnswer)
            flagged = self._verdict("flag", _UNSURE)
        if choice == "raise":
            verdict = replace(flagged, route="abstain")
            self.error = UncertainAnswer(verdict.reason, verdict)
            return verdict
        # The user must hear what a tool did, so its report is never withheld.
        if self._reports and (choice == "abstain" or self._found.ambiguous):
            choice = "caveat"
        # Flagging a risky tool call would run it.
        if choice == "abstain" or self._first.tool_calls:
            return self._say(wording.ABSTENTION, replace(flagged, route="abstain"), UncertainAnswer)
        if choice == "caveat":
            yield from self.add_caveat(flagged)
        return flagged

    def add_caveat(self, verdict: Verdict) -> Steps[None]:
        """Follow a doubtful answer with the line that names its doubts. Never a structure."""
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
        """What a person gave, in the form that the caller expects. Prose may not have one."""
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
        return verdict

    @property
    def _structured(self) -> bool:
        structured = self._request.structured
        return self._first.as_json() is not None if structured is None else structured

    def _verdict(self, route: Route, reason: str, *, confident: bool = False) -> Verdict:
        found, ledger = self._found, self._ledger
        notes = [
            *found.notes,
            *list(ledger.errors)[:3],
            *(_LIMITS[limit] for limit in ledger.limits),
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


def _why_it_passed(attempt: Attempt) -> str:
    kind = attempt.score.kind if attempt.score and attempt.route == "pass" else "answer"
    return _NO_ANSWER.get(kind, _PASSED[attempt.route])
