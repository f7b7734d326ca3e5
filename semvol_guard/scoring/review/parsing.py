"""Reads a reviewer's reply, and keeps only what the reviewed texts bear out."""

from __future__ import annotations

import enum
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, get_args

from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.result import ReplyKind
from semvol_guard.scoring.review.quotes import Quotable, Span

StoredReview = Mapping[str, Any]
"""A review as a recording keeps it: `samples`, how many it covers, and what the reviewer wrote
under `kind`, `points` and `same`. With no `kind`, the reviewer wrote nothing of use."""

MOST_SAMPLES = 8
"""A review covers no more than the first so many samples."""

_KINDS: dict[str, ReplyKind] = {
    **{kind: kind for kind in get_args(ReplyKind)},
    # Models sometimes name a kind by its verb.
    "answers": "answer",
    "asks": "question",
    "declines": "refusal",
    "refuses": "refusal",
}
_MOST_POINTS = 8
_LONGEST_REPLY = 20_000
_MOST_OBJECTS = 200
_OBJECT = re.compile(r'\{\s*"')
_TRAILING_COMMA = re.compile(r",(?=\s*[]}])")


class Stance(enum.Enum):
    """How a sample stands to a point, where it says nothing in its place."""

    AGREES = "="
    SILENT = "-"
    DOES_NOT_KNOW = "?"


@dataclass(frozen=True)
class Point:
    """Something that the answer asserts.

    Attributes:
        span: Where it stands in the answer.
        main: It is what was asked for, and no side detail.
        others: For each sample, its stance or its own words.
    """

    span: Span
    main: bool
    others: tuple[Stance | str, ...]


@dataclass(frozen=True)
class Review:
    """A usable review. `same` is the answer's part in a quote of each reply giving one answer."""

    kind: ReplyKind
    points: tuple[Point, ...]
    same: str | None = None


def stored_review(reply: str, samples: int) -> dict[str, Any]:
    """The review in a reply, past any thinking, fence or chatter."""
    text = without_thinking(reply)[-_LONGEST_REPLY:]
    found = [*_reviews(text)] or [*_reviews(_TRAILING_COMMA.sub("", text))]
    # Of several, the last that has points, so that an aside cannot clear a guess.
    found = [each for each in found if each.get("points")] or found
    written = {"kind": "answer", **found[-1]} if found else {}
    kept: dict[str, Any] = {
        key: written[key] for key in ("kind", "points", "same") if key in written
    }
    return {"samples": samples, **kept}


def samples_covered(stored: StoredReview) -> int:
    """How many samples the reviewer was shown. A review from elsewhere may not say."""
    count = stored.get("samples")
    return min(count, MOST_SAMPLES) if type(count) is int and count > 0 else 3


def read_review(stored: StoredReview, texts: Sequence[str]) -> Review | None:
    """The review of an answer and its first samples, or `None` if it is unusable."""
    kind, listed = _kind(stored), stored.get("points") or []
    if kind is None or not isinstance(listed, list):
        return None
    quotable = [Quotable(text, max(text.rfind(without_thinking(text)), 0)) for text in texts]
    covered = samples_covered(stored)
    points = [point for each in listed[:_MOST_POINTS] if (point := _point(each, quotable, covered))]
    if listed and not points:
        return None
    disputed = {p.span: p for p in reversed(points) if set(p.others) != {Stance.AGREES}}
    same = stored.get("same")
    spans = [*filter(None, map(Quotable.find, quotable, same))] if isinstance(same, list) else []
    quoted = texts[0][slice(*spans[0])] if len(spans) == len(texts) else None
    return Review(kind, tuple(reversed(disputed.values())), quoted)


def _kind(written: Mapping[str, Any]) -> ReplyKind | None:
    return _KINDS.get(str(written.get("kind")).strip().lower())


def _reviews(text: str) -> Iterator[dict[str, Any]]:
    decoder, end = json.JSONDecoder(strict=False, parse_constant=str), 0
    for opening in islice(_OBJECT.finditer(text), _MOST_OBJECTS):
        if opening.start() >= end:
            try:
                value, after = decoder.raw_decode(text, opening.start())
            except (ValueError, RecursionError):
                continue
            if "points" in value or _kind(value):
                end = after
                yield value


def _point(written: Any, texts: Sequence[Quotable], covered: int) -> Point | None:
    answer, *samples = texts
    if not isinstance(written, Mapping) or not isinstance(entries := written.get("others"), list):
        return None
    if (span := answer.find(written.get("says"))) is None:
        return None
    if len(entries) == covered + 1:  # it began with an entry for the answer itself
        entries = entries[1:]
    stances = [_stance(entry, samples, at) for at, entry in enumerate(entries[: len(samples)])]
    lost = None in stances or len(stances) < len(samples)
    if lost and not any(isinstance(s, str) or s is Stance.DOES_NOT_KNOW for s in stances):
        return None
    others = [stance or Stance.SILENT for stance in stances]
    others += [Stance.SILENT] * (len(samples) - len(others))
    return Point(span, written.get("main") not in (False, "false"), tuple(others))


def _stance(entry: Any, samples: Sequence[Quotable], at: int) -> Stance | str | None:
    """`None` for a quote that no sample holds. The words are the sample's, not the reviewer's."""
    for stance in Stance:
        if str(entry).strip() == stance.value:
            return stance
    for sample in (samples[at], *samples):
        if span := sample.find(entry):
            return sample.text[slice(*span)]
    return None
