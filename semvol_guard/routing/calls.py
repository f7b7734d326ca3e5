"""Model calls as steps: within the budget, and around what each provider rejects."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.core.model import CannotVary, Model, Sampling
from semvol_guard.core.steps import Ask, Failure, Steps, Work
from semvol_guard.providers.health import HealthRecords, Quirks
from semvol_guard.routing.ledger import Ledger

_ABOUT_TEMPERATURE = re.compile("temperature", re.IGNORECASE)
_ABOUT_N = re.compile(r"\bn\b|choice|candidate|n_cmpl", re.IGNORECASE)
# Their replies may be served, so they are worth the retries that the user set on the client.
_REMEDIES = ("retrieve", "escalate")
# A higher cap might be more than the model can write, which providers reject.
_HIGHEST_CAP = 4096


class Calls:
    """Makes the calls of one request. What fails goes in the ledger, and is never raised.

    `retries` leaves the clients' own retries on for every call, where nobody is kept waiting.
    """

    def __init__(self, health: HealthRecords, ledger: Ledger, *, retries: bool = False) -> None:
        self._health, self._ledger, self._retries = health, ledger, retries

    def work(self, what: str, work: Work) -> Steps[Any]:
        """The work's result, or `None` if it failed."""
        [result] = yield [work]
        if isinstance(result, Failure):
            self._ledger.fail(what, result)
            return None
        return result

    def answer(self, purpose: str, model: Model, prompt: Prompt) -> Steps[Reply | None]:
        """One reply with the model's own settings."""
        ask = Ask(purpose, model, prompt, None, retries=self._retries or purpose in _REMEDIES)
        for sent, result in (yield from self._send(ask, 1)):
            if replies := self._replies(sent, result):
                return replies[0]
        return None

    def draw(
        self, purpose: str, model: Model, prompt: Prompt, count: int, temperature: float
    ) -> Steps[list[Reply]]:
        """Up to `count` fresh samples: in one call if the model takes `n`."""
        health = self._health.of(model)
        quirks = health.quirks
        replies: list[Reply] = []
        while count:
            n = count if model.takes_n and not quirks.rejects_n else 1
            while n > 1 and not self._ledger.affords(self._ledger.price(prompt, n)):
                self._ledger.hit("token_budget")
                count = n = n - 1
            sampling = Sampling(quirks.allowed(temperature), n)
            ask = Ask(purpose, model, prompt, sampling, retries=self._retries)
            results = yield from self._send(ask, count // n)
            # Only what a quirk of the provider may explain is asked for again.
            tried, count = quirks, 0
            for sent, result in results:
                if suspected := _suspect(tried, sampling, result):
                    drawn = [] if isinstance(result, Failure) else result
                    quirks, count = suspected, count + n - len(drawn)
                elif drawn := self._replies(sent, result):
                    # Only now is it known that the quirk was to blame, and not the prompt.
                    health.quirks |= tried
                replies += drawn[:n]
        return replies

    def discard(self, purpose: str, model: Model, why: str) -> None:
        """Note that a reply was of no use."""
        self._ledger.fail(f"a {purpose} of {model.name}", Failure(ValueError(why)))

    def _send(self, ask: Ask, times: int) -> Steps[list[tuple[Ask, Any]]]:
        """Make the call as many of `times` as back-off and the budget allow."""
        ledger, sampling = self._ledger, ask.sampling
        allowed = self._health.of(ask.model).allow(times)
        if allowed < times:
            ledger.hit("backoff")
        n = sampling.n if sampling else 1
        price = ledger.price(ask.prompt, n)
        times = sum(ledger.reserve(price) for _ in range(allowed))
        if not times:
            return []
        if sampling and (cap := ledger.most_reply_tokens(times * n)) and cap <= _HIGHEST_CAP:
            sampling = replace(sampling, max_tokens=cap)
        asks = [replace(ask, sampling=sampling) for _ in range(times)]
        results = list(zip(asks, (yield list(asks)), strict=True))
        for sent, result in results:
            ledger.settle(sent, price, result)
        return results

    def _replies(self, ask: Ask, result: list[Reply] | Failure) -> list[Reply]:
        if not result:
            result = Failure(ValueError("the model returned no reply"))
        health = self._health.of(ask.model)
        if not isinstance(result, Failure):
            # Empty replies disagree, and so set off remedies: a run of them must end in a pause.
            health.record(
                succeeded=any(r.text.strip() or r.tool_calls or r.blocked for r in result)
            )
            if ask.sampling and ask.sampling.max_tokens and any(r.truncated for r in result):
                self._ledger.hit("token_budget")
            return result
        if ask.sent and not isinstance(result.error, CannotVary):
            health.record(succeeded=False, retry_after=_retry_after(result.error))
        self._ledger.fail(f"the {ask.purpose} call to {ask.model.name}", result)
        return []


def _suspect(quirks: Quirks, sampling: Sampling, result: list[Reply] | Failure) -> Quirks | None:
    """The quirks with one more, if the provider may have rejected or ignored a setting."""
    single = replace(quirks, rejects_n=True) if sampling.n > 1 else None
    if not isinstance(result, Failure):
        return single if len(result) < sampling.n else None
    error = result.error
    status = getattr(error, "status_code", None)
    if not (status in (400, 422) or isinstance(error, TypeError | ValueError)):
        # Some servers answer an unsupported n with a 500.
        return single if status == 500 and _ABOUT_N.search(str(error)) else None
    if sampling.temperature is not None and _ABOUT_TEMPERATURE.search(str(error)):
        if sampling.temperature > 1:
            return replace(quirks, rejects_heat=True)
        return replace(quirks, rejects_temperature=True)
    # Providers refuse n in too many ways to match.
    return single


def _retry_after(error: Exception | None) -> float:
    """The seconds that the provider asked to be left alone for, or 0."""
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        return float(error.response.headers["retry-after"])  # type: ignore[union-attr]
    return 0.0
