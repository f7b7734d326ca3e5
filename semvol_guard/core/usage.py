"""What the guard's own calls took."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Usage:
    """What the guard added to a request.

    Attributes:
        estimated: Some tokens were guessed from the length of a text.
        cost: In US dollars. `None` if the price of a model that was called is not known.
        by_model: The calls, tokens and cost of each model, by its name.
    """

    calls: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    seconds: float = 0.0
    estimated: bool = False
    cost: float | None = None
    by_model: dict[str, Usage] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class Spending:
    """What the calls to one model for one purpose took, such as "sample" or "sources"."""

    purpose: str
    model: str
    calls: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    cost: float | None = None
