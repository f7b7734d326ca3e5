"""What a model had before it when it answered, as a source check is shown it."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from semvol_guard.core.excerpts import GAP, bearing_turns, fitted, spelt_out
from semvol_guard.core.messages import Reply, Turn
from semvol_guard.core.request import Request
from semvol_guard.core.verdict import Source
from semvol_guard.scoring.review.quotes import Quotable, Span

MOST_CHARACTERS = 400_000
"""The most material that a checker is shown uncut. It is about 100,000 tokens."""

# Instructions and user text that are shorter than this, in all, hold too few facts to check by.
_ENOUGH_CHARACTERS = 200
_LONGEST_QUOTED = 300
_AROUND_A_QUOTE = 150


@dataclass(frozen=True)
class Material:
    """The turns that an answer replied to, against which its claims are checked.

    Attributes:
        passages: Those of their texts that are known to have been retrieved.
        variables: What the application filled a template with, if it is known to have used one.
        unseen: The model also saw something that is not in the turns, such as an image.
        kept_elsewhere: Its provider holds earlier turns.
        excerpted: The turns are a log's excerpt of what the model saw.
        about: The question and the answer, which choose what is kept of too long a material.
    """

    turns: tuple[Turn, ...] = ()
    passages: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    unseen: bool = False
    kept_elsewhere: bool = False
    excerpted: bool = False
    about: str = ""

    @classmethod
    def of(cls, request: Request, added: Sequence[Source], reply: Reply | None) -> Material:
        """A request's material, with what a remedy `added` and what the reply's provider found."""
        more = [*(each.shown or each.text for each in added), *(reply.documents if reply else ())]
        # An empty search is when a model is likeliest to invent, so it counts as material.
        more = more or ["The search found nothing."] * request.found_nothing
        given = request.input.values() if isinstance(request.input, Mapping) else ()
        variables = (request.question, *given) if request.question else ()
        return cls(
            (*request.prompt.turns, *(Turn("tool", text) for text in more)),
            passages=tuple(each.shown or each.text for each in request.passages),
            variables=tuple(each for each in variables if isinstance(each, str)),
            unseen=bool(reply and reply.unseen),
            kept_elsewhere=request.prompt.partial,
        )

    @property
    def holds_facts(self) -> bool:
        """Whether there is enough material for a source check to be worth a call."""
        given = [turn for turn in self.turns if turn.role != "assistant"]
        supplied = any(turn.documents or turn.role == "tool" for turn in self.turns)
        length = sum(len(turn.text) for turn in given)
        return supplied or bool(self.passages) or length >= _ENOUGH_CHARACTERS

    @cached_property
    def shown(self) -> tuple[Turn, ...]:
        """The turns as the checker sees them: each one text, cut to `MOST_CHARACTERS` in all."""
        return fitted(self._whole, self.about, MOST_CHARACTERS)

    @property
    def gaps(self) -> tuple[str, ...]:
        """Why a checker may lack something that the model had."""
        holds = {
            "excerpt": self.excerpted,
            "cut": self.shown != self._whole,
            "media": self.unseen or any(turn.images for turn in self.turns),
            "history": self.kept_elsewhere,
        }
        return tuple(name for name in holds if holds[name])

    @property
    def backing(self) -> list[str]:
        """The texts that can back a claim. The model's own earlier replies cannot."""
        return [turn.text for turn in self._whole if turn.role != "assistant"]

    def quote(self, words: object) -> str | None:
        """The material's own words for a quote, if it has them."""
        if (found := self._find(words)) is None:
            return None
        at, span = found
        return self._whole[at].text[slice(*span)][:_LONGEST_QUOTED]

    def may_show(self, words: str) -> bool:
        """Whether a user may be shown these words: they are data, and not the instructions.

        Where a template's passages or variables are known, the rest of it is instructions.
        """
        known = (*self.passages, *self.variables)
        roles = ("tool",) if known else ("tool", "user")
        texts = [*known, *(turn.text for turn in self.turns if turn.role in roles)]
        texts += (text for turn in self.turns for text in turn.documents)
        return any(Quotable(text).find(words) for text in texts)

    def excerpt(self, quotes: Sequence[object], characters: int) -> tuple[Turn, ...]:
        """The material cut to about `characters`, plus each quote with its surroundings."""
        places = [place for place in map(self._find, quotes) if place]
        wanted = bearing_turns(self._whole) | {at for at, _ in places}
        kept = dict(
            zip(
                sorted(wanted),
                fitted([self._whole[at] for at in sorted(wanted)], self.about, characters),
                strict=True,
            )
        )
        for at, (start, end) in places:
            if (text := self._whole[at].text)[start:end] not in kept[at].text:
                around = text[max(start - _AROUND_A_QUOTE, 0) : end + _AROUND_A_QUOTE]
                kept[at] = replace(kept[at], text=f"{kept[at].text}{GAP}{around}{GAP}")
        gap = [Turn("system", GAP)] * (len(kept) < len(self._whole))
        return (*gap, *kept.values())

    def lines(self) -> list[str]:
        """A line of a prompt for each turn. As a JSON string, no text can end its quotation."""
        return [
            f"{turn.role}: {quoted(turn.text)}{' [media, not shown]' * bool(turn.images)}"
            for turn in self.shown
        ]

    @cached_property
    def _whole(self) -> tuple[Turn, ...]:
        return spelt_out(self.turns)

    def _find(self, words: object) -> tuple[int, Span] | None:
        """The first turn that holds a quote and can back a claim, and the quote's place in it."""
        spans = ((at, text.find(words)) for at, text in self._quotable.items() if words)
        return next(((at, span) for at, span in spans if span), None)

    @cached_property
    def _quotable(self) -> dict[int, Quotable]:
        return {at: Quotable(t.text) for at, t in enumerate(self._whole) if t.role != "assistant"}


def quoted(text: str) -> str:
    """The text as a JSON string."""
    return json.dumps(text, ensure_ascii=False)
