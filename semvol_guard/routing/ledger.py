"""The account of one request: what the guard has spent, and what went wrong."""

from __future__ import annotations

import logging
import time

from semvol_guard.core.messages import Prompt, Reply, Turn
from semvol_guard.core.model import CannotAsk
from semvol_guard.core.steps import Ask, Failure, is_interrupt
from semvol_guard.core.usage import Spending, Usage
from semvol_guard.providers.tokens import count_tokens

logger = logging.getLogger("semvol_guard")

# Set aside for a reply before any has been seen.
_UNSEEN_REPLY_TOKENS = 1000
# The same for a prompt of the guard's own. A review takes 10 to 80 tokens, and a rewrite fewer.
_OWN_REPLY_TOKENS = 100
_ERROR_CHARACTERS = 200


class Ledger:
    """Counts calls and tokens against the budget, and keeps errors and limits for the verdict."""

    def __init__(self, token_budget: int | None) -> None:
        self.errors: dict[str, Exception] = {}
        self.limits: list[str] = []
        self._budget = token_budget
        self._calls = self._input = self._output = self._reserved = 0
        self._estimated = False
        self._spending: dict[tuple[str, str], Spending] = {}
        self._longest_reply: int | None = None
        # What the provider counts beyond the text: tools, images and message framing.
        self._prompt_overhead = 0
        self._first_length = 0
        self._first_turns: tuple[Turn, ...] | None = None
        # What the first reply was billed beyond its text, as any other may be.
        self._thinking = 0
        self._answered_at = time.monotonic()

    def answered(self, prompt: Prompt, first: Reply) -> None:
        """Start the clock, and learn from the application's own call what one call costs."""
        self._answered_at = time.monotonic()
        if self._budget is not None:
            counted, shown = count_tokens(prompt.plain_text())[0], count_tokens(first.text)[0]
            spent_in, self._longest_reply = first.tokens or (counted, shown)
            self._prompt_overhead, self._first_length = max(spent_in - counted, 0), counted
            self._first_turns = prompt.turns
            self._thinking = max(self._longest_reply - 2 * shown, 0)

    def price(self, prompt: Prompt, replies: int = 1) -> int:
        """The tokens that a call is expected to take; 0 where there is no budget to keep."""
        if self._budget is None:
            return 0
        counted, overhead = count_tokens(prompt.plain_text())[0], self._prompt_overhead
        # The overhead may come of a tokenizer that counts more, and then it grows with the text.
        excess = min(overhead / max(self._first_length, 1), 1.0)
        if self._is_guards_own(prompt):  # it goes without the application's tools
            overhead = round(excess * counted)
        else:
            overhead += round(excess * max(counted - self._first_length, 0))
        return counted + overhead + replies * self._reply(prompt)

    def _is_guards_own(self, prompt: Prompt) -> bool:
        return prompt.native is None and self._first_turns not in (None, prompt.turns)

    def _reply(self, prompt: Prompt) -> int:
        if self._is_guards_own(prompt):
            return _OWN_REPLY_TOKENS + self._thinking
        return _UNSEEN_REPLY_TOKENS if self._longest_reply is None else self._longest_reply

    def most_reply_tokens(self, prompt: Prompt, replies: int) -> int | None:
        """How long each of the replies just reserved may get, if they share all that is left."""
        if self._budget is None:
            return None
        spare = self._budget - self._input - self._output - self._reserved
        return self._reply(prompt) + spare // replies

    def affords(self, tokens: int) -> bool:
        """Whether the budget has room for so many more."""
        committed = self._input + self._output + self._reserved
        return self._budget is None or committed + tokens <= self._budget

    def reserve(self, tokens: int) -> bool:
        """Set tokens aside for a call, or note that the budget forbids it."""
        if not self.affords(tokens):
            self.hit("token_budget")
            return False
        self._reserved += tokens
        return True

    def settle(self, ask: Ask, reserved: int, result: list[Reply] | Failure) -> None:
        """Replace a call's reservation with what it took."""
        self._calls += ask.sent and not isinstance(getattr(result, "error", None), CannotAsk)
        if isinstance(result, Failure):
            # A call that was given up on may still be billed.
            self._reserved -= 0 if ask.sent and result.limit else reserved
            return
        self._reserved -= reserved
        if result and result[0].tokens:
            spent_in, spent_out = result[0].tokens
            self._calls += result[0].calls - 1
            self._estimated |= result[0].estimated
        else:
            spent_in = self._count(ask.prompt.plain_text())
            spent_out = sum(self._count(reply.text) for reply in result)
        self._input += spent_in
        self._output += spent_out
        key = ask.purpose, ask.model.name
        so_far = self._spending.get(key, Spending(*key))
        self._spending[key] = Spending(
            *key, so_far.calls + 1, so_far.input_tokens + spent_in, so_far.output_tokens + spent_out
        )
        if not self._is_guards_own(ask.prompt):
            self._longest_reply = max(self._longest_reply or 0, spent_out // max(len(result), 1))

    def hit(self, limit: str) -> None:
        """Note a limit."""
        if limit not in self.limits:
            self.limits.append(limit)

    def fail(self, what: str, failure: Failure) -> None:
        """Note that something failed or was stopped."""
        if failure.limit:
            self.hit(failure.limit)
        elif (error := failure.error) is not None:
            if is_interrupt(error):
                raise error
            detail = " ".join(str(error).split())[:_ERROR_CHARACTERS]
            text = f"{what} failed ({type(error).__name__}: {detail})"
            if text not in self.errors:
                self.errors[text] = error
                # An error's message may quote the prompt, so only its type is logged.
                logger.warning("%s failed with %s", what, type(error).__name__)

    def usage(self) -> Usage:
        """What the guard has added so far."""
        seconds = time.monotonic() - self._answered_at
        return Usage(self._calls, self._input, self._output, seconds, self._estimated)

    def spending(self) -> tuple[Spending, ...]:
        """What each purpose and model has taken so far."""
        return tuple(self._spending.values())

    def _count(self, text: str) -> int:
        tokens, estimated = count_tokens(text)
        self._estimated |= estimated
        return tokens
