"""Where a judgement gets its samples and the reviewer's replies: from models, or a recording."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from semvol_guard.core.steps import Steps

T = TypeVar("T")

Stored = Mapping[str, Any]
"""What a reviewer wrote, as a recording keeps it. If it wrote nothing, "lost" says why."""

Hearing = Literal["usable", "unusable", "failed", "paused", "missing"]
"""The result of asking the reviewer. "missing" means nobody to ask, and nothing stored."""


class Sample(NamedTuple):
    """Another answer to the same prompt. `model` is set where several models draw them."""

    text: str
    blocked: bool = False
    model: str = ""


@dataclass(frozen=True)
class Inquiry(Generic[T]):
    """One question to the reviewer.

    Attributes:
        purpose: Names the call in traces, and its reply in a recording.
        prompt: Writes the prompt.
        store: Takes the reply and the prompt, and gives what is worth keeping.
        read: Gives what a stored reply shows, or `None` if it is unusable.
        fits: Whether a reply that was stored earlier was to this very question.
    """

    purpose: str
    prompt: Callable[[], str]
    store: Callable[[str, str], Stored]
    read: Callable[[Stored], T | None]
    fits: Callable[[Stored], bool] = lambda _: True


class Evidence(ABC):
    """The supplier of a judgement's samples, reviewer's replies and slow computations.

    Attributes:
        drawn_early: The samples are already drawn, so their review can run beside the source check.
        written: What the reviewer wrote, by purpose.
    """

    def __init__(self) -> None:
        self.drawn_early = False
        self.written: dict[str, Stored] = {}

    @abstractmethod
    def first_samples(self, count: int) -> Steps[Sequence[Sample]]:
        """About `count` samples, or none if there are too few to decide on."""

    @abstractmethod
    def more_samples(self, count: int) -> Steps[Sequence[Sample]]:
        """The samples so far, and up to `count` more."""

    @abstractmethod
    def consult(self, inquiry: Inquiry[T]) -> Steps[tuple[Hearing, T | None]]:
        """Ask the reviewer. Returns how that went, and what the reply shows if it was usable."""

    @abstractmethod
    def compute(self, work: Callable[[], T], key: Hashable = None) -> Steps[T | None]:
        """The result of work that may be slow, or `None` if it failed or ran out of time.

        Work with a `key` need not be done again for the same answer.
        """
