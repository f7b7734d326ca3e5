"""Prompt caches that a request asks for with markers, as Anthropic's and Bedrock's do.

An entry can be read only once the response that writes it has begun. Requests that leave
together therefore each pay to write it.
"""

from __future__ import annotations

import hashlib
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

# In a block, a tool or a message's extra arguments: the prompt is cached up to here.
_MARKERS = ("cache_control", "cachePoint")
# Settings by which a client places markers itself, and the last section that they cache.
_SETTINGS = {
    "cache_control": "messages",
    "cache_idx": "messages",
    "cache_control_injection_points": "system",
    "system_prompt_caching": "system",
    "tool_caching": "tools",
}
_SECTIONS = ("tools", "system", "messages")
_LIFETIMES, _USUAL_LIFETIME = {"1h": 3600.0}, 300.0
# About 500 tokens. Providers cache no shorter prompt, and less is not worth a wait.
_WORTH_WAITING = 2000
_MOST_REMEMBERED = 4096

Part = tuple[str, Any]
"""A role ("tools" for a tool's definition), and a text or a block as the client takes it."""


class Prefix(NamedTuple):
    """A prompt up to the end of one part. Only a marked one has a `lifetime`, in seconds."""

    digest: bytes
    characters: int
    lifetime: float | None


def cached_prefixes(
    model: str, parts: Sequence[Part], settings: Iterable[Mapping[str, Any]]
) -> list[Prefix]:
    """Every prefix up to the last marker. `settings` are the call's and the client's."""
    markers = {at: found for at, (_, part) in enumerate(parts) if (found := _marker(part))}
    for place in settings:
        for name in _SETTINGS.keys() & place.keys():
            if place[name] is not None and place[name] is not False:
                markers[_end_of(_SETTINGS[name], parts)] = place[name]
    prefixes, digest, characters = [], hashlib.sha256(model.encode()), 0
    for at, (_, part) in enumerate(parts[: max(markers, default=-1) + 1]):
        text = _content(part)
        digest.update(text.encode(errors="replace"))
        characters += len(text)
        lifetime = _lifetime(markers[at]) if at in markers else None
        prefixes.append(Prefix(digest.digest(), characters, lifetime))
    return prefixes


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
        """A response to this prompt has begun."""
        with self._lock:
            for digest, _, lifetime in prefixes:
                if lifetime:
                    self._until.pop(digest, None)
                    self._until[digest] = time.monotonic() + lifetime
            while len(self._until) > _MOST_REMEMBERED:
                del self._until[next(iter(self._until))]


def _marker(part: Any) -> Any:
    if not isinstance(part, Mapping):
        return None
    extras = part.get("extras")  # where LangChain's standard blocks keep a provider's own keys
    return next(filter(None, map(part.get, _MARKERS)), None) or _marker(extras)


def _end_of(section: str, parts: Sequence[Part]) -> int:
    roles = _SECTIONS[: _SECTIONS.index(section) + 1]
    ends = (at for at, (role, _) in enumerate(parts) if section == "messages" or role in roles)
    return max(ends, default=-1)


def _content(part: Any) -> str:
    """The same with or without a marker, since a chat moves its marker on at each turn."""
    if not isinstance(part, Mapping):
        return str(part)
    if isinstance(text := part.get("text"), str):
        return text
    rest = {key: value for key, value in part.items() if key not in _MARKERS}
    return str(rest) if rest else ""


def _lifetime(marker: Any) -> float:
    ttl = marker.get("ttl") if isinstance(marker, Mapping) else None
    return _LIFETIMES.get(str(ttl), _USUAL_LIFETIME)
