"""Leaves out the parts of a request that another model is known to reject."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from semvol_guard.providers.sampling_settings import thinks
from semvol_guard.providers.settings import DROP, TOOLS, Setup, as_dict, key, keys

# LangChain's profiles lack some of these, and other clients have no profiles.
_NO_FORCED_TOOLS = re.compile(r"claude-(?!haiku)[a-z]+-(5[.-]\d|[6-9])\b")
_CHOICES = keys("tool_choice", "function_call")


def without_rejected(setup: Setup) -> Setup:
    """The setup without its `disabled_params`, and with no tool forced if the model refuses."""
    disabled = as_dict(setup.own().get("disabled_params"))
    refuses = _refuses_forced_tools(setup)

    def change(name: str, value: Any, _: Any) -> Any:
        if refuses and name in _CHOICES and _forces(value):
            return DROP
        if refuses and name in TOOLS and _forces(as_dict(value).get("toolChoice")):  # Bedrock's
            return {inner: each for inner, each in value.items() if inner != "toolChoice"}
        return value

    kwargs = {
        name: value
        for name, value in setup.kwargs.items()
        if name not in disabled or not (disabled[name] is None or value in disabled[name])
    }
    return Setup(setup.model, kwargs).edited(change)


def _refuses_forced_tools(setup: Setup) -> bool:
    taken = setup.get("supports_tool_choice_values")  # LangChain's Bedrock
    return (
        setup.lacks("tool_choice")
        or (taken is not None and "any" not in taken)
        or setup.get("supports_forced_tool_calls") is False  # LlamaIndex's
        or thinks(setup)
        or bool(_NO_FORCED_TOOLS.search(setup.names()))
    )


def _forces(choice: Any) -> bool:
    """Whether a tool choice forces a call. It is a word, a `type`, or on Bedrock a sole key."""
    if isinstance(choice, Mapping):
        choice = choice.get("type") or next(iter(choice), None)
    return bool(choice) and key(choice) not in ("auto", "none")
