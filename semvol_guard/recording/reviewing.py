"""Asking a model for the reviews of many rows."""

from __future__ import annotations

import logging
from collections.abc import Sequence

from semvol_guard.core.messages import Turn
from semvol_guard.recording.asking import Asker, CallFailed
from semvol_guard.recording.memo import Memo
from semvol_guard.routing.checks.review_prompt import review_prompt
from semvol_guard.scoring.comparison import Comparison
from semvol_guard.scoring.review.parsing import StoredReview, stored_review

logger = logging.getLogger(__name__)

# A lead, and not a run of so many, so that a few slips late in a long file do not end the reviews.
_LEAD_TO_STOP = 3


class Reviewer:
    """Asks for reviews until the unusable ones outnumber the others by three.

    Races between threads cost a few calls at worst. With `keeps`, reviews are kept on disk.
    """

    def __init__(self, asker: Asker, keeps: bool = False) -> None:
        self.asker = asker
        self._memo = Memo(keeps, "reviews")
        self._lead, self._stopped = 0, False

    def review(self, compared: Comparison, request: Sequence[Turn]) -> StoredReview:
        """The review, usable or not. Raises CallFailed where another try might give one."""
        nothing = stored_review("", len(compared.texts) - 1)
        if self._stopped:
            return nothing
        key = [self.asker.name, review_prompt(request, compared.question or "", compared.shown)]
        try:
            review = self._memo.get(key, lambda: self.asker.review(compared, request))
        except CallFailed as error:
            self._count(usable=False)
            if error.is_about_prompt:
                return nothing
            raise
        self._count(usable=compared.reviewed(review) is not None)
        return review

    def _count(self, usable: bool) -> None:
        self._lead += -1 if usable else 1
        if self._lead >= _LEAD_TO_STOP and not self._stopped:
            self._stopped = True
            logger.warning(
                "%s gives too few usable reviews, so it is asked for no more and the local score "
                "stands in. To review the file later, give `evaluate` or `calibrate` a more "
                "capable model with --reviewer.",
                self.asker.name,
            )
