"""The one call that asks a model where an answer and its samples conflict."""

from __future__ import annotations

from collections.abc import Sequence

from semvol_guard.core.messages import Prompt, Turn
from semvol_guard.core.model import Model
from semvol_guard.core.steps import Steps, Work
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.checks.review_prompt import review_prompt
from semvol_guard.scoring.comparison import Comparison
from semvol_guard.scoring.review.parsing import StoredReview, stored_review


def ask_for_review(
    calls: Calls, reviewer: Model, request: Sequence[Turn], compared: Comparison
) -> Steps[StoredReview | None]:
    """What the reviewer wrote, usable or not. `None` if the call failed or hit a limit."""
    write = Work("score", lambda: review_prompt(request, compared.question or "", compared.shown))
    text = yield from calls.work("writing the review's prompt", write)
    reply = (yield from calls.answer("review", reviewer, Prompt.of(text))) if text else None
    if reply is None:
        return None
    if reply.blocked:  # which says nothing of how well the model reviews
        calls.discard("review", reviewer, "the provider blocked it")
        return None
    return stored_review(reply.text, len(compared.texts) - 1)
