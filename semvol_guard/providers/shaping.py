"""The settings that belong to an application's request, rather than to its model.

A stronger model of the same provider is given them. The guard's own prompts go without them.
"""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

from semvol_guard.core.isolation import current_purpose
from semvol_guard.core.messages import Prompt, Turn
from semvol_guard.core.steps import ANSWERING
from semvol_guard.providers.lookup import values_at
from semvol_guard.providers.prompt_cache import without_cache_writes
from semvol_guard.providers.sampling_settings import with_room
from semvol_guard.providers.settings import (
    DROP,
    NAMES,
    SCHEMAS,
    TOOLS,
    Setup,
    as_dict,
    inside,
    key,
    keys,
)
from semvol_guard.providers.side_effects import LEAVE_A_TRACE
from semvol_guard.providers.storage import CHAINING, unstored
from semvol_guard.providers.unsupported import without_rejected

# With one of these, the provider holds an earlier part of the prompt.
_KEPT = keys("previous_response_id", "previous_interaction_id", "cached_content")
# A system prompt that is a setting, and not a message.
INSTRUCTIONS = keys("instructions", "system_instruction", "system")
REQUEST = (SCHEMAS | TOOLS | _KEPT | CHAINING | INSTRUCTIONS) | keys(
    *("parallel_tool_calls", "strict"),
    *("response_mime_type", "json_mode", "grammar"),
    *("guided_choice", "guided_regex", "guided_grammar"),
    *("continue_final_message", "add_generation_prompt"),
)
STOPS = keys("stop", "stop_sequences")
# Dropped for the guard's prompts. Others stay, as an unknown one may limit where a prompt can go.
_NOT_PLAIN = (REQUEST | STOPS | LEAVE_A_TRACE) | keys(
    *("built_in_tool", "built_in_tools", "web_search_options", "max_tool_calls"),
    *("raw_blocks", "context_management"),
    *("logit_bias", "prediction", "modalities", "response_modalities"),
    *("audio", "audio_config", "speech_config"),
)
# Dropped only as arguments, since as a model's field these may mean something else.
_NOT_PLAIN_ARGUMENTS = keys(
    *("search_parameters", "search_options", "enable_search"),
    *("data_sources", "documents", "connectors", "echo", "suffix"),
    *("thread", "resumption", "diagnostics"),
)
# The tokens that a review or a rewrite may need, however short the application's replies are.
_LEAST_ROOM = 600


def is_guards_own(prompt: Prompt) -> bool:
    """Whether the call that is being made puts a prompt that the guard wrote."""
    return prompt.native is None and current_purpose() not in ANSWERING


def plain(setup: Setup) -> Setup:
    """The setup for the guard's prompts: prose, room for it, and no search, cache or storage."""
    arguments = _NOT_PLAIN_ARGUMENTS | _notes(setup)

    def change(name: str, value: Any, field: Any) -> Any:
        if name in _NOT_PLAIN or (name in arguments and not field):
            return value if value is None else DROP
        return _offline(name, value)

    return unstored(without_cache_writes(with_room(setup.edited(change), _LEAST_ROOM)))


def shaped_like(setup: Setup, other: Setup, names: frozenset[str] = REQUEST) -> Setup:
    """`setup` with the settings `names` copied from `other`, whose model is of the same class.

    Each goes in the same place, and those that the model is known to reject are left out.
    """
    own, given = setup.own(), _picked(other.own(), names, fields=True)
    shaped = setup.updated(**{name: _merged(own.get(name), given[name]) for name in given})
    given = _picked(other.kwargs, names | _notes(other))
    # A container that is an argument hides the field of its name.
    own = {name: inner for name in given if (inner := inside(name, shaped.own().get(name)))}
    own |= setup.kwargs
    kwargs = {name: _merged(own.get(name), given[name]) for name in given}
    return without_rejected(shaped.with_kwargs(**kwargs))


def is_partial(setup: Setup) -> bool:
    """Whether the provider holds a part of the prompt that the messages lack."""
    return any(setup.values(_KEPT))


def instructions(setup: Setup) -> tuple[Turn, ...]:
    """A system prompt among the settings, as the turn that stands before the messages."""
    given = [setup.get(name) for name in sorted(INSTRUCTIONS)]
    parts = [part for each in given for part in (each if isinstance(each, list) else [each])]
    texts = [*parts, *values_at(parts, "text"), *values_at(parts, "parts.text")]
    text = "\n".join(each for each in texts if isinstance(each, str) and each)
    return (Turn("system", text),) if text else ()


def stop_words(setup: Setup) -> tuple[str, ...]:
    """The stop sequences of the call, wherever they are set."""
    lists = ([each] if isinstance(each, str) else each for each in setup.values(STOPS))
    words = (word for each in lists if isinstance(each, list | tuple) for word in each)
    return tuple(word for word in words if word and isinstance(word, str))


def wanted_schema(setup: Setup) -> dict[str, Any] | None:
    """The reply's JSON schema, if a setting holds a bare schema or class, as Gemini's does."""
    for schema in setup.values(SCHEMAS):
        if inspect.ismethod(describe := getattr(schema, "model_json_schema", None)):
            return dict(describe())
        if isinstance(schema, Mapping) and "properties" in schema:
            return dict(schema)
    return None


def _notes(setup: Setup) -> frozenset[str]:
    """The arguments with private names, in which a client notes down the structure it asks for."""
    return keys(*(name for name in setup.kwargs if name.startswith("_")))


def _offline(name: str, value: Any) -> Any:
    """A setting without OpenRouter's web search. Other plugins route or moderate, so they stay."""
    if name in NAMES and isinstance(value, str) and value.endswith(":online"):
        return value.removesuffix(":online")
    if name != "plugins" or not isinstance(value, list):
        return value
    kept = [each for each in value if not _searches(as_dict(each))]
    return value if kept == value else kept or DROP


def _searches(plugin: dict[str, Any]) -> bool:
    return str(plugin.get("id")).startswith("web") and plugin.get("enabled") is not False


class _Part(dict[str, Any]):
    """Some of a container's settings, to be added to another's."""


def _picked(
    settings: Mapping[str, Any], names: frozenset[str], *, fields: bool = False
) -> dict[str, Any]:
    picked = _Part()
    for name, value in settings.items():
        if key(name) in names:
            if value or (value is not None and not fields):
                picked[name] = value
        elif inner := _picked(inside(name, value, is_field=fields), names):
            picked[name] = inner
    return picked


def _merged(own: Any, given: Any) -> Any:
    if not isinstance(given, _Part):
        return given
    own = as_dict(own)
    return own | {name: _merged(own.get(name), value) for name, value in given.items()}
