"""Prompt caches that charge for a write: Anthropic's, Bedrock's, and OpenAI's from GPT-5.6 on.

An entry can be read only once the response that writes it has begun. Requests that leave
together therefore each pay to write it.
"""

from __future__ import annotations

import hashlib
import re
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from semvol_guard.providers.lookup import values_at
from semvol_guard.providers.settings import DROP, Setup, as_dict, key, keys

# In a block, a tool or a message's extra arguments: the prompt is cached up to here.
_MARKERS = ("cache_control", "cachePoint", "prompt_cache_breakpoint")
# Settings by which a client places markers itself, and the last section that they cache.
_SETTINGS = {
    "cache_control": "messages",
    "cache_idx": "messages",
    "cache_control_injection_points": "system",
    "system_prompt_caching": "system",
    "tool_caching": "tools",
}
_SECTIONS = ("tools", "system", "messages")
# These models mark the end of any prompt from 1,024 tokens up, unless their options say not to.
_MARKS_BY_ITSELF = re.compile(r"gpt-(5[.-]([6-9]|\d\d)|[6-9])\b")
_OPENAIS_OPTIONS, _OPENAIS_SHORTEST = "prompt_cache_options", 4000
_OPENAIS_ADDRESS = "https://api.openai.com/"
_LIFETIMES, _USUAL_LIFETIME = {"30m": 1800.0, "1h": 3600.0, "12h": 43200.0}, 300.0
# About 500 tokens. Providers cache no shorter prompt, and less is not worth a wait.
_WORTH_WAITING = 2000
_MOST_REMEMBERED = 4096

PromptBlock = tuple[str, Any]
"""A role ("tools" for a tool's definition), and a text or a block as the client takes it."""


class Prefix(NamedTuple):
    """A prompt up to the end of one part. Only a marked one has a `lifetime`, in seconds."""

    digest: bytes
    characters: int
    lifetime: float | None


def cached_prefixes(
    model: str, parts: Sequence[PromptBlock], settings: Iterable[Mapping[str, Any]]
) -> list[Prefix]:
    """Every prefix up to the last marker. `settings` are the call's and the client's."""
    markers = {at: found for at, (_, part) in enumerate(parts) if (found := _marker(part))}
    given = {name: value for each in settings for name, value in each.items() if value is not None}
    given |= as_dict(given.get("extra_body"))
    for name in _SETTINGS.keys() & given.keys():
        if _asks_for_a_write(given[name]):
            markers[_end_of(_SETTINGS[name], parts)] = given[name]
    if _OPENAIS_OPTIONS in given or _MARKS_BY_ITSELF.search(model.lower()):
        options = {"ttl": "30m"} | as_dict(given.get(_OPENAIS_OPTIONS))
        long = sum(len(_content(part)) for _, part in parts) >= _OPENAIS_SHORTEST
        last = [len(parts) - 1] if long and options.get("mode") != "explicit" else []
        markers = dict.fromkeys([*markers, *last], options)
    prefixes, digest, characters = [], hashlib.sha256(model.encode()), 0
    for at, (_, part) in enumerate(parts[: max(markers, default=-1) + 1]):
        text = _content(part)
        digest.update(text.encode(errors="replace"))
        characters += len(text)
        lifetime = _lifetime(markers[at]) if at in markers else None
        prefixes.append(Prefix(digest.digest(), characters, lifetime))
    return prefixes


def without_cache_writes(setup: Setup) -> Setup:
    """The setup with cache writes off, for a prompt sent once, whose entry nobody would read."""
    no_marker, marking = {"mode": "explicit"}, keys(*_SETTINGS)

    def change(name: str, value: Any, _: Any) -> Any:
        if name == key(_OPENAIS_OPTIONS) and value is not None:
            return no_marker
        return DROP if name in marking and _asks_for_a_write(value) else value

    # Others who serve these models may refuse the options, as may OpenAI beside the older setting.
    addresses = (*values_at(setup.model, "root_client.base_url"), setup.get("api_base"))
    if (
        _MARKS_BY_ITSELF.search(setup.names())
        and any(str(each).startswith(_OPENAIS_ADDRESS) for each in addresses)
        and not setup.get("prompt_cache_retention")
    ):
        body = as_dict(setup.get("extra_body")) | {_OPENAIS_OPTIONS: no_marker}
        setup = setup.with_kwargs(extra_body=body)
    return setup.edited(change)


class WarmPrefixes:
    """What one guard's requests have put in a provider's cache."""

    def __init__(self) -> None:
        self._until: dict[bytes, float] = {}
        self._lock = threading.Lock()

    def is_cold(self, prefixes: Sequence[Prefix]) -> bool:
        """Whether the request will write enough to the cache for its samples to wait."""
        now = time.monotonic()
        warm = (each.characters for each in prefixes if self._until.get(each.digest, 0) > now)
        return bool(prefixes) and prefixes[-1].characters - max(warm, default=0) >= _WORTH_WAITING

    def note(self, prefixes: Sequence[Prefix]) -> None:
        """Record these prefixes as cached, now that a response to their prompt has begun."""
        with self._lock:
            for digest, _, lifetime in prefixes:
                if lifetime:
                    self._until.pop(digest, None)
                    self._until[digest] = time.monotonic() + lifetime
            while len(self._until) > _MOST_REMEMBERED:
                del self._until[next(iter(self._until))]


def _asks_for_a_write(setting: Any) -> bool:
    """Whether a setting turns caching on. Gemini's, which has a `mode`, can only turn it off."""
    return setting is not None and setting is not False and "mode" not in as_dict(setting)


def _marker(part: Any) -> Any:
    if not isinstance(part, Mapping):
        return None
    extras = part.get("extras")  # where LangChain's standard blocks keep a provider's own keys
    return next(filter(None, map(part.get, _MARKERS)), None) or _marker(extras)


def _end_of(section: str, parts: Sequence[PromptBlock]) -> int:
    roles = _SECTIONS[: _SECTIONS.index(section) + 1]
    ends = (at for at, (role, _) in enumerate(parts) if section == "messages" or role in roles)
    return max(ends, default=-1)


def _content(part: Any) -> str:
    """A part's text without its cache marker, since a chat moves that marker on at each turn."""
    if not isinstance(part, Mapping):
        return str(part)
    if isinstance(text := part.get("text"), str):
        return text
    rest = {key: value for key, value in part.items() if key not in _MARKERS}
    return str(rest) if rest else ""


def _lifetime(marker: Any) -> float:
    ttl = marker.get("ttl") if isinstance(marker, Mapping) else None
    return _LIFETIMES.get(str(ttl), _USUAL_LIFETIME)
