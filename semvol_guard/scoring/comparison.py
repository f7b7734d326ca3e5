"""Scores one answer against its samples, by their words alone or with a review."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

from semvol_guard.embedders.base import Embedder
from semvol_guard.scoring.answers import agreement
from semvol_guard.scoring.answers.refusals import kind_of
from semvol_guard.scoring.answers.structures import numbers_in, parsed_json
from semvol_guard.scoring.language.replies import span_of_reply, without_thinking
from semvol_guard.scoring.language.splitting import sentence_spans
from semvol_guard.scoring.narrowing import narrowed
from semvol_guard.scoring.result import Dispute, Group, ReplyKind, Score
from semvol_guard.scoring.review import evidence, weighing
from semvol_guard.scoring.review.length import is_short
from semvol_guard.scoring.review.parsing import Point, Review, Stance, StoredReview, read_review

_DECLINING = ("refusal", "uncovered")
_LONGEST_RIVAL = 200
_FULL_STOP = re.compile(r"(?<=\w)[.。]\Z")
_BARE_JSON = re.compile(r"(?:```\w*\s*)?[{[].*[]}]\s{0,9}(?:```)?", re.DOTALL)


class Comparison:
    """An answer and its samples, compared once so that they can be scored with a review or not.

    The first of `texts` is the answer, and `blocked` indexes those that the provider blocked.
    The scores that it gives have no threshold yet.
    """

    def __init__(
        self,
        texts: Sequence[str],
        question: str | None,
        embedder: Embedder,
        fields: Collection[str] = (),
        blocked: Collection[int] = (),
    ) -> None:
        self.texts, self.question = tuple(texts), question
        self._fields, self._blocked = fields, blocked
        self._local = agreement.compare(texts, question, embedder, tuple(fields))
        self._value, self._kind = self._local.value(), self._kind_of(0)

    @cached_property
    def shown(self) -> list[str]:
        """The texts as a reviewer should see them: no thinking, and only the fields that count."""
        return [narrowed(without_thinking(text), self._fields) for text in self.texts]

    @property
    def needs_review(self) -> bool:
        """Whether a review is needed: the answer says "I don't know", or a sample differs."""
        answer, *samples = self.shown
        if not answer.strip() or 0 in self._blocked:
            return False
        # Words alone cannot tell not knowing from declining.
        return self._kind == "unknown" or any(_plain(s) != _plain(answer) for s in samples)

    def local(self) -> Score:
        """The score that the words alone give."""
        answer, *samples = self.texts
        whole = span_of_reply(answer)
        if self._kind in _DECLINING:
            others = tuple(
                without_thinking(sample) if self._kind_of(at) == "answer" else Stance.AGREES
                for at, sample in enumerate(samples, 1)
            )
            return self._weighed(Review(self._kind, (Point(whole, True, others),)))
        if self._kind == "question":
            return self._weighed(Review(self._kind, ()))
        groups = self._local.groups(pool_refusals=True)
        score = self._score(self._value, self._kind, groups, self._local.fields)
        if self._kind == "answer" and self._plainly_differ and parsed_json(answer) is None:
            rivals = tuple(self.shown[group[0]] for group in groups if 0 not in group)
            return replace(score, disputes=self._disputes([Point(whole, True, rivals)]))
        return score

    def reviewed(
        self, stored: StoredReview, weights: weighing.Weights = weighing.WEIGHTS
    ) -> Score | None:
        """The score that a review gives, or `None` if the review is unusable."""
        if (review := read_review(stored, self.texts)) is None:
            return None
        review = self._reconciled(review)
        if self._is_lazy(review):
            return None
        return replace(self._weighed(review, weights), reviewed=True)

    def _is_lazy(self, review: Review) -> bool:
        """Whether the review overlooks a plain difference, with no reason that the texts back."""
        stances = {stance for point in review.points for stance in point.others}
        if review.kind in ("open", "unknown") or stances - {Stance.AGREES, Stance.SILENT}:
            return False
        if self._value <= agreement.THRESHOLD or review.kind == self._kind != "answer":
            return False
        question, texts = self.question or "", self.shown
        if not is_short(texts[0]):
            # In a structure of any length, a number is a short answer.
            numbers = [numbers_in(parsed_json(text)) for text in texts]
            return is_short(numbers[0]) and evidence.has_rival_figures(numbers, "")
        if evidence.has_rival_figures(texts, question):
            return True
        if review.kind != "answer":
            return evidence.is_bare_fact(texts[0], question)
        return not review.points and (
            not review.same or evidence.only_echoes(review.same, question)
        )

    @property
    def _plainly_differ(self) -> bool:
        return self._value > agreement.THRESHOLD and is_short(self.shown[0])

    def _kind_of(self, at: int) -> ReplyKind:
        return "refusal" if at in self._blocked else kind_of(self.texts[at])

    def _reconciled(self, review: Review) -> Review:
        """The review with the safer kind of reply, where it and the local rule disagree on that."""
        if self._kind == "refusal" or (self._kind == "unknown" and review.kind == "answer"):
            return replace(review, kind=self._kind)
        if review.kind != "question":
            return review
        # A guess does not pass because a question follows it.
        told = tuple(p for p in review.points if not _is_asked(self.texts[0], p))
        return replace(review, kind="answer" if told else "question", points=told)

    def _weighed(self, review: Review, weights: weighing.Weights = weighing.WEIGHTS) -> Score:
        size = len(self.texts)
        if review.kind == "unknown":
            # Not knowing agrees with nothing, not even with itself.
            nothing = Point((0, 0), True, (Stance.DOES_NOT_KNOW,) * (size - 1))
            kernel = weighing.agreement_on([nothing], size, weights._replace(main=1))
            groups = self._local.groups(pool_refusals=True)
            return self._score(agreement.scatter(kernel), review.kind, groups)
        value = agreement.scatter(weighing.agreement_on(review.points, size, weights))
        if review.kind == "answer":
            value += weights.local * (self._value - value)
        disputes = self._disputes(review.points)
        fields = self._local.fields if disputes else ()
        score = self._score(value, review.kind, weighing.alike(review.points, size), fields)
        return replace(score, disputes=disputes)

    def _score(
        self, value: float, kind: ReplyKind, groups: list[list[int]], fields: tuple[str, ...] = ()
    ) -> Score:
        said = tuple(Group(self.texts[group[0]], len(group)) for group in groups)
        return Score(round(value, 9), None, None, self.texts[1:], None, said, fields, kind)

    def _disputes(self, points: Sequence[Point]) -> tuple[Dispute, ...]:
        return tuple(
            Dispute(
                self.texts[0][slice(*point.span)],
                point.span,
                tuple({o[:_LONGEST_RIVAL]: 0 for o in point.others if isinstance(o, str) and o}),
            )
            for point in points
            if set(point.others) - {Stance.AGREES}
        )


def _plain(text: str) -> str:
    """The text without a closing full stop, or its JSON in one fixed layout, to test equality.

    Order, case, signs and spaces can each change a meaning, so any other difference counts.
    """
    if _BARE_JSON.fullmatch(text) and (value := parsed_json(text)) is not None:
        return json.dumps(value, sort_keys=True, default=repr)
    return _FULL_STOP.sub("", text)


def _is_asked(answer: str, point: Point) -> bool:
    """Whether the sentence in which the point ends is a question."""
    ends = (end for _, end in sentence_spans(answer) if end >= point.span[1])
    return bool(re.search(r"[?？؟]\W{0,9}\Z", answer[: next(ends, len(answer))]))
