"""Draws a judgement's samples and asks its reviewer, by calling real models."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.core.model import Model
from semvol_guard.core.steps import Steps, Work, together
from semvol_guard.judging.by_samples import more_wanted
from semvol_guard.judging.evidence import Evidence, Hearing, Inquiry, Sample, Stored
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.policy import Policy
from semvol_guard.routing.track_record import TrackRecord
from semvol_guard.scoring import stopping
from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.limits import MAX_CHARACTERS
from semvol_guard.scoring.result import Score

T = TypeVar("T")

_FEWEST_SAMPLES = 2
# A sample is cut to this length, or to twice the answer's if that is more: the model ran on.
_RUNAWAY_CHARACTERS = 20_000


class LiveEvidence(Evidence):
    """The samples of one prompt, drawn from `samplers` in turn.

    Attributes:
        answer: What the samples are compared with, once it is in.
        first_look: How many samples the judgement began with.
        looks: How many rounds of samples it asked for.
    """

    def __init__(
        self,
        policy: Policy,
        calls: Calls,
        samplers: Sequence[Model],
        prompt: Prompt,
        reviewer: Model,
    ) -> None:
        super().__init__()
        self._policy, self._calls, self._prompt, self._reviewer = policy, calls, prompt, reviewer
        self._samplers, self._is_panel = list(samplers), policy.has_panel
        rules = policy.rules
        self.first_draw = stopping.first_draw(rules.scorer, rules.min_samples, rules.max_samples)
        self.answer = Reply("")
        self.first_look, self.looks = 0, 1
        self._drawn: list[tuple[Model, Reply]] = []
        self._asked = 0

    @property
    def replies(self) -> list[Reply]:
        """The samples as the models gave them."""
        return [reply for _, reply in self._drawn]

    @property
    def samples(self) -> list[Sample]:
        """The samples as texts, in the form that a judgement and a log take."""
        longest = min(max(2 * len(self.answer.text), _RUNAWAY_CHARACTERS), MAX_CHARACTERS)
        return [
            # The words beside a tool call are no answer, and must not count as agreement.
            Sample(
                "" if reply.tool_calls else _at_most(reply.text, longest),
                reply.blocked,
                model.name * self._is_panel,
            )
            for model, reply in self._drawn
        ]

    def again(self) -> LiveEvidence:
        """A copy that keeps these samples, for judging another answer to the same prompt."""
        other = copy.copy(self)
        other.written, other.drawn_early, other._drawn = {}, False, list(self._drawn)
        return other

    def given(self, *replies: Reply) -> LiveEvidence:
        """A copy whose samples are these replies, and which draws no others."""
        other = self.again()
        other._drawn, other._samplers = [(self._reviewer, each) for each in replies], []
        other._is_panel = False
        return other

    def draw_first(self, *, both_looks: bool = False) -> Steps[None]:
        """Draw the first samples, and with `both_looks` also those that a close call would add."""
        count, rules = self.first_draw, self._policy.rules
        if both_looks and not (rules.reviews or self._is_panel):
            closest = Score(rules.threshold or 0, rules.threshold, False, ("",) * count)
            count += more_wanted(rules, closest)
        yield from self._draw(count)

    def first_samples(self, count: int) -> Steps[Sequence[Sample]]:
        if not self._asked:
            yield from self._draw(count)
        self._drawn = [each for each in self._drawn if self._counts(*each)]
        # Failed samples are drawn again: once, or once for each of a panel's other models.
        for _ in range(max(len(self._samplers), 1)):
            if len(self._drawn) < count:
                yield from self._draw(count - len(self._drawn))
        fewest = _FEWEST_SAMPLES if self._policy.scorer.adaptive else count
        if len(self._drawn) < min(fewest, count):
            return ()
        self.first_look = len(self._drawn)
        return self.samples

    def more_samples(self, count: int) -> Steps[Sequence[Sample]]:
        self.looks += 1
        yield from self._draw(count)
        return self.samples

    def consult(self, inquiry: Inquiry[T], pauses: bool = True) -> Steps[tuple[Hearing, T | None]]:
        """Ask the reviewer. With `pauses`, one that keeps failing is not asked for a while."""
        reviewer, purpose = self._reviewer, inquiry.purpose
        if purpose == "sources" and not reviewer.checks_sources:
            return "missing", None
        record = self._policy.track_record if pauses else TrackRecord()
        pause = record.pause(reviewer.name, purpose)
        if not pause.allows():
            self.written[purpose] = {"lost": "paused"}
            return "paused", None
        stored = yield from ask_reviewer(self._calls, reviewer, inquiry)
        read = stored and (yield from self.compute(lambda: [inquiry.read(stored)]))
        if not (stored and read):
            self.written[purpose] = {"lost": "failed"}
            # A reviewer may fail on every long prompt, while its short reviews keep it healthy.
            if purpose == "sources" and not self._calls.ledger.limits:
                pause.record(usable=False)
            return "failed", None
        self.written[purpose], [found] = stored, read
        pause.record(usable=found is not None)
        return "unusable" if found is None else "usable", found

    def compute(self, work: Callable[[], T], key: Hashable = None) -> Steps[T | None]:
        return self._calls.work("scoring the answer", Work("score", work))

    def _draw(self, count: int) -> Steps[None]:
        models, temperature = self._samplers, self._policy.options["temperature"]
        turns = range(self._asked, self._asked + count) if models else ()
        shares = Counter(models[turn % len(models)] for turn in turns)
        self._asked += count
        draws = (
            self._calls.draw("sample", m, self._prompt, n, temperature) for m, n in shares.items()
        )
        for model, replies in zip(shares, (yield from together(*draws)), strict=True):
            kept = [(model, reply) for reply in replies if self._counts(model, reply)]
            self._drawn += kept
            if self._is_panel and not kept and len(self._samplers) > 1:
                self._samplers = [each for each in self._samplers if each is not model]

    def _counts(self, model: Model, sample: Reply) -> bool:
        if sample.falls_short_of(self.answer):
            self._calls.discard("sample", model, "it was cut short")
            return False
        return True


def ask_reviewer(calls: Calls, reviewer: Model, inquiry: Inquiry[Any]) -> Steps[Stored | None]:
    """What the reviewer wrote, usable or not. `None` if the call failed or hit a limit."""
    purpose = inquiry.purpose
    text = yield from calls.work(f"writing the {purpose} prompt", Work("score", inquiry.prompt))
    reply = (yield from calls.answer(purpose, reviewer, Prompt.of(text))) if text else None
    if reply is None:
        return None
    if reply.blocked:  # a block says nothing of how well the model checks
        calls.discard(purpose, reviewer, "the provider blocked it")
        return None
    store = Work("score", lambda: inquiry.store(reply.text, text))
    stored: Stored | None = yield from calls.work(f"reading the {purpose} reply", store)
    return stored


def _at_most(text: str, characters: int) -> str:
    return text if len(text) <= characters else without_thinking(text)[:characters]
