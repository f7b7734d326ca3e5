"""Reads a reviewer's reply, and keeps only what the reviewed texts bear out."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from semvol_guard.scoring.language.replies import span_of_reply
from semvol_guard.scoring.result import ReplyKind
from semvol_guard.scoring.review.quotes import Quotable, Span
from semvol_guard.scoring.review.reading import kind_named, written_object
from semvol_guard.scoring.sample_counts import DEFAULT_MIN_SAMPLES

StoredReview = Mapping[str, Any]
"""A review as a recording keeps it: `samples`, how many it covers, and what the reviewer wrote
under `kind`, `points` and `same`. With no `kind`, the reviewer wrote nothing of use."""

MOST_SAMPLES = 8
"""The most samples that a review covers. It takes the first ones."""

_MOST_POINTS = 8


class Stance(enum.Enum):
    """What a sample says of a point, when it offers no rival words of its own."""

    AGREES = "="
    SILENT = "-"
    DOES_NOT_KNOW = "?"


@dataclass(frozen=True)
class Point:
    """Something that the answer asserts.

    Attributes:
        span: Where it stands in the answer.
        main: Whether it is what was asked for, and not a side detail.
        others: For each sample, its stance or its own words.
    """

    span: Span
    main: bool
    others: tuple[Stance | str, ...]


@dataclass(frozen=True)
class Review:
    """A usable review. `same` is the answer's words, if it quotes every text to show they agree."""

    kind: ReplyKind
    points: tuple[Point, ...]
    same: str | None = None


def stored_review(reply: str, samples: int, prompt: str = "") -> dict[str, Any]:
    """The review in a reply to `prompt`, as a recording keeps it."""
    written = written_object(reply, "points", prompt)
    kept: dict[str, Any] = {
        key: written[key] for key in ("kind", "points", "same") if key in written
    }
    return {"samples": samples, **kept}


def samples_covered(stored: StoredReview) -> int:
    """How many samples the reviewer was shown. A review from elsewhere may not say."""
    count = stored.get("samples")
    return min(count, MOST_SAMPLES) if type(count) is int and count > 0 else DEFAULT_MIN_SAMPLES


def read_review(stored: StoredReview, texts: Sequence[str]) -> Review | None:
    """The review of an answer and its first samples, or `None` if it is unusable."""
    kind, listed = kind_named(stored.get("kind")), stored.get("points")
    if kind is None or not isinstance(listed, list):
        return None
    quotable = [Quotable(text, span_of_reply(text)[0]) for text in texts]
    covered = samples_covered(stored)
    points = [point for each in listed[:_MOST_POINTS] if (point := _point(each, quotable, covered))]
    disputed = {p.span: p for p in reversed(points) if set(p.others) != {Stance.AGREES}}
    if len(points) < len(listed) and not disputed:  # what was dropped may have been a conflict
        return None
    same = stored.get("same")
    spans = [*filter(None, map(Quotable.find, quotable, same))] if isinstance(same, list) else []
    quoted = texts[0][slice(*spans[0])] if len(spans) == len(texts) else None
    return Review(kind, tuple(reversed(disputed.values())), quoted)


def _point(written: Any, texts: Sequence[Quotable], covered: int) -> Point | None:
    answer, *samples = texts
    if not isinstance(written, Mapping) or not isinstance(entries := written.get("others"), list):
        return None
    if (span := answer.find(written.get("says"))) is None:
        return None
    if len(entries) == covered + 1:  # the reviewer began with an entry for the answer itself
        entries = entries[1:]
    stances = [_stance(entry, samples, at) for at, entry in enumerate(entries[: len(samples)])]
    lost = None in stances or len(stances) < len(samples)
    if lost and not any(isinstance(s, str) or s is Stance.DOES_NOT_KNOW for s in stances):
        return None
    others = [stance or Stance.SILENT for stance in stances]
    others += [Stance.SILENT] * (len(samples) - len(others))
    return Point(span, written.get("main") not in (False, "false"), tuple(others))


def _stance(entry: Any, samples: Sequence[Quotable], at: int) -> Stance | str | None:
    """An entry as a stance, or as the sample's own words. `None` for a quote that no sample has."""
    for stance in Stance:
        if str(entry).strip() == stance.value:
            return stance
    for sample in (samples[at], *samples):
        if span := sample.find(entry):
            return sample.text[slice(*span)]
    return None
