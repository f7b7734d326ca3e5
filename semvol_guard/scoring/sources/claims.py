"""Reads a source check, and keeps only what the answer and the material bear out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, get_args

from semvol_guard.scoring.result import Dispute, ReplyKind, Status
from semvol_guard.scoring.review.quotes import Span
from semvol_guard.scoring.review.reading import kind_named, written_object

SUREST = 9
_STATUSES: dict[str, Status] = {each: each for each in get_args(Status) if each != "scattered"}
_MOST_CLAIMS = 8
_MOST_RIVALS = 5

Locate = Callable[[object], tuple[str, Span] | None]
"""Finds a quote in the answer, and gives the answer's own words with their place."""
Quote = Callable[[object], str | None]
"""Finds a quote in the material, and gives the material's own words."""


@dataclass(frozen=True)
class Objection:
    """A dispute, and how `sure` of it the checker is, from 1 to 9."""

    dispute: Dispute
    sure: float


@dataclass(frozen=True)
class SourceReading:
    """A usable source check.

    Attributes:
        objections: The disputed claims, the surest first.
        set_aside: How sure the checker was of the surest claim that had to be dropped, or 0.
    """

    kind: ReplyKind
    from_memory: bool | None
    objections: tuple[Objection, ...]
    set_aside: float


def stored_check(reply: str, prompt: str = "") -> dict[str, Any]:
    """The source check in a reply, as a recording keeps it. Empty if there is none."""
    written = written_object(reply, "claims", prompt)
    return {
        key: written[key] for key in ("kind", "from_memory", "claims", "same") if key in written
    }


def novelty_in(stored: Mapping[str, Any]) -> float | None:
    """The novelty that was stored with a check, or `None` if it has no valid one."""
    new = stored.get("novelty")
    return new if isinstance(new, int | float) and 0 <= new <= 1 else None


def quotes_in(stored: Mapping[str, Any]) -> list[Any]:
    """All that a stored check quotes from the material."""
    listed = stored.get("claims")
    claims = filter(_is_claim, listed[:_MOST_CLAIMS]) if isinstance(listed, list) else ()
    return [each for claim in claims for each in (claim.get("source"), *_rivals(claim))]


def read_check(
    stored: Mapping[str, Any],
    locate: Locate,
    quote: Quote,
    dropped: frozenset[Status] = frozenset(),
) -> SourceReading | None:
    """Read a stored check, or `None` if unusable. Claims of a `dropped` status are set aside."""
    kind, listed = kind_named(stored.get("kind", "answer")), stored.get("claims")
    if kind is None or not isinstance(listed, list):
        return None
    claims = [each for each in listed[:_MOST_CLAIMS] if _is_claim(each)]
    if listed and not claims:
        return None
    kept: dict[tuple[Span, Status], Objection] = {}
    set_aside = float(SUREST) if len(claims) < len(listed[:_MOST_CLAIMS]) else 0.0
    for claim in sorted(claims, key=_sure, reverse=True):
        dispute = _borne_out(claim, locate, quote)
        if dispute is None or dispute.status in dropped:
            set_aside = max(set_aside, _sure(claim))
        else:
            kept.setdefault((dispute.span, dispute.status), Objection(dispute, _sure(claim)))
    from_memory = {"true": True, "false": False}.get(str(stored.get("from_memory")).lower())
    return SourceReading(kind, from_memory, tuple(kept.values()), set_aside)


def _is_claim(written: Any) -> bool:
    return isinstance(written, Mapping) and "says" in written and _status(written) is not None


def _status(claim: Mapping[str, Any]) -> Status | None:
    return _STATUSES.get(str(claim.get("status")).strip().lower())


def _rivals(claim: Mapping[str, Any]) -> list[Any]:
    listed = claim.get("others")
    return listed[:_MOST_RIVALS] if isinstance(listed, list) else []


def _sure(claim: Mapping[str, Any]) -> float:
    """How sure the checker is of a claim, from 1 to 9. With no figure given, it is 9."""
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        if math.isfinite(figure := float(claim["sure"])):
            return min(max(figure * SUREST if 0 < figure < 1 else figure, 1.0), SUREST)
    return SUREST


def _borne_out(claim: Mapping[str, Any], locate: Locate, quote: Quote) -> Dispute | None:
    """The claim as a dispute in the texts' own words, never the checker's. `None` if not found."""
    status, found = _status(claim), locate(claim["says"])
    if status is None or found is None:
        return None
    source, rivals = quote(claim.get("source")), map(quote, _rivals(claim))
    others = tuple(dict.fromkeys(each for each in rivals if each and each != source))
    if status == "ambiguous":
        return Dispute(*found, others, status, source) if others else None
    if status == "contradicted" and source is None:
        status = "unsupported"
    return Dispute(*found, (), status, source)
