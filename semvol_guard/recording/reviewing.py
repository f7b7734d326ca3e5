"""Asking a model for the reviews and source checks of many rows."""

from __future__ import annotations

import logging
from collections import Counter
from typing import Any

from semvol_guard.judging.evidence import Inquiry, Stored
from semvol_guard.recording.asking import Asker, CallFailed
from semvol_guard.recording.memo import Memo

logger = logging.getLogger(__name__)

# Unusable replies must outnumber usable ones by this, so a few slips do not end a long run.
_SURPLUS_TO_STOP = 3
NAMES = {"review": "review", "sources": "source check"}


class Reviewer:
    """Asks for each kind of check until the unusable ones outnumber the others by three.

    Races between threads cost a few calls at worst. With `keeps`, replies are kept on disk.
    """

    def __init__(self, asker: Asker, keeps: bool = False) -> None:
        self.asker = asker
        self._memo = Memo(keeps, "reviews")
        self._surplus: Counter[str] = Counter()
        self._stopped: set[str] = set()

    def consult(self, inquiry: Inquiry[Any]) -> Stored | None:
        """The reviewer's reply, usable or not. Raises CallFailed where another try might work."""
        purpose = inquiry.purpose
        if purpose == "sources" and not self.asker.checks_sources:
            return None
        if purpose in self._stopped:
            return inquiry.store("", "")
        try:
            key = [self.asker.name, inquiry.prompt()]
            written = self._memo.get(key, lambda: self.asker.consult(inquiry))
        except CallFailed as error:
            self._count(purpose, usable=False)
            if error.is_about_prompt:
                return {"lost": "failed"}
            raise
        self._count(purpose, usable=inquiry.read(written) is not None)
        return written

    def _count(self, purpose: str, usable: bool) -> None:
        self._surplus[purpose] += -1 if usable else 1
        if self._surplus[purpose] >= _SURPLUS_TO_STOP and purpose not in self._stopped:
            self._stopped.add(purpose)
            logger.warning(
                "%s gives too few usable %ss, so it is asked for no more. To make them later, give "
                "`evaluate` or `calibrate` a more capable model with --reviewer.",
                self.asker.name,
                NAMES[purpose],
            )
