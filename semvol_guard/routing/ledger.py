"""The account of one request: what the guard has spent, and what went wrong."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.core.model import CannotAsk
from semvol_guard.core.steps import Ask, Failure, is_interrupt
from semvol_guard.core.usage import Spending, Usage
from semvol_guard.providers.prices import Prices, cost_of, start_loading, table_is_loaded
from semvol_guard.providers.quotas.load import Load
from semvol_guard.providers.tokens import count_tokens
from semvol_guard.routing.forecast import Forecast

logger = logging.getLogger("semvol_guard")

# Set aside for a reply before any has been seen.
_UNSEEN_REPLY_TOKENS = 1000
_ERROR_CHARACTERS = 200


@dataclass
class _Entry:
    """One added call, or the several that one reply took."""

    purpose: str
    model: str
    calls: int
    tokens: tuple[int, int]
    estimated: bool
    prices: Prices | None

    @cached_property
    def cost(self) -> float | None:
        return cost_of(self.model, self.tokens, self.prices, calls=self.calls)


class Ledger:
    """Counts calls, tokens and money, and keeps errors and limits for the verdict."""

    def __init__(
        self, token_budget: int | None, prices: Prices | None = None, usual_reply: int | None = None
    ) -> None:
        self.errors: dict[str, Exception] = {}
        self.limits: list[str] = []
        self.forecast = Forecast(exact=token_budget is not None, usual_reply=usual_reply)
        self._budget, self._prices = token_budget, prices
        self._entries: list[_Entry] = []
        self._spent = self._reserved = 0
        self._needs_table = False
        self._answered_at = time.monotonic()

    def answered(self, prompt: Prompt, first: Reply) -> None:
        """Start the clock, and learn from the application's own call what one call costs."""
        self._answered_at = time.monotonic()
        self.forecast.answered(prompt, first)

    def price(self, prompt: Prompt, replies: int = 1, purpose: str = "") -> int:
        """The tokens that a call is expected to take; 0 where there is no budget to keep."""
        if self._budget is None:
            return 0
        return self.forecast.call(prompt, replies, purpose, _UNSEEN_REPLY_TOKENS).tokens

    def most_reply_tokens(self, prompt: Prompt, replies: int) -> int | None:
        """How long each of the replies just reserved may get, if they share all that is left."""
        if self._budget is None:
            return None
        spare = self._budget - self._spent - self._reserved
        return self.forecast.reply(prompt, "sample", _UNSEEN_REPLY_TOKENS) + spare // replies

    def affords(self, tokens: int) -> bool:
        """Whether the budget has room for this many more tokens."""
        return self._budget is None or self._spent + self._reserved + tokens <= self._budget

    def reserve(self, tokens: int) -> bool:
        """Set tokens aside for a call, or note that the budget forbids it."""
        if not self.affords(tokens):
            self.hit("token_budget")
            return False
        self._reserved += tokens
        return True

    def release(self, tokens: int) -> None:
        """Give back what was set aside for calls that are not made."""
        self._reserved -= tokens

    def settle(self, ask: Ask, reserved: int, result: list[Reply] | Failure) -> Load:
        """Replace a call's reservation with what it took, and give that."""
        tokens, calls, estimated = (0, 0), int(ask.sent), False
        if isinstance(result, Failure):
            calls *= not isinstance(result.error, CannotAsk)
            # A call that was given up on may still be billed.
            self._reserved -= 0 if ask.sent and result.limit else reserved
        else:
            self._reserved -= reserved
            if result and result[0].tokens:
                tokens, calls, estimated = result[0].tokens, result[0].calls, result[0].estimated
            else:
                texts = ask.prompt.plain_text(), *(reply.text for reply in result)
                counts, guessed = zip(*map(count_tokens, texts), strict=True)
                tokens, estimated = (counts[0], sum(counts[1:])), any(guessed)
            self.forecast.replied(ask.prompt, tokens[1] // max(len(result), 1))
        if calls:
            entry = _Entry(ask.purpose, ask.model.name, calls, tokens, estimated, self._prices)
            self._entries.append(entry)
        took = Load.billed(calls, tokens)
        self._spent += took.tokens
        return took

    def prepare_to_price(self, model: str) -> None:
        """Have the table of prices load while the first call to a model that needs it is out."""
        if not self._needs_table and model not in (self._prices or ()):
            self._needs_table = True
            start_loading()

    @property
    def lacks_prices(self) -> bool:
        """Whether `usage` and `spending` would have to wait for the price table to load."""
        return self._needs_table and not table_is_loaded()

    def hit(self, limit: str) -> None:
        """Record that a limit, such as "timeout", was reached."""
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
        models: dict[str, list[_Entry]] = defaultdict(list)
        for entry in self._entries:
            models[entry.model].append(entry)
        by_model = {name: _usage(entries) for name, entries in models.items()}
        seconds = time.monotonic() - self._answered_at
        return replace(_usage(self._entries), seconds=seconds, by_model=by_model)

    def spending(self) -> tuple[Spending, ...]:
        """What each purpose and model has taken so far."""
        groups: dict[tuple[str, str], list[_Entry]] = defaultdict(list)
        for entry in self._entries:
            groups[entry.purpose, entry.model].append(entry)
        return tuple(
            Spending(*key, each.calls, each.input_tokens, each.output_tokens, each.cost)
            for key, each in zip(groups, map(_usage, groups.values()), strict=True)
        )


def _usage(entries: list[_Entry]) -> Usage:
    costs = [entry.cost for entry in entries]
    return Usage(
        calls=sum(entry.calls for entry in entries),
        input_tokens=sum(int(entry.tokens[0]) for entry in entries),
        output_tokens=sum(entry.tokens[1] for entry in entries),
        estimated=any(entry.estimated for entry in entries),
        cost=None if None in costs else sum(filter(None, costs), 0.0),
    )
