"""Samples from several models in turn."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Sequence

from semvol_guard.judging.evidence import Sample
from semvol_guard.recording.asking import FAILURES_TO_STOP, Asker, CallFailed

logger = logging.getLogger(__name__)


class Panel:
    """Draws samples from one or more models in turn. Thread races cost a few calls at worst."""

    def __init__(self, askers: Sequence[Asker]) -> None:
        self.askers = list(askers)
        self._failures: Counter[Asker] = Counter()
        self._warned: set[Asker] = set()

    def sample(self, prompt: str, count: int, temperature: float) -> list[Sample]:
        """Exactly `count` samples. Others replace a model that fails; if all fail, this raises."""
        working = [each for each in self.askers if self._failures[each] < FAILURES_TO_STOP]
        working = working or self.askers
        texts: dict[Asker, list[str]] = {each: [] for each in working}
        while True:
            turns = _turns(working, count)
            try:
                for asker, share in Counter(turns).items():
                    if (more := share - len(texts[asker])) > 0:
                        texts[asker] += asker.sample(prompt, more, temperature)
                        self._failures[asker] = 0
            except CallFailed as error:
                if not (working := [each for each in working if each is not asker]):
                    raise
                self._note(asker, error)
            else:
                # As in a guard's log, samples name their model only if there are several models.
                named = len(self.askers) > 1
                return [Sample(texts[each].pop(0), model=each.name * named) for each in turns]

    def calls(self, count: int, at_once: bool) -> int:
        """How many calls `count` samples take, if those that can draw several `at_once` do."""
        shares = Counter(_turns(self.askers, count))
        return sum(1 if at_once and each.takes_n else n for each, n in shares.items())

    def _note(self, asker: Asker, error: CallFailed) -> None:
        self._failures[asker] += not error.is_about_prompt
        if asker not in self._warned and not asker.is_stopping:
            self._warned.add(asker)
            logger.warning(
                "The sampler %s failed. Where it does, the others draw its samples, as "
                "'sampled_by' shows. %.300s",
                asker.name,
                error,
            )


def _turns(askers: Sequence[Asker], count: int) -> list[Asker]:
    return [askers[turn % len(askers)] for turn in range(count)]
