"""What follows an answer that the user has already seen, under `stream="amend"`."""

from __future__ import annotations

import re

from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome, Request
from semvol_guard.core.steps import Steps, Work
from semvol_guard.core.verdict import Verdict
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.checks.review import ask_for_review
from semvol_guard.routing.ending import Ending
from semvol_guard.routing.findings import Findings
from semvol_guard.routing.policy import Policy
from semvol_guard.scoring.comparison import Comparison
from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.result import Score

_CORRECTION = "Correction: {answer}"
# Markdown that works only at the start of a line.
_OPENS_BLOCK = re.compile(r"```|\||(#+|[-*>]|\d+\.) ")


class Amendment:
    """Turns the reply that would have been served into words that go on from the first one."""

    def __init__(self, policy: Policy, request: Request, found: Findings, calls: Calls) -> None:
        assert found.first is not None
        self._policy, self._request, self._found, self._calls = policy, request, found, calls
        self._first = found.first

    def outcome(self, ending: Ending, verdict: Verdict) -> Steps[Outcome]:
        """Its reply is the first one, or an empty one where that one's tool calls are withheld."""
        first, reply = self._first, ending.reply
        doubtful = self._found.internal is not None and self._found.kind != "refusal"
        if (
            verdict.route == "flag"
            and doubtful
            and self._policy.options["on_uncertain"] != "caveat"
        ):
            yield from ending.add_caveat(verdict)
        if reply is first:
            return Outcome(first, verdict, ending.addition)
        words = yield from self._words(reply, verdict)
        addition = (words and f"\n\n{words}") + ending.addition
        return Outcome(Reply("") if first.tool_calls else first, verdict, addition)

    def _words(self, reply: Reply, verdict: Verdict) -> Steps[str]:
        text = without_thinking(reply.text)
        if verdict.route in ("clarify", "human"):
            return text
        wording = self._policy.options["amendment"]
        if verdict.route != "abstain":
            if (yield from self._confirms(text)):
                return ""
            if callable(wording):
                work = Work("user", lambda: wording(verdict))
                words = yield from self._calls.work("the amendment function", work)
                if isinstance(words, str) and words.strip():
                    return words.lstrip("\n")
            if prefill := self._request.prompt.prefill:  # which the remedy only continued
                text = without_thinking(prefill + reply.text)
        template = wording if isinstance(wording, str) else _CORRECTION
        if _OPENS_BLOCK.match(text):
            template = template.replace(" {answer}", "\n\n{answer}")
        return template.lstrip("\n").replace("{answer}", text)

    def _confirms(self, text: str) -> Steps[bool]:
        """Whether a remedy's answer says what was shown. In doubt, it does not."""
        if text.split() == without_thinking(self._first.text).split():
            return True
        policy, calls, request = self._policy, self._calls, self._request
        work = Work("score", lambda: self._compare(text))
        if (found := (yield from calls.work("comparing the answers", work))) is None:
            return False
        compared, score = found
        # Answers that plainly differ need no review to say so.
        if score is None and policy.reviews and self._found.kind in ("answer", "open"):
            reviewer = policy.reviewer or request.plain_model or request.model
            if review := (
                yield from ask_for_review(calls, reviewer, request.prompt.turns, compared)
            ):
                work = Work(
                    "score", lambda: policy.meter.reviewed(compared, review, policy.threshold)
                )
                score = yield from calls.work("comparing the answers", work)
        return score is not None and not (score.uncertain or score.disputes)

    def _compare(self, text: str) -> tuple[Comparison, Score | None]:
        """With the score, if the words alone settle it."""
        policy = self._policy
        compared = policy.meter.compare(self._first.text, [text], self._found.question)
        score = policy.meter.unreviewed(compared, policy.threshold)
        return compared, score if score.disputes or not compared.needs_review else None
