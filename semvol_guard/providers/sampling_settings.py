"""Frees a provider's settings so that samples can vary, whichever framework holds them."""

from __future__ import annotations

import random
from collections.abc import Mapping
from typing import Any

_SEEDS = ("seed", "random_seed")
NARROWING = (*_SEEDS, "top_p", "top_k", "min_p", "typical_p", "best_of")
_DROPPED = (*NARROWING, "temperature", "n")
LENGTHS = ("max_tokens", "max_completion_tokens", "max_output_tokens", "num_predict")
# Providers take sampling settings in these too, and there they beat the model's fields.
NESTED = (
    "model_kwargs",
    "extra_body",
    "options",
    "generation_config",
    "pipeline_kwargs",
    "additional_kwargs",
    "generate_kwargs",
)


def pipeline_settings(temperature: float) -> dict[str, Any]:
    """Spelt out, since a Hugging Face pipeline keeps the settings that it was built with."""
    if temperature == 0:
        return {"do_sample": False}
    wide = {"top_k": 0, "top_p": 1.0, "num_beams": 1}
    return {"do_sample": True, "temperature": float(temperature), **wide}


def unpinned(name: str, default: Any) -> Any:
    """The field's default, unless that pins the output too."""
    if not isinstance(default, int | float):
        return None
    if name in _SEEDS and default >= 0:
        return random.SystemRandom().randrange(2**31)
    return None if name == "top_k" and default == 1 else default


def loosened(settings: Mapping[str, Any], temperature: float | None) -> dict[str, Any]:
    """The settings, nested ones too, with no seed or narrowing and at this temperature."""
    loose = {
        name: loosened(inner, temperature)
        if name in NESTED and (inner := as_dict(value))
        else value
        for name, value in without(settings, _DROPPED).items()
    }
    if "temperature" in settings and temperature is not None:
        loose["temperature"] = temperature
    if "do_sample" in settings:
        loose["do_sample"] = True
    return loose


def as_dict(settings: Any) -> dict[str, Any]:
    """Nested settings in any form, or none if it is something else."""
    if hasattr(settings, "model_dump"):  # as Ollama's `Options` is
        return dict(settings.model_dump(exclude_none=True))
    return dict(settings) if isinstance(settings, Mapping) else {}


def without(settings: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """A copy that lacks these names."""
    return {name: value for name, value in settings.items() if name not in names}
