"""Frees a provider's settings so that samples can vary, and sets how long a reply may be."""

from __future__ import annotations

import random
import re
from collections.abc import Mapping
from typing import Any

from semvol_guard.core.model import CannotVary
from semvol_guard.providers.settings import DROP, Setup, as_dict, key, keys

_SEEDS = keys("seed", "random_seed")
_TOP_K = keys("top_k", "k")
# A server fills in what a call leaves out, and a model's own values may be as narrow as `top_k=1`.
# So a setting that the user gave is widened, and not dropped. Some servers refuse a `top_p` of 1.
_WIDE = {"top_p": 0.99, "typical_p": 0.99, "tfs_z": 1.0, "min_p": 0.0, "top_a": 0.0, "top_k": 40}
_WIDENED = {key(name): value for name, value in _WIDE.items()}
_NARROWING = _SEEDS | keys(*_WIDE, "best_of", "num_beams", "use_beam_search")
# Cohere's short names, and counts of choices. As a model's field they may mean something else.
_ONLY_AS_ARGUMENTS = keys("k", "p", "n", "candidate_count", "num_generations")
_SWITCHES = {key("do_sample"): True, key("greed_sampling"): False, key("decoding_method"): "sample"}
_SHARES = keys("top_p", "typical_p")
_WIDE_TOP_K = 20
_SAMPLING = keys("temperature", "top_p", "top_k")
# LangChain's profiles say that some of these take a temperature.
_FIXED_GEMINI = re.compile(r"gemini-(3\.5-flash-lite|3\.[6-9]|[4-9])\b")
_LENGTHS = keys(
    *("max_tokens", "max_completion_tokens", "max_output_tokens", "max_new_tokens"),
    *("num_predict", "max_gen_len", "max_token_count", "max_tokens_to_sample"),
)
_THINKING_BUDGETS = keys("budget_tokens", "thinking_budget")
# Given one of these arguments, a client ignores its fields. Each maps to its length setting.
_REPLACING = {key("options"): "num_predict", key("inference_config"): "maxTokens"}


def loosened(setup: Setup, temperature: float | None) -> Setup:
    """The setup with no seed, with `top_k` and its like widened, and at `temperature` if it can."""
    fixed = _has_fixed_sampling(setup)
    # Claude refuses `top_p` beside a temperature, and its defaults are wide.
    widened = {} if "claude" in setup.names() else _WIDENED

    def change(name: str, value: Any, field: Any) -> Any:
        if fixed and name in _SAMPLING:
            return None if field else DROP
        if name == "temperature":
            return value if temperature is None else temperature
        if value is None or not isinstance(value, str | int | float) or _is_free(name, value):
            return value
        if name in widened and not (field and isinstance(field.default, int | float)):
            return widened[name]
        if name in _NARROWING:
            return _unpinned(name, field.default) if field else DROP
        return DROP if name in _ONLY_AS_ARGUMENTS and not field else _SWITCHES.get(name, value)

    loose = setup.edited(change)
    if routed := setup.routed():
        loose = loose.with_kwargs(**_overriding(routed))
        if any(_pins(inner) for each in loose.left_to_deployments() for inner in each.values()):
            raise CannotVary("a deployment of its router has its own seed or temperature 0")
    if temperature is None:
        return loose
    return loose.with_kwargs(
        **{name: own | {"temperature": temperature} for name, own in _replacing(loose).items()}
    )


def sampling_temperature(setup: Setup, wanted: float | None) -> float | None:
    """`wanted`, or the model's own if that is `None`. Raises if the model is stuck at 0."""
    if _has_fixed_sampling(setup):
        return None
    own = setup.get("temperature")
    if wanted is None and own == 0:
        raise CannotVary("it takes no temperature but 0, so its samples cannot vary")
    return own if wanted is None else wanted


def pipeline_settings(temperature: float) -> dict[str, Any]:
    """All sampling settings for a Hugging Face pipeline, which otherwise keeps its own."""
    if temperature == 0:
        return {"do_sample": False}
    wide = {"top_k": 0, "top_p": 1.0, "num_beams": 1}
    return {"do_sample": True, "temperature": float(temperature), **wide}


def capped(setup: Setup, most: int | None) -> Setup:
    """The setup with replies of at most `most` tokens, unless thinking could use them all up."""
    budgets = _counts(setup, _THINKING_BUDGETS)
    if most is None or any(most <= budget for budget in budgets) or _thinks_by_effort(setup):
        return setup
    # Some clients have two names for the limit, and providers refuse both at once.
    unlimited = not _counts(setup, _LENGTHS)

    def change(name: str, value: Any, _: Any) -> Any:
        if name not in _LENGTHS or (value is None and not unlimited):
            return value
        return value if isinstance(value, int) and 0 < value <= most else most

    setup = setup.edited(change)
    lacking = {n: own for n, own in _replacing(setup).items() if not keys(*own) & _LENGTHS}
    return setup.with_kwargs(**{n: own | {_REPLACING[key(n)]: most} for n, own in lacking.items()})


def with_room(setup: Setup, least: int) -> Setup:
    """The setup with any lower limit on a reply's tokens raised to `least`."""

    def change(name: str, value: Any, _: Any) -> Any:
        return least if name in _LENGTHS and isinstance(value, int) and 0 < value < least else value

    return setup.edited(change)


def thinks(setup: Setup) -> bool:
    """Whether Anthropic's thinking is on, which changes the messages that a model takes."""
    modes = map(as_dict, setup.values(keys("thinking", "thinking_dict")))
    return any(mode and mode.get("type") != "disabled" for mode in modes)


def _has_fixed_sampling(setup: Setup) -> bool:
    """Whether the model takes no sampling settings. It varies anyway, and its client would warn."""
    googles = any("google" in cls.__module__ for cls in type(setup.model).__mro__)
    return setup.lacks("temperature") or bool(googles and _FIXED_GEMINI.search(setup.names()))


def _is_free(name: str, value: str | float) -> bool:
    """Whether the value pins nothing. A negative seed asks for a random one."""
    if isinstance(value, str):
        return False
    if name in _TOP_K:
        return not 0 < value < _WIDE_TOP_K
    return value < 0 if name in _SEEDS else name in _SHARES and value >= 1


def _unpinned(name: str, default: Any) -> Any:
    """A field's default, unless that pins the output too."""
    if not isinstance(default, int | float):
        return None
    if name in _SEEDS and default >= 0:
        return random.SystemRandom().randrange(2**31)
    return None if name in _TOP_K and default == 1 else default


def _overriding(deployments: list[Setup]) -> dict[str, Any]:
    """Wide values to override the deployments' narrow ones, as a router fills in any left out."""
    wide = _WIDE | {"seed": random.SystemRandom().randrange(2**31)}
    given = ((name, each.get(name)) for each in deployments for name in wide)
    return {n: wide[n] for n, own in given if own is not None and not _is_free(key(n), own)}


def _pins(settings: Mapping[str, Any]) -> bool:
    return settings.get("seed") is not None or settings.get("temperature") == 0


def _thinks_by_effort(setup: Setup) -> bool:
    """Whether Claude has a reasoning effort, which LiteLLM turns into a hidden thinking budget."""
    return setup.get("reasoning_effort") not in (None, "none") and "claude" in setup.names()


def _replacing(setup: Setup) -> dict[str, dict[str, Any]]:
    given = setup.kwargs.items()
    return {
        name: as_dict(own) for name, own in given if key(name) in _REPLACING and own is not None
    }


def _counts(setup: Setup, names: frozenset[str]) -> list[int]:
    return [value for value in setup.values(names) if isinstance(value, int)]
