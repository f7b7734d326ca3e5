"""Model calls as steps: within the budget and quotas, and around what each provider rejects."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.core.model import CannotAsk, Model, Sampling
from semvol_guard.core.prefill import continuation, in_words
from semvol_guard.core.steps import Ask, Failure, Steps, Work
from semvol_guard.embedders.loading import impatiently
from semvol_guard.providers.health import HealthRecords, Quirks
from semvol_guard.providers.quotas.limiters import NoTurn
from semvol_guard.providers.quotas.load import Load
from semvol_guard.providers.rejections import (
    is_block,
    is_transient,
    rejects_prefill,
    retry_after,
    suspected,
)
from semvol_guard.routing.allowance import Allowance, BookedAsk
from semvol_guard.routing.ledger import Ledger

# A remedy's reply may be served, so it gets one retry here. A client's own can take minutes.
_REMEDIES = ("revise", "retrieve", "escalate")
# The highest `max_tokens` that is sent. Providers reject one above what the model can write.
_HIGHEST_CAP = 4096


class Calls:
    """Makes the calls of one request. What fails goes in the ledger, and is never raised.

    `retries` leaves the clients' own retries on for every call, where nobody is kept waiting.
    `urgent` is set once the calls are for the check of a tool call, which gets spare quota first.
    With no `allowance`, there is no application to leave a quota to.
    """

    def __init__(
        self,
        health: HealthRecords,
        ledger: Ledger,
        *,
        retries: bool = False,
        allowance: Allowance | None = None,
    ) -> None:
        self.health, self.ledger, self._retries = health, ledger, retries
        self.urgent = False
        self._allowance = allowance
        self._most_samples = 0

    def work(self, what: str, work: Work) -> Steps[Any]:
        """The work's result, or `None` if it failed."""
        if work.kind == "score" and not self._retries:
            work = replace(work, run=impatiently(work.run))
        [result] = yield [work]
        if isinstance(result, Failure):
            self.ledger.fail(what, result)
            return None
        return result

    def answer(self, purpose: str, model: Model, prompt: Prompt) -> Steps[Reply | None]:
        """One reply with the model's own settings."""
        return next(iter((yield from self._ask(purpose, model, prompt, 1, None))), None)

    def draw(
        self, purpose: str, model: Model, prompt: Prompt, count: int, temperature: float
    ) -> Steps[list[Reply]]:
        """Up to `count` fresh samples: in one call if the model takes `n`."""
        return (yield from self._ask(purpose, model, prompt, count, temperature))

    def discard(self, purpose: str, model: Model, why: str) -> None:
        """Note that a reply was of no use."""
        self.ledger.fail(f"a {purpose} of {model.name}", Failure(ValueError(why)))

    def _ask(
        self, purpose: str, model: Model, prompt: Prompt, count: int, temperature: float | None
    ) -> Steps[list[Reply]]:
        """Get `count` replies that continue any prefill. No temperature keeps the model's own."""
        health = self.health.of(model)
        told = bool(prompt.prefill) and (health.quirks.rejects_prefill or not model.takes_prefill)
        ask = Ask(purpose, model, in_words(prompt) if told else prompt, None, retries=self._retries)
        yield from self._behind_the_answer(ask, count)
        replies = yield from self._around_quirks(ask, count, temperature)
        if not prompt.prefill:
            return replies
        if not (replies or told) and health.quirks.rejects_prefill:
            return (yield from self._ask(purpose, model, prompt, count, temperature))
        continued = [continuation(reply, prompt.prefill, told=told) for reply in replies]
        if None in continued:
            self.discard("reply", model, "it does not continue the prefilled reply")
        return list(filter(None, continued))

    def _behind_the_answer(self, ask: Ask, count: int) -> Steps[None]:
        """Let the application's call go first, wherever the two might not both fit."""
        forecast, model = self.ledger.forecast, ask.model
        if (allowance := self._allowance) is None:
            return
        if not forecast.has_answer:
            load = self._draw_load(model, ask.prompt, count, ask.purpose)
            load = sum((need for _, need in self._later(ask, load, count).values()), load)
            if allowance.may_overtake(model, load, large=forecast.is_large):
                return
            yield []  # the round in which the answer comes
        if wait := allowance.scouting(model):
            yield [wait]

    def _around_quirks(self, ask: Ask, count: int, temperature: float | None) -> Steps[list[Reply]]:
        health = self.health.of(ask.model)
        quirks = health.quirks
        replies: list[Reply] = []
        second_try = ask.purpose in _REMEDIES and not ask.retries
        while count:
            model = ask.model.streamed() if quirks.only_streams else ask.model
            n = count if model.takes_n and not quirks.rejects_n else 1
            while n > 1 and not self.ledger.affords(self.ledger.price(ask.prompt, n, ask.purpose)):
                self.ledger.hit("token_budget")
                count = n = n - 1
            sampling = None if temperature is None else Sampling(quirks.allowed(temperature), n)
            results = yield from self._send(
                replace(ask, model=model, sampling=sampling), count // n
            )
            # Only what a quirk of the provider may explain is asked for again.
            tried, count = quirks, 0
            for sent, result in results:
                error = result.error if isinstance(result, Failure) else None
                drawn: list[Reply] = []
                if ask.prompt.prefill and rejects_prefill(error):
                    health.quirks |= Quirks(rejects_prefill=True)
                elif second_try and is_transient(error) and not model.why_unrepeatable():
                    second_try, count = False, count + n
                elif blamed := _suspect(tried, sampling or Sampling(None), result):
                    drawn = [] if isinstance(result, Failure) else result
                    quirks, count = blamed, count + n - len(drawn)
                elif drawn := self._replies(sent, result):
                    # Only now is it known that the quirk was to blame, and not the prompt.
                    health.quirks |= tried
                replies += drawn[:n]
        return replies

    def _send(self, ask: Ask, times: int) -> Steps[list[tuple[Ask, Any]]]:
        """Make a call up to `times` times, as far as back-off, the budget and the quota allow."""
        ledger, sampling = self.ledger, ask.sampling
        allowed = self.health.of(ask.model).allow(ask.purpose, times)
        if allowed < times:
            ledger.hit("backoff")
        n = sampling.n if sampling else 1
        price = ledger.price(ask.prompt, n, ask.purpose)
        times = sum(ledger.reserve(price) for _ in range(allowed))
        if not times:
            return []
        if (
            sampling
            and (cap := ledger.most_reply_tokens(ask.prompt, times * n))
            and cap <= _HIGHEST_CAP
        ):
            sampling = replace(sampling, max_tokens=cap)
        asks = [BookedAsk(**{**vars(ask), "sampling": sampling}) for _ in range(times)]
        if not self._book(asks, n):
            ledger.release(price * times)
            ledger.hit("quota")
            return []
        ledger.prepare_to_price(ask.model.name)
        results: list[tuple[Ask, Any]] = []
        for sent, result in zip(asks, (yield list(asks)), strict=True):
            if isinstance(result, Failure) and isinstance(result.error, NoTurn):
                sent.sent, result = False, Failure(limit="quota")
            took = ledger.settle(sent, price, result)
            if self._allowance:
                self._allowance.settle(sent, took, result)
            results.append((sent, result))
        return results

    def _book(self, asks: list[BookedAsk], n: int) -> bool:
        if self._allowance is None:
            return True
        ask, count = asks[0], n * len(asks)
        each = self.ledger.forecast.call(ask.prompt, n, ask.purpose)
        later = self._later(ask, each * len(asks), count)
        if ask.purpose == "sample":
            self._most_samples = max(self._most_samples, count)
        return self._allowance.book(asks, each, later, urgent=self.urgent)

    def _later(self, ask: Ask, load: Load, count: int) -> dict[str, tuple[Model, Load]]:
        """The calls without which `count` replies to this one would be of no use, by purpose."""
        model, prompt = ask.model, ask.prompt
        if ask.purpose == "rewrite":
            return {"reading": (model, replace(load, calls=count))}
        later: dict[str, tuple[Model, Load]] = {}
        samples = count if ask.purpose == "sample" else 0
        if ask.purpose in _REMEDIES:  # it is checked as the first answer was
            samples = self._most_samples
            anew = 0 if ask.purpose == "revise" else samples  # a revision keeps the samples
            later["sample"] = model, self._draw_load(model, prompt, anew or 1, "sample")
        reviewer = self._allowance and not self.urgent and self._allowance.reviewer
        if samples and reviewer and (review := self.ledger.forecast.review(prompt, samples)):
            later["review"] = reviewer, review
        return later

    def _draw_load(self, model: Model, prompt: Prompt, count: int, purpose: str) -> Load:
        if model.takes_n and not self.health.of(model).quirks.rejects_n:
            return self.ledger.forecast.call(prompt, count, purpose)
        return self.ledger.forecast.call(prompt, 1, purpose) * count

    def _replies(self, ask: Ask, result: list[Reply] | Failure) -> list[Reply]:
        if not result:
            result = Failure(ValueError("the model returned no reply"))
        health = self.health.of(ask.model)
        if not isinstance(result, Failure):
            # Empty replies disagree, and so set off remedies: a run of them must end in a pause.
            said = any(each.text.strip() or each.tool_calls or each.blocked for each in result)
            health.record(ask.purpose, succeeded=said)
            if ask.sampling and ask.sampling.max_tokens and any(r.truncated for r in result):
                self.ledger.hit("token_budget")
            return result
        if ask.sent and not (isinstance(result.error, CannotAsk) or is_block(result.error)):
            health.record(ask.purpose, succeeded=False, retry_after=retry_after(result.error))
        self.ledger.fail(f"the {ask.purpose} call to {ask.model.name}", result)
        return []


def _suspect(quirks: Quirks, sampling: Sampling, result: list[Reply] | Failure) -> Quirks | None:
    """The quirks with one more, if the provider may have rejected or ignored a setting."""
    if isinstance(result, Failure):
        error = result.error
        return suspected(quirks, error, sampling.n, sampling.temperature) if error else None
    ignored = sampling.n > 1 and len(result) < sampling.n
    # A provider that blocks the prompt sends one empty choice, whatever n is.
    return (
        replace(quirks, rejects_n=True) if ignored and not any(r.blocked for r in result) else None
    )
