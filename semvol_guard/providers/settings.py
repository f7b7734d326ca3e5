"""A model's settings, wherever they are set and however they are spelt.

A setting may be a field of the model, an argument of the call, or an entry at any depth of a
container in either, such as `model_kwargs` or `extra_body`. Both frameworks' models are pydantic
models, so one walk serves them.
"""

from __future__ import annotations

import functools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from semvol_guard.private.llamaindex import GENERATION_CONFIG, PREVIOUS_RESPONSE

DROP: Any = object()
"""Returned by a `Change` to leave the setting out, or to put a field back to its default."""

Change = Callable[[str, Any, Any], Any]
"""Takes a setting's `key`, its value and its pydantic field, if any. Gives the new value."""


@functools.lru_cache(maxsize=4096)
def key(name: object) -> str:
    """A setting's name normalised, so that `top_k`, `topK` and `Top-K` are equal."""
    return str(name).lower().replace("_", "").replace("-", "")


def keys(*names: str) -> frozenset[str]:
    """The key of each name."""
    return frozenset(map(key, names))


SCHEMAS = keys(
    *("response_format", "format", "text_format", "response_schema", "response_json_schema"),
    *("json_schema", "guided_json", "structured_outputs", "output_format"),
)
TOOLS = keys("tools", "tool_choice", "tool_config", "functions", "function_call")
NAMES = keys("model", "model_name", "model_id", "base_model", "base_model_id")
# These hold the user's own data, where a name such as `seed` means something else.
_OPAQUE = SCHEMAS | TOOLS | keys("metadata", "request_metadata", "labels", "prompt", "logit_bias")
_CONTAINER = re.compile(r"(args|config|options|param(eter)?s|settings|fields|body)$|^thinking")
# Where LlamaIndex's Gemini and OpenAI Responses clients keep settings that they were built with.
_PRIVATE = (GENERATION_CONFIG.name, PREVIOUS_RESPONSE.name)
_DEEPEST = 6


@dataclass(frozen=True)
class Setup:
    """A model with the arguments of one call. Changes give copies, and touch neither."""

    model: Any
    kwargs: Mapping[str, Any] = field(default_factory=dict)

    def values(self, wanted: frozenset[str]) -> list[Any]:
        """Every value but `None` that is set under these keys."""
        return [value for name in wanted & self._found.keys() for _, value in self._found[name]]

    def get(self, name: str) -> Any:
        """One setting, or `None`. As in most clients, the deepest wins, then an argument."""
        return max(self._found.get(key(name), [(0, None)]), key=lambda each: each[0])[1]

    def names(self) -> str:
        """Every name that the model goes by, in a router too, as one text to be searched."""
        names = (name for each in (self, *self.routed()) for name in each.values(NAMES))
        return " ".join(name for name in names if isinstance(name, str)).lower()

    def lacks(self, ability: str) -> bool:
        """Whether LangChain's profile of the model says that it lacks `ability`."""
        return as_dict(getattr(self.model, "profile", None)).get(ability) is False

    def edited(self, change: Change) -> Setup:
        """A copy with `change` applied to every setting."""
        fields, update = type(self.model).model_fields, {}
        for name, value in self.own().items():
            info = fields.get(name)
            if (new := _edited(name, value, change, info)) is DROP:
                new = _default(info, value)
            if new is not value:
                update[name] = new
        shared = self._shared_by_deployments()
        changed = {n: v for n, v in _edited_all(shared, change).items() if v is not shared[n]}
        kwargs = _edited_all(self.kwargs, change)
        return Setup(self.model, {**changed, **kwargs} if changed else kwargs).updated(**update)

    def updated(self, **update: Any) -> Setup:
        """A copy whose model has these fields, private attributes or cached properties.

        With no update the model is not copied, so that a fake one can count its calls.
        """
        if not update:
            return self
        private = update.keys() & (self.model.__pydantic_private__ or {})
        fields = update.keys() & type(self.model).model_fields
        copy = self.model.model_copy(update={name: update[name] for name in fields})
        for name in update.keys() - fields:
            (copy.__pydantic_private__ if name in private else vars(copy))[name] = update[name]
        return Setup(copy, self.kwargs)

    def with_fields(self, **values: Any) -> Setup:
        """A copy with those of `values` set that the model has a field for."""
        names = values.keys() & type(self.model).model_fields
        own = vars(self.model)
        return self.updated(**{n: values[n] for n in names if own.get(n) != values[n]})

    def with_kwargs(self, **kwargs: Any) -> Setup:
        """A copy with these arguments added."""
        return Setup(self.model, {**self.kwargs, **kwargs})

    def routed(self) -> list[Setup]:
        """A setup for each deployment that a LiteLLM router may pick, with its arguments."""
        own = vars(self.model)
        names = own.get("model"), own.get("model_name")
        router: Any = own.get("router")
        # Newer releases warn of `model_list`.
        newer = hasattr(router, "registry") and type(router).__module__.startswith("litellm.")
        deployments = (
            router.registry().all() if newer else getattr(router, "model_list", None) or ()
        )
        return [
            Setup(self.model, each["litellm_params"])
            for each in deployments
            if each["model_name"] in names
        ]

    def left_to_deployments(self) -> list[dict[str, Any]]:
        """For each deployment, its containers that the call does not replace with its own."""
        return [
            {n: v for n, v in each.kwargs.items() if isinstance(v, Mapping) and self.get(n) is None}
            for each in self.routed()
        ]

    def _shared_by_deployments(self) -> dict[str, Any]:
        """The containers that all deployments share. Only these can a call safely replace."""
        first, *others = self.left_to_deployments() or [{}]
        return {n: v for n, v in first.items() if all(each.get(n) == v for each in others)}

    def own(self) -> dict[str, Any]:
        """The settings that the model holds."""
        fields, private = type(self.model).model_fields, self.model.__pydantic_private__ or {}
        held = {name: value for name, value in vars(self.model).items() if name in fields}
        return held | {name: private[name] for name in _PRIVATE if name in private}

    @functools.cached_property
    def _found(self) -> dict[str, list[tuple[int, Any]]]:
        found = defaultdict(list)
        for name, depth, value in (*_walk(self.kwargs), *_walk(self.own(), fields=True)):
            found[name].append((depth, value))
        return dict(found)


def as_dict(settings: Any) -> dict[str, Any]:
    """A mapping or a pydantic model as a dict. Anything else gives an empty one."""
    if isinstance(settings, Mapping):
        return dict(settings)
    if hasattr(type(settings), "model_fields"):  # as Ollama's `Options` is
        return {name: value for name, value in settings if value is not None}
    return {}


def inside(name: object, value: Any, *, is_field: bool = False) -> dict[str, Any]:
    """The settings in a container. A model's field is one only if its name says so."""
    if value is None or isinstance(value, str | int | float) or key(name) in _OPAQUE:
        return {}
    opens = (not is_field and isinstance(value, Mapping)) or _CONTAINER.search(key(name))
    return as_dict(value) if opens else {}


def _default(info: Any, value: Any) -> Any:
    if info is None:  # a private attribute
        return None
    return value if info.is_required() else info.get_default(call_default_factory=True)


def _walk(
    settings: Mapping[str, Any], depth: int = 0, *, fields: bool = False
) -> Iterator[tuple[str, int, Any]]:
    for name, value in settings.items():
        if value is not None:
            yield key(name), depth, value
            if depth < _DEEPEST and (inner := inside(name, value, is_field=fields)):
                yield from _walk(inner, depth + 1)


def _edited(name: str, value: Any, change: Change, info: Any = None, depth: int = 0) -> Any:
    new = change(key(name), value, info)
    if new is value and depth < _DEEPEST:
        inner = inside(name, value, is_field=info is not None)
        if inner and (edited := _edited_all(inner, change, depth + 1)) is not inner:
            return edited
    return new


def _edited_all(settings: Mapping[str, Any], change: Change, depth: int = 0) -> Mapping[str, Any]:
    """`settings` with `change` applied, or the very same mapping if nothing changes."""
    new = {name: _edited(name, value, change, None, depth) for name, value in settings.items()}
    if all(new[name] is value for name, value in settings.items()):
        return settings
    return {name: value for name, value in new.items() if value is not DROP}
