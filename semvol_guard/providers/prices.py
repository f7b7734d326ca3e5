"""What tokens cost, by the user's own prices or else by the table that genai-prices ships."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from types import ModuleType

from semvol_guard._errors import ConfigurationError
from semvol_guard.embedders.loading import Loader
from semvol_guard.providers.usage import InputTokens

Prices = Mapping[str, Mapping[str, float]]
"""By a model's name: the US dollars for a million tokens of each kind."""

_REQUIRED, _OPTIONAL = ("input", "output"), ("cached_input", "cache_write")
_EXAMPLE = '{"my-model": {"input": 0.4, "output": 1.6, "cached_input": 0.1}}'


def checked_prices(value: object) -> dict[str, dict[str, float]] | None:
    """A copy of the `prices` option in plain types, or a `ConfigurationError`."""
    if value is None:
        return None
    if not isinstance(value, Mapping):
        raise _wrong(f"prices must be a mapping, not {type(value).__name__}")
    return {name: _checked_rates(name, rates) for name, rates in value.items()}


def cost_of(
    model: str, tokens: tuple[int, int], prices: Prices | None = None, *, calls: int = 1
) -> float | None:
    """The US dollars for the input and output tokens of `calls` calls, or `None` if not known.

    Unless `prices` has the model, this waits for the table to load.
    """
    read, written = InputTokens.of(tokens[0]), tokens[1]
    if not (rates := (prices or {}).get(model)):
        return _listed_cost(model, read, written, max(calls, 1))
    counts = {
        "input": read - read.cache_read - read.cache_write,
        "cached_input": read.cache_read,
        "cache_write": read.cache_write,
        "output": written,
    }
    return sum(count * rates.get(kind, rates["input"]) for kind, count in counts.items()) / 1e6


@functools.cache
def start_loading() -> None:
    """Load the table in the background, once, so that it is there when a call has ended."""
    with suppress(RuntimeError):  # no thread is to be had, as when the interpreter exits
        threading.Thread(target=load_table, name="semvol-prices", daemon=True).start()


def load_table() -> ModuleType | None:
    """Wait for the table. `None` if it cannot be loaded, which leaves every price unknown."""
    try:
        return _table.get("genai_prices")
    except Exception:
        return None
    finally:
        _tried.set()


def table_is_loaded() -> bool:
    """Whether loading the table has ended, even in failure, so that `cost_of` will not wait."""
    return _tried.is_set()


def _imported(_: str) -> ModuleType:
    import genai_prices

    with suppress(LookupError):  # its data is read on first use
        genai_prices.calc_price(genai_prices.Usage(), "")
    return genai_prices


def _listed_cost(model: str, read: InputTokens, written: int, calls: int) -> float | None:
    if (table := load_table()) is None:
        return None
    counts = {
        "input_tokens": read,
        "output_tokens": written,
        "cache_read_tokens": read.cache_read,
        "cache_write_tokens": read.cache_write,
        "cache_write_1h_tokens": read.hourly_write,
    }
    # The average call, since a long prompt may cost more for each token. Rounded down to a
    # millionth, so that the parts stay within the whole.
    each = {kind: Decimal(count * 10**6 // calls).scaleb(-6) for kind, count in counts.items()}
    for name, provider in _listings(model):
        with suppress(LookupError, ValueError):
            price = table.calc_price(table.Usage(**each), name, provider_id=provider)
            return float(calls * price.total_price)
    return None


def _listings(model: str) -> Iterator[tuple[str, str | None]]:
    """The names and providers under which the table may have a model."""
    prefix, _, name = model.removeprefix("models/").partition("/")
    if name:  # as LiteLLM and gateways write it
        yield name, prefix
        return
    if ":" not in prefix:  # Ollama's `deepseek-r1:8b` is not the hosted model of that name
        yield prefix, None
    if "." in prefix.partition("-")[0]:  # Bedrock's names begin with the maker's
        yield prefix, "aws"


def _checked_rates(name: object, rates: object) -> dict[str, float]:
    if not isinstance(name, str):
        raise _wrong(f"the keys of prices must be the names of models, not {name!r:.80}")
    if not isinstance(rates, Mapping):
        raise _wrong(f"prices[{name!r}] must be a mapping, not {rates!r:.80}")
    for kind, rate in rates.items():
        if kind not in (kinds := _REQUIRED + _OPTIONAL):
            raise _wrong(f"prices[{name!r}] has {kind!r}, which is none of {', '.join(kinds)}")
        if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 <= float(rate) < math.inf:
            raise _wrong(f"prices[{name!r}][{kind!r}] must be a number from 0 up, not {rate!r:.80}")
    if missing := [kind for kind in _REQUIRED if kind not in rates]:
        raise _wrong(f"prices[{name!r}] lacks {missing[0]!r}")
    return {kind: float(rate) for kind, rate in rates.items()}


def _wrong(problem: str) -> ConfigurationError:
    return ConfigurationError(f"{problem}. Give US dollars for a million tokens, as in {_EXAMPLE}.")


_table, _tried = Loader(_imported), threading.Event()
