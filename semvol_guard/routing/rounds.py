"""Which calls of a request leave together. This changes how long it takes, not its route."""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import Any

from semvol_guard.core.messages import Reply
from semvol_guard.core.model import Model
from semvol_guard.core.request import Request
from semvol_guard.core.steps import Steps, ready, together
from semvol_guard.providers.health import HealthRecords
from semvol_guard.providers.prompt_cache import Prefix
from semvol_guard.routing.checks.answer import AnswerCheck
from semvol_guard.routing.checks.question import QuestionCheck
from semvol_guard.routing.checks.tool_calls import calls_risky_tool
from semvol_guard.routing.ledger import Ledger


class Rounds:
    """Runs an answer beside its samples, and beside whatever else need not wait for it."""

    def __init__(
        self,
        request: Request,
        risky: Container[str],
        ledger: Ledger,
        health: HealthRecords,
        prefixes: Sequence[Prefix],
    ) -> None:
        self._request, self._risky, self._ledger = request, risky, ledger
        self._health, self._prefixes = health, prefixes
        self._behind = False

    def opening(self, answer: Steps[Reply], check: AnswerCheck, early: Steps[Any]) -> Steps[Reply]:
        """The application's answer, with the first calls beside it or after it."""
        request, ledger = self._request, self._ledger
        calls = together(check.draw_first(), early)
        # Under a tight budget the samples wait, since the answer shows what one will cost.
        price = check.first_draw * ledger.price(request.prompt)
        alongside = not request.has_tools and ledger.affords(price)
        first: Reply = (yield from together(answer, calls if alongside else ready(None)))[0]
        if not alongside and not first.tool_calls:
            yield from calls
        elif not alongside and calls_risky_tool(first, self._risky):
            yield from check.draw_first()
        return first

    def note_checks(self, answer: AnswerCheck, question: QuestionCheck) -> None:
        """If both took a second round, the next remedy makes one up, to stay within five."""
        self._behind = answer.looks > 1 and question.answers is not None

    def remedy(
        self, model: Model, answer: Steps[Reply | None], check: AnswerCheck, beside: Steps[None]
    ) -> Steps[Reply | None]:
        """Another answer, in one round with `beside` and, unless its cache is cold, its samples."""
        samples, self._behind = check.draw_first(both_looks=self._behind), False
        warm = self._health.of(model).warm
        cold = warm.is_cold(self._prefixes) and model.takes_native(self._request.prompt)
        now = ready(None) if cold else samples
        reply: Reply | None = (yield from together(answer, now, beside))[0]
        if reply is not None:
            warm.note(self._prefixes)
            if cold:
                yield from samples
        return reply
