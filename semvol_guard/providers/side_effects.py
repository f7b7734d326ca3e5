"""Finds the calls that have side effects at the provider, and so must be made only once."""

from __future__ import annotations

import inspect
import re
from typing import Any

from semvol_guard.providers.clients import client_of
from semvol_guard.providers.lookup import values_at
from semvol_guard.providers.settings import Setup, as_dict, key, keys

_MCP = "the provider runs MCP tools, which samples would repeat"
_CONVERSATION = "the provider keeps the conversation, which samples would be added to"
_CONTAINER = "the provider runs code in a lasting container, which samples would change"
_MEDIA = "the provider makes images, which samples would make again"
_AGENT = "the provider runs an agent, whose work samples would repeat"
_BACKGROUND = "the provider answers in the background, so samples would start more jobs"
_SINGLE_USE = "it goes on from a reply that can be continued only once"
_UPKEEP = "it only warms the provider's cache, or compacts the conversation"
_FUNCTIONS = "the client runs its tools by itself, which samples would repeat"

_SETTINGS = {
    _MCP: keys("mcp_servers"),
    _CONVERSATION: keys("conversation", "track_previous_responses"),
    _CONTAINER: keys("container", "reuse_last_container"),
    _MEDIA: keys("image_config"),
    _AGENT: keys("agent_config", "webhook_config"),
    _SINGLE_USE: keys("continuation_token", "fallback_credit_token"),
    _UPKEEP: keys("prewarm", "compaction"),
}
LEAVE_A_TRACE = frozenset[str]().union(*_SETTINGS.values())
"""The settings with which a call must not be repeated."""
# Anthropic's single-use tokens. A sample that used one first would fail the application's call.
_CONTINUING = {"thread": "previous_message_id", "resumption": "token"}
# By how a tool's type begins, or the name of one of its entries.
_TOOLS = {
    "mcp": _MCP,
    key("code_interpreter"): _CONTAINER,
    "container": _CONTAINER,
    key("image_generation"): _MEDIA,
}
_TOOL_LISTS = keys("tools", "built_in_tools", "built_in_tool")
_MODALITIES = keys("modalities", "response_modalities")
_IMAGE_MODEL = re.compile(r"(gemini|gpt)-[\w.-]*\bimage\b|nano-banana")


def why_unrepeatable(setup: Setup) -> str | None:
    """Why a second call would do harm, if it would."""
    return next(filter(None, map(_why, (setup, *setup.routed()))), None)


def _why(setup: Setup) -> str | None:
    client = client_of(setup.model)
    if any(setup.values(client.agent_settings)) or _is_agent(setup, client.agent_models):
        return _AGENT
    for why, names in _SETTINGS.items():
        if any(setup.values(names)):
            return why
    if any(values_at(setup.values(keys(name)), part) for name, part in _CONTINUING.items()):
        return _SINGLE_USE
    if setup.get("background") is True:  # a model of the user's own may keep a text there
        return _BACKGROUND
    if _makes_images(setup):
        return _MEDIA
    for tool in _listed(setup, _TOOL_LISTS):
        if client.runs_functions and (inspect.isroutine(tool) or hasattr(tool, "call_tool")):
            return _FUNCTIONS
        kinds = [*values_at(tool, "type"), *values_at(tool, "environment.type")]
        marks = [*map(str, kinds), *(name for name, value in as_dict(tool).items() if value)]
        for start, why in _TOOLS.items():
            if any(key(mark).startswith(start) for mark in marks):
                return why
    return None


def _makes_images(setup: Setup) -> bool:
    """Whether images are asked for or, with no modality set, the model is named for them."""
    if wanted := _listed(setup, _MODALITIES):
        return any(str(each).lower().endswith("image") for each in wanted)
    return bool(_IMAGE_MODEL.search(setup.names()))


def _is_agent(setup: Setup, names: tuple[str, ...]) -> bool:
    return bool(names) and str(setup.get("model")).removeprefix("models/").startswith(names)


def _listed(setup: Setup, names: frozenset[str]) -> list[Any]:
    lists = (each if isinstance(each, list | tuple) else [each] for each in setup.values(names))
    return [item for each in lists for item in each]
