"""Keeps calls whose replies are never served out of what a provider stores."""

from __future__ import annotations

from typing import Any

from semvol_guard.providers.settings import DROP, Setup, keys

# With one of these, a call goes on from a stored response.
CHAINING = keys(
    *("previous_response_id", "previous_interaction_id"),
    *("use_previous_response_id", "use_previous_interaction_id"),
)


def unstored(setup: Setup) -> Setup:
    """The setup with storage turned off, unless the call needs what the provider stored before."""
    if any(setup.values(CHAINING)) or _replays_stored_reasoning(setup):
        return setup
    stored = setup.get("store")

    def change(name: str, value: Any, field: Any) -> Any:
        # `metadata` labels what is stored, and OpenAI's chat API refuses it otherwise.
        if not field and (name == "thread" or (name == "metadata" and stored is True)):
            return DROP
        return False if name == "store" and value is True else value

    setup = setup.edited(change)
    # The Responses API stores unless told not to. Many servers of the chat API refuse `store`.
    by_default = stored is None and setup.get("use_responses_api")
    return setup.with_fields(store=False) if by_default else setup


def _replays_stored_reasoning(setup: Setup) -> bool:
    """Whether the call needs `store`, without which Responses clients drop a tool's reasoning."""
    fields = setup.own()
    chosen = fields.get("use_responses_api", "track_previous_responses" in fields)
    return chosen is not False and any(setup.values(keys("tools")))
