"""What follows an answer that the user has already seen, under `stream="amend"`."""

from __future__ import annotations

import re
from dataclasses import replace

from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome
from semvol_guard.core.steps import Steps, Work
from semvol_guard.core.verdict import Verdict
from semvol_guard.judging.case import Judgement
from semvol_guard.judging.judgement import judge
from semvol_guard.routing.checking import Checking
from semvol_guard.routing.ending import Ending
from semvol_guard.routing.findings import is_unbacked
from semvol_guard.scoring.language.replies import without_thinking

_CORRECTION = "Correction: {answer}"
# Markdown that works only at the start of a line.
_OPENS_BLOCK = re.compile(r"```|\||(#+|[-*>]|\d+\.) ")


class Amendment:
    """Turns the reply that would have been served into words that go on from the first one."""

    def __init__(self, checking: Checking) -> None:
        assert checking.found.first is not None
        self._checking, self._policy, self._request = checking, checking.policy, checking.request
        self._found, self._calls, self._first = checking.found, checking.calls, checking.found.first

    def outcome(self, ending: Ending, verdict: Verdict) -> Steps[Outcome]:
        """The first reply plus an addition, or else a reply with the tool calls to be made."""
        first, reply = self._first, ending.reply
        scored = self._found.internal is not None and not reply.tool_calls
        doubtful = scored and self._found.kind != "refusal"
        if (
            verdict.route == "flag"
            and doubtful
            and self._policy.options["on_uncertain"] != "caveat"
        ):
            yield from ending.add_caveat(verdict)
        if reply is first:
            return Outcome(first, verdict, ending.addition)
        if reply.tool_calls:
            return Outcome(reply, verdict, reply.text and f"\n\n{without_thinking(reply.text)}")
        words = yield from self._words(reply, verdict)
        addition = (words and f"\n\n{words}") + ending.addition
        return Outcome(Reply("") if first.tool_calls else first, verdict, addition)

    def _words(self, reply: Reply, verdict: Verdict) -> Steps[str]:
        text = without_thinking(reply.text)
        if verdict.route in ("clarify", "human") or self._found.withheld:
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
            if prefill := self._request.prompt.prefill:  # the remedy's text lacks its prefill
                text = without_thinking(prefill + reply.text)
        template = wording if isinstance(wording, str) else _CORRECTION
        if _OPENS_BLOCK.match(text):
            template = template.replace(" {answer}", "\n\n{answer}")
        return template.lstrip("\n").replace("{answer}", text)

    def _confirms(self, text: str) -> Steps[bool]:
        """Whether a remedy's answer agrees with the one that was shown. False if in doubt."""
        if text.split() == without_thinking(self._first.text).split():
            return True
        checking = self._checking
        if is_unbacked(self._found.attempts):  # what the sources faulted cannot be confirmed
            return False
        case = replace(self._found.case, fields=())
        rules = replace(self._policy.rules, against="samples", min_samples=1, max_samples=1)

        def compared(reviews: bool) -> Steps[Judgement]:
            evidence = checking.evidence(self._request.prompt).given(Reply(text))
            return judge(replace(rules, reviews=reviews), case, evidence)

        # Answers that plainly differ need no review to say so.
        found = yield from compared(False)
        plain = found.score is None or bool(found.score.disputes) or not found.hearings
        if not plain and rules.reviews and self._found.kind in ("answer", "open"):
            found = yield from compared(True)
        decided = found.hearings.get("review", "usable") == "usable"
        return (
            decided
            and found.score is not None
            and not (found.score.uncertain or found.score.disputes)
        )
