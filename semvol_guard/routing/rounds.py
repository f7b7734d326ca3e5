"""Which calls of a request leave together. This changes how long it takes, not its route."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.core.model import Model
from semvol_guard.core.request import Request
from semvol_guard.core.steps import Steps, ready, together
from semvol_guard.providers.health import HealthRecords
from semvol_guard.providers.prompt_cache import Prefix
from semvol_guard.routing.checks.live_evidence import LiveEvidence
from semvol_guard.routing.checks.question import QuestionCheck
from semvol_guard.routing.ledger import Ledger


class Rounds:
    """Runs an answer beside its samples, and beside whatever else need not wait for it."""

    def __init__(self, request: Request, ledger: Ledger, health: HealthRecords) -> None:
        self._request, self._ledger, self._health = request, ledger, health
        self._behind = False

    def opening(
        self, answer: Steps[Reply], ahead: LiveEvidence | None, beside: Steps[Any]
    ) -> Steps[Reply]:
        """Get the application's answer, and draw the samples of `ahead` beside it or after it."""
        request, ledger = self._request, self._ledger
        calls = together(ahead.draw_first() if ahead else ready(None), beside)
        # Under a tight budget the samples wait, since the answer shows what one will cost.
        price = ahead.first_draw * ledger.price(request.prompt) if ahead else 0
        alongside = not request.has_tools and ledger.affords(price)
        first: Reply = (yield from together(answer, calls if alongside else ready(None)))[0]
        if not (alongside or first.tool_calls or first.paused):
            yield from calls
        return first

    def note_checks(self, evidence: LiveEvidence, question: QuestionCheck) -> None:
        """Note if both checks took two rounds. The next remedy saves one, to stay within five."""
        self._behind = evidence.looks > 1 and question.answers is not None

    def remedy(
        self,
        model: Model,
        prompt: Prompt,
        answer: Steps[Reply | None],
        ahead: LiveEvidence | None,
        beside: Steps[None],
    ) -> Steps[Reply | None]:
        """Get a remedy's answer in one round with `beside` and its samples.

        If the provider has not cached the prompt yet, the samples wait for the answer.
        """
        samples = ahead.draw_first(both_looks=self._behind) if ahead else ready(None)
        warm, self._behind = self._health.of(model).warm, False
        prefixes: Sequence[Prefix] = ()
        with suppress(Exception):  # its call will say why it cannot be given the prompt
            prefixes = model.cached_prefixes(prompt)
        cold = warm.is_cold(prefixes)
        now = ready(None) if cold else samples
        reply: Reply | None = (yield from together(answer, now, beside))[0]
        if reply is not None:
            warm.note(prefixes)
            if cold:
                yield from samples
        return reply
