"""Limits the guard's calls to what is spare in the quotas that it shares with the application."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from semvol_guard.core.messages import Reply
from semvol_guard.core.model import Model
from semvol_guard.core.steps import Ask, Failure, Work
from semvol_guard.providers.clients import account_of
from semvol_guard.providers.health import SHORTEST_PAUSE, HealthRecords
from semvol_guard.providers.lookup import values_at
from semvol_guard.providers.quotas import load as clock
from semvol_guard.providers.quotas.account import Quota, shared_quota
from semvol_guard.providers.quotas.limiters import Line, Place, line_of
from semvol_guard.providers.quotas.load import LastMinute, Load, accounting
from semvol_guard.providers.rejections import error_headers, is_over_quota, retry_after

# How long the line at a rate limiter may be, in seconds, where no timeout says so.
_PATIENCE = 10.0
# The share of `tokens_per_minute` that only the checks of tool calls may use.
_FOR_TOOLS = 0.25


@dataclass
class BookedAsk(Ask):
    """A call with the quota that it draws on, and its place at any rate limiter."""

    quota: Quota | None = None
    place: Place | None = None


class Cap(LastMinute):
    """The tokens that one guard added in the last minute, and those `promised` to checks."""

    promised = 0


class Share(NamedTuple):
    """The limits that one model's calls count against."""

    quota: Quota
    line: Line | None


class Allowance:
    """Books the calls of one request. Nothing here waits, and `close` must follow.

    A call is booked together with the later ones without which it would be of no use.

    Attributes:
        reviewer: Reviews the samples of a long answer, if any model does.
    """

    def __init__(
        self,
        health: HealthRecords,
        cap: Cap,
        model: Model,
        *,
        reviewer: Model | None = None,
        tokens_per_minute: int | None = None,
        timeout: float | None = None,
        checks_tools: bool = False,
    ) -> None:
        self.reviewer = reviewer
        self._health, self._cap, self._most = health, cap, tokens_per_minute
        self._patience, self._checks_tools = timeout or _PATIENCE, checks_tools
        self._began = clock.now()
        self._shares: dict[tuple[str, str], Share] = {}
        self._own = self._share(model)
        self._settle_own: Callable[[Load], None] = lambda _: None
        self._hear_own = self._own.quota.listener()
        self._promises: dict[str, tuple[Quota, Load]] = {}
        self._begun: set[Quota] = set()
        self._refused: set[tuple[Quota, bool]] = set()
        self._open: dict[int, tuple[Ask, Load, Callable[[Load], None]]] = {}

    def own_arrives(self, *, waits: bool) -> None:
        """Note that the application is about to call. It `waits` if a rate limiter is ahead."""
        if line := self._own.line:
            line.own_arrives(self, waits=waits)

    def own_passes(self) -> None:
        """Note that the application's call has passed any rate limiter."""
        if line := self._own.line:
            line.own_passes(self)

    def own_leaves(self, expected: Load) -> None:
        """Count the application's call, before any of the guard's is booked."""
        self._settle_own = self._own.quota.take(expected, added=False)
        self._hear_own = self._own.quota.listener()

    def own_answered(self, first: Reply, took: Load) -> None:
        """Count what the application's call really took, and read any rate-limit headers."""
        self._settle_own(took)
        for headers in values_at(first.native, "response_metadata.headers"):
            if isinstance(headers, Mapping):
                self._hear_own(headers)

    def own_failed(self, error: BaseException) -> None:
        """Note that the application's call failed. After a 429, the guard's calls pause."""
        if is_over_quota(error):
            self._settle_own(Load())
            self._hear_own(error_headers(error))
            self._own.quota.refused(retry_after(error))

    def may_overtake(self, model: Model, load: Load, *, large: bool) -> bool:
        """Whether calls may leave before the answer is in, when `load` is only a guess."""
        quota, line = self._share(model)
        if quota is self._own.quota and (large or quota.troubled):
            return False
        return (
            self.scouting(model) is None
            and quota.has_room(load * 2, begun=False, urgent=False)
            and self._cap_has_room(load.tokens * 2, urgent=False)
            and (line is None or line.has_room(load.calls, self._patience, pressing=False))
        )

    def scouting(self, model: Model) -> Work | None:
        """A short wait, if another request is just finding out what the provider's limits are."""
        quota = self._share(model).quota
        if quota.heard or quota.scout in (None, self) or quota in self._begun:
            return None
        return Work("search", quota.wait_to_hear, quota.await_to_hear)

    def book(
        self,
        asks: list[BookedAsk],
        each: Load,
        later: Mapping[str, tuple[Model, Load]],
        *,
        urgent: bool,
    ) -> bool:
        """Book equal calls to one model and room for the `later` ones: all (True) or none."""
        share, load = self._share(asks[0].model), each * len(asks)
        purpose = asks[0].purpose
        # A remedy's check is promised its room before it is known which kind it will be.
        step = "sample" if purpose == "sources" else purpose
        # Once a booking is refused, smaller ones are too: they would make only half a check.
        whole = purpose == "sources" or step in self._promises
        if (share.quota, urgent) in self._refused and not whole:
            return False
        needed = {name: (self._share(model).quota, need) for name, (model, need) in later.items()}
        with accounting:
            promises = {**self._promises, **needed}
            quota, promised = promises.pop(step, (share.quota, Load()))
            if promised.calls > load.calls and step == "reading":  # readings are booked one by one
                promises[step] = quota, promised - load
            more = _difference(promises, self._promises)
            more[share.quota] += load
            if not self._has_room(share, load.calls, more, urgent):
                self._refused.add((share.quota, urgent))
                return False
            self._promise(promises)
            self._begun.add(share.quota)
            share.quota.scout = share.quota.scout or (None if share.quota.heard else self)
            for ask in asks:
                ask.quota, ask.place = share.quota, Place((not urgent, self._began), self._patience)
                self._open[id(ask)] = ask, each, self._take(share, each)
        return True

    def settle(self, ask: BookedAsk, took: Load, result: list[Reply] | Failure) -> None:
        """Replace a booking with what the call took."""
        _, booked, settle = self._open.pop(id(ask))
        failure = result if isinstance(result, Failure) else Failure()
        # A call that was given up on still counts at the provider.
        settle(booked if ask.sent and failure.limit else took)
        quota = self._share(ask.model).quota
        quota.heard |= ask.sent
        if failure.limit == "quota":
            self._refused |= {(quota, False), (quota, True)}
        if is_over_quota(failure.error) and not 0 < retry_after(failure.error) < SHORTEST_PAUSE:
            quota.refused(retry_after(failure.error))

    def close(self) -> None:
        """Give back all that was booked and not used."""
        self.own_passes()
        with accounting:
            self._promise({})
            for ask, booked, settle in self._open.values():
                settle(booked * ask.sent)
            self._open.clear()
            for quota in self._begun:
                quota.scout = None if quota.scout is self else quota.scout

    def _has_room(self, share: Share, calls: int, more: Mapping[Quota, Load], urgent: bool) -> bool:
        quota, line = share
        if quota.paused:
            return False
        pressing = urgent or quota in self._begun
        return (
            (line is None or line.has_room(calls, self._patience, pressing=pressing))
            and self._cap_has_room(sum(load.tokens for load in more.values()), urgent=urgent)
            and all(
                load.tokens <= 0
                or (not each.paused and each.has_room(load, begun=bool(self._begun), urgent=urgent))
                for each, load in more.items()
            )
        )

    def _cap_has_room(self, tokens: int, *, urgent: bool) -> bool:
        if self._most is None or tokens <= 0:
            return True
        with accounting:
            most = self._most * (1 - _FOR_TOOLS * (self._checks_tools and not urgent))
            return self._cap.total() + self._cap.promised + tokens <= most

    def _promise(self, promises: dict[str, tuple[Quota, Load]]) -> None:
        for quota, more in _difference(promises, self._promises).items():
            quota.promised += more
            self._cap.promised += more.tokens
        self._promises = promises

    def _take(self, share: Share, booked: Load) -> Callable[[Load], None]:
        at, settle_quota = clock.now(), share.quota.take(booked, added=True)

        def count(load: Load) -> None:
            self._cap.add(load.tokens, at)
            if share.line:
                share.line.count_added(load.calls, at)

        def settle(took: Load) -> None:
            with accounting:
                count(took - booked)
                settle_quota(took)

        count(booked)
        return settle

    def _share(self, model: Model) -> Share:
        if (key := (model.role, model.name)) not in self._shares:
            health, account, limiter = self._health.of(model), None, None
            with suppress(Exception):  # the model's own call will say what is wrong with it
                client = model.client
                account, limiter = account_of(client), getattr(client, "rate_limiter", None)
            quota = health.quota if account is None else shared_quota(account, model.name)
            line = None if limiter is None else line_of(limiter)
            health.in_use = self._shares[key] = Share(quota, line)
        return self._shares[key]


def _difference(
    new: Mapping[str, tuple[Quota, Load]], old: Mapping[str, tuple[Quota, Load]]
) -> dict[Quota, Load]:
    more: dict[Quota, Load] = defaultdict(Load)
    for sign, promises in ((1, new), (-1, old)):
        for quota, load in promises.values():
            more[quota] += load * sign
    return more
