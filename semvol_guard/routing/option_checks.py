"""Fills in the defaults of the options, and refuses those that are misspelt or impossible."""

from __future__ import annotations

import difflib
import inspect
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, cast, get_args, get_origin

from semvol_guard._errors import ConfigurationError
from semvol_guard.core.functions import is_async
from semvol_guard.providers.prices import checked_prices
from semvol_guard.routing.options import GuardOptions
from semvol_guard.scoring.fields import checked_fields
from semvol_guard.scoring.sample_counts import check_sample_counts

_TYPES = {name: get_args(each)[0] for name, each in GuardOptions.__annotations__.items()}
_DEFAULTS = {name: get_args(each)[1] for name, each in GuardOptions.__annotations__.items()}
_ARGUMENTS = {
    "clarify": ("question", "options"),
    **dict.fromkeys(("on_uncertain", "on_verdict"), ("verdict",)),
    **dict.fromkeys(("caveat", "abstention", "amendment"), ("verdict",)),
    "when": ("question",),
    "query": ("input",),
}

_Rule = tuple[str, bool, str]
"""An option's name, whether its value will do, and what it must be."""


def parse_options(given: Mapping[str, Any]) -> GuardOptions:
    """An entry point's keyword arguments, checked, and with every default filled in."""
    for name in given.keys() - _DEFAULTS.keys():
        close = difflib.get_close_matches(name, _DEFAULTS, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"The options: {', '.join(_DEFAULTS)}."
        raise ConfigurationError(f"Unknown option {name!r}. {hint}")
    # Setting one end of the sample range alone moves the other's default out of its way.
    if isinstance(most := given.get("max_samples"), int):
        given = {"min_samples": max(min(_DEFAULTS["min_samples"], most), 1), **given}
    if isinstance(least := given.get("min_samples"), int):
        given = {"max_samples": max(_DEFAULTS["max_samples"], least), **given}
    values = _DEFAULTS | dict(given)
    values["prices"] = checked_prices(values["prices"])
    checked_fields(values["fields"])
    check_sample_counts(values["min_samples"], values["max_samples"])
    for rules in (_choices, _wordings, _numbers, _functions, _log):
        for name, holds, wanted in rules(values):
            if not holds:
                raise ConfigurationError(f"{name} must be {wanted}; got {values[name]!r}.")
    if values["order"] == "query_first" and values["clarify"] is False:
        raise ConfigurationError(
            "order='query_first' checks the question, which clarify=False turns off. "
            "Drop one of the two."
        )
    return cast(GuardOptions, values)


def check_samplers(given: object) -> None:
    """Raise if the `sampler` argument is a list with no model in it."""
    if isinstance(given, list | tuple) and not given:
        raise ConfigurationError("sampler is an empty list. Give it models, or leave it out.")


def _choices(values: Mapping[str, Any]) -> Iterator[_Rule]:
    for name, kind in _TYPES.items():
        if get_origin(kind) is Literal:
            yield name, values[name] in get_args(kind), " or ".join(map(repr, get_args(kind)))
        elif kind is bool:
            yield name, isinstance(values[name], bool), "True or False"
    choice, named = values["on_uncertain"], get_args(get_args(_TYPES["on_uncertain"])[0])
    wanted = f"{', '.join(map(repr, named))} or a function of the verdict"
    yield "on_uncertain", choice in named or callable(choice), wanted


def _wordings(values: Mapping[str, Any]) -> Iterator[_Rule]:
    templates: dict[str, tuple[Callable[[str], object], str]] = {
        "caveat": (_is_caveat, "fixed words, a template with {points},"),
        "abstention": (str.strip, "fixed words,"),
        "amendment": (lambda text: "{answer}" in text, "a template with {answer} in it,"),
    }
    for name, (fits, wanted) in templates.items():
        value = values[name]
        holds = value is None or callable(value) or (isinstance(value, str) and bool(fits(value)))
        yield name, holds, f"{wanted} or a function of the verdict"
    value = values["clarify"]
    holds = (
        bool(value.strip())
        if isinstance(value, str)
        else isinstance(value, bool) or callable(value)
    )
    yield "clarify", holds, "True, False, a template or a function of (question, options)"
    yield "guidance", isinstance(values["guidance"], str | None), "a text"


def _numbers(values: Mapping[str, Any]) -> Iterator[_Rule]:
    def positive(name: str, kind: type) -> bool:
        return _is_number(values[name], kind) and values[name] > 0

    yield "temperature", positive("temperature", Real), "above 0, or the samples could not vary"
    yield "max_concurrency", positive("max_concurrency", Integral), "a whole number above 0"
    limits = {"token_budget": Integral, "tokens_per_minute": Integral, "timeout": Real}
    for name, kind in limits.items():
        wanted = f"a {'whole ' * (kind is Integral)}number above 0, or None"
        yield name, values[name] is None or positive(name, kind), wanted
    rate = values["sample_rate"]
    yield "sample_rate", _is_number(rate, Real) and 0 <= rate <= 1, "from 0 to 1"
    for name in ("threshold", "ambiguity_threshold"):
        yield name, values[name] is None or _is_number(values[name], Real), "a finite number"


def _functions(values: Mapping[str, Any]) -> Iterator[_Rule]:
    for name, arguments in _ARGUMENTS.items():
        value, wanted = values[name], f"a function of ({', '.join(arguments)})"
        if callable(value):
            yield name, _accepts(value, arguments), wanted
            if name in ("when", "query"):
                yield name, not is_async(value), f"{wanted} that is not async"
        elif name in ("on_verdict", "when"):
            yield name, value is None, wanted
        elif name == "query":
            yield name, isinstance(value, str | None), f"a key or {wanted}"


def _log(values: Mapping[str, Any]) -> Iterator[_Rule]:
    if (given := values["log_to"]) is not None:
        path = Path(given).expanduser() if isinstance(given, str | os.PathLike) else None
        holds = path is not None and path.parent.is_dir() and not path.is_dir()
        yield "log_to", holds, "the path of a file in a folder that exists"


def _is_number(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and math.isfinite(value)  # type: ignore[arg-type]


def _is_caveat(template: str) -> bool:
    """Whether a `caveat` text is valid: it has {points}, or else has no placeholder at all."""
    return "{points}" in template or bool(template.strip() and not re.search(r"\{\w+\}", template))


def _accepts(function: Callable[..., Any], arguments: tuple[str, ...]) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        return False
    except ValueError:  # a built-in with no signature
        pass
    return True
