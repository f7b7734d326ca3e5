"""The options of every entry point, and their checks."""

from __future__ import annotations

import difflib
import inspect
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any, get_args

from semvol_guard._errors import ConfigurationError
from semvol_guard.core.functions import is_async
from semvol_guard.routing.keywords import (
    Attach,
    Clarify,
    OfVerdict,
    OnError,
    OnUncertain,
    Order,
    Stream,
)
from semvol_guard.scoring.fields import checked_fields
from semvol_guard.scoring.sample_counts import check_sample_counts


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options as the user gave them. docs/options.md says what each means."""

    retriever: Any = None
    escalate_to: Any = None
    clarify: Clarify = True
    on_uncertain: OnUncertain = "flag"
    caveat: str | OfVerdict | None = None
    amendment: str | OfVerdict | None = None
    on_error: OnError = "flag"
    order: Order = "answer_first"
    threshold: float | None = None
    ambiguity_threshold: float | None = None
    calibration: Any = None
    min_samples: int = 3
    max_samples: int = 20
    temperature: float = 1.0
    sampler: Any = None
    rewriter: Any = None
    reviewer: Any = None
    fields: Sequence[str] | None = None
    scorer: Any = "default"
    embedder: Any = None
    token_budget: int | None = None
    timeout: float | None = None
    max_concurrency: int = 512
    stream: Stream = "gate"
    attach: Attach = "full"
    sample_rate: float = 1.0
    when: Callable[[str], bool] | None = None
    query: str | Callable[[Any], str] | None = None
    on_verdict: OfVerdict | None = None
    log_to: str | os.PathLike[str] | None = None

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Options:
        """Check the keyword arguments of an entry point."""
        names = [option.name for option in fields(cls)]
        for name in given.keys() - names:
            close = difflib.get_close_matches(name, names, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"The options: {', '.join(names)}."
            raise ConfigurationError(f"Unknown option {name!r}. {hint}")
        # Setting one end of the sample range alone moves the other's default out of its way.
        if isinstance(most := given.get("max_samples"), int):
            given = {"min_samples": max(min(cls.min_samples, most), 1), **given}
        if isinstance(least := given.get("min_samples"), int):
            given = {"max_samples": max(cls.max_samples, least), **given}
        return cls(**given)

    def __post_init__(self) -> None:
        self._check_choices()
        self._check_numbers()
        self._check_functions()
        self._check_log()

    def _check_choices(self) -> None:
        choices = {"on_error": OnError, "order": Order, "stream": Stream, "attach": Attach}
        for name, kind in choices.items():
            allowed = get_args(kind)
            self._expect(name, getattr(self, name) in allowed, " or ".join(map(repr, allowed)))
        self._expect(
            "on_uncertain",
            self.on_uncertain in ("flag", "caveat", "abstain", "raise")
            or callable(self.on_uncertain),
            "'flag', 'caveat', 'abstain', 'raise' or a function of the verdict",
        )
        self._expect(
            "caveat",
            self.caveat is None
            or callable(self.caveat)
            or (isinstance(self.caveat, str) and _is_caveat(self.caveat)),
            "fixed words, a template with {points}, or a function of the verdict",
        )
        self._expect(
            "amendment",
            self.amendment is None
            or callable(self.amendment)
            or (isinstance(self.amendment, str) and "{answer}" in self.amendment),
            "a template with {answer} in it, or a function of the verdict",
        )
        checked_fields(self.fields)
        self._expect(
            "clarify",
            isinstance(self.clarify, bool)
            or callable(self.clarify)
            or (isinstance(self.clarify, str) and bool(self.clarify.strip())),
            "True, False, a template or a function of (question, options)",
        )
        if self.order == "query_first" and self.clarify is False:
            raise ConfigurationError(
                "order='query_first' checks the question, which clarify=False turns off. "
                "Drop one of the two."
            )

    def _check_numbers(self) -> None:
        check_sample_counts(self.min_samples, self.max_samples)
        self._expect(
            "temperature",
            _is_number(self.temperature, Real) and self.temperature > 0,
            "above 0, or the samples could not vary",
        )
        self._expect(
            "max_concurrency",
            _is_number(self.max_concurrency, Integral) and self.max_concurrency > 0,
            "a whole number above 0",
        )
        for name, kind in (("token_budget", Integral), ("timeout", Real)):
            if (value := getattr(self, name)) is not None:
                wanted = f"a {'whole ' * (kind is Integral)}number above 0, or None"
                self._expect(name, _is_number(value, kind) and value > 0, wanted)
        in_range = _is_number(self.sample_rate, Real) and 0 <= self.sample_rate <= 1
        self._expect("sample_rate", in_range, "from 0 to 1")
        for name in ("threshold", "ambiguity_threshold"):
            value = getattr(self, name)
            self._expect(name, value is None or _is_number(value, Real), "a finite number")

    def _check_functions(self) -> None:
        arguments = {
            "clarify": ("question", "options"),
            "on_uncertain": ("verdict",),
            "caveat": ("verdict",),
            "amendment": ("verdict",),
            "on_verdict": ("verdict",),
            "when": ("question",),
            "query": ("input",),
        }
        for name, names in arguments.items():
            value = getattr(self, name)
            wanted = f"a function of ({', '.join(names)})"
            if callable(value):
                self._expect(name, _accepts(value, names), wanted)
                if name in ("when", "query"):
                    self._expect(name, not is_async(value), f"{wanted} that is not async")
            elif name in ("on_verdict", "when"):
                self._expect(name, value is None, wanted)
            elif name == "query":
                self._expect(name, isinstance(value, str | None), f"a key or {wanted}")

    def _check_log(self) -> None:
        if self.log_to is not None:
            self._expect(
                "log_to",
                isinstance(self.log_to, str | os.PathLike)
                and (path := Path(self.log_to).expanduser()).parent.is_dir()
                and not path.is_dir(),
                "the path of a file in a folder that exists",
            )

    def _expect(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise ConfigurationError(f"{name} must be {wanted}; got {getattr(self, name)!r}.")


def _is_number(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and math.isfinite(value)  # type: ignore[arg-type]


def _is_caveat(template: str) -> bool:
    """Fixed words will do, but another placeholder in place of the right one is a slip."""
    return "{points}" in template or bool(template.strip() and not re.search(r"\{\w+\}", template))


def _accepts(function: Callable[..., Any], arguments: tuple[str, ...]) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        return False
    except ValueError:  # a built-in with no signature
        pass
    return True
