"""The check of an answer against samples of the same prompt."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from semvol_guard.core.excerpts import shortened
from semvol_guard.core.messages import Prompt, Reply, Turn
from semvol_guard.core.model import Model
from semvol_guard.core.steps import Steps, Work
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.checks.review import ask_for_review
from semvol_guard.routing.policy import Policy
from semvol_guard.scoring import stopping
from semvol_guard.scoring.comparison import Comparison
from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.limits import MAX_CHARACTERS
from semvol_guard.scoring.result import Score
from semvol_guard.scoring.review.length import is_short
from semvol_guard.scoring.review.parsing import MOST_SAMPLES, StoredReview

_FEWEST_SAMPLES = 2
# A sample that is longer than this, and than twice the answer, has run away.
_RUNAWAY_CHARACTERS = 20_000


class AnswerCheck:
    """Scores one answer against samples of the same prompt.

    Attributes:
        review: What the reviewer wrote, if it was asked.
        note: Why the score went without a review that it needed.
    """

    def __init__(
        self, policy: Policy, calls: Calls, model: Model, prompt: Prompt, reviewer: Model
    ) -> None:
        self._policy, self._calls, self._model, self._prompt = policy, calls, model, prompt
        self._reviewer = reviewer
        self._range = policy.options["min_samples"], policy.options["max_samples"]
        self.first_draw = stopping.first_draw(policy.meter, *self._range)
        self.samples: list[Reply] = []
        self.looks = 1
        self.review: StoredReview | None = None
        self.note: str | None = None
        self._answer, self._question = Reply(""), ""

    def draw_first(self, *, both_looks: bool = False) -> Steps[None]:
        """Draw the samples that need not wait for the answer, or all that it could need."""
        count, threshold = self.first_draw, self._policy.threshold
        if both_looks and not self._policy.reviews:
            count += self._more(Score(threshold, threshold, False, ("",) * count))
        yield from self._draw(count)

    def top_up(self) -> Steps[bool]:
        """Replace failed samples, once. True if there are enough to decide on."""
        if (missing := self.first_draw - len(self.samples)) > 0:
            yield from self._draw(missing)
        fewest = _FEWEST_SAMPLES if self._policy.meter.adaptive else self.first_draw
        return len(self.samples) >= min(fewest, self.first_draw)

    def score(self, answer: Reply, question: str) -> Steps[Score | None]:
        """The score, or `None` if the answer could not be scored."""
        self._answer, self._question = answer, question
        self.samples = list(filter(self._counts, self.samples))
        if not (yield from self.top_up()):
            return None
        if (first := (yield from self._scoring(self._look))) is None:
            return None
        compared, score, needs_review = first
        if needs_review:
            score = yield from self._reviewed(compared, score)
        elif not self._policy.reviews:
            score = yield from self._second_look(score)
        part = self._policy.answer_calibration
        return part.applied_to(score) if part and score else score

    def _reviewed(self, compared: Comparison, local: Score) -> Steps[Score | None]:
        policy, reviewer = self._policy, self._reviewer
        pause = policy.review_pause(reviewer)
        if not pause.allows():
            self.note = f"reviews by {reviewer.name} are paused, so the local score stood in"
            return (yield from self._second_look(local))
        if len(local.samples) > MOST_SAMPLES:
            compared = (yield from self._scoring(lambda: self._compare(MOST_SAMPLES))) or compared
        request = _as_the_model_saw_it(self._prompt)
        self.review = review = yield from ask_for_review(self._calls, reviewer, request, compared)
        if review is None:
            # Words alone flag too many fine long replies to send one down a remedy.
            if not is_short(self._answer.text) and local.kind != "refusal":
                self.note = "a long answer needs its review"
                return None
            self.note = "there was no review, so the local score stood in"
            return (yield from self._second_look(local))
        score: Score | None = yield from self._scoring(
            lambda: policy.meter.reviewed(compared, review, policy.threshold)
        )
        pause.record(usable=score is not None)
        if score is None:
            self.note = "the review was unusable, so the local score stood in"
        return score or (yield from self._second_look(local))

    def _second_look(self, score: Score) -> Steps[Score]:
        """With no review, more samples settle a close call."""
        if more := self._more(score):
            self.looks += 1
            yield from self._draw(more)
            if len(self.samples) > len(score.samples):
                second = yield from self._scoring(self._look)
                score = second[1] if second else score
        return score

    def _more(self, score: Score) -> int:
        return stopping.next_draw(self._policy.meter, score, *self._range)

    def _draw(self, count: int) -> Steps[None]:
        temperature = self._policy.options["temperature"]
        drawn = yield from self._calls.draw("sample", self._model, self._prompt, count, temperature)
        self.samples += filter(self._counts, drawn)

    def _counts(self, sample: Reply) -> bool:
        if sample.falls_short_of(self._answer):
            self._calls.discard("sample", self._model, "it was cut short")
            return False
        return True

    def _scoring(self, run: Callable[[], Any]) -> Steps[Any]:
        return self._calls.work("scoring the answer", Work("score", run))

    def _look(self) -> tuple[Comparison, Score, bool]:
        policy, compared = self._policy, self._compare(len(self.samples))
        score = policy.meter.unreviewed(compared, policy.threshold)
        return compared, score, policy.reviews and compared.needs_review

    def _compare(self, count: int) -> Comparison:
        policy, samples = self._policy, self.samples[:count]
        answer = self._answer.text
        longest = min(max(2 * len(answer), _RUNAWAY_CHARACTERS), MAX_CHARACTERS)
        # The words beside a tool call are no answer, and must not count as agreement.
        texts = ["" if sample.tool_calls else _at_most(sample.text, longest) for sample in samples]
        blocked = [at for at, sample in enumerate(samples, 1) if sample.blocked]
        # Some clients drop the marker from a stream, but a filter's words are always the same.
        if self._answer.blocked or any(texts[at - 1].strip() == answer.strip() for at in blocked):
            blocked.insert(0, 0)
        question = shortened(self._question, answer[:_RUNAWAY_CHARACTERS], MAX_CHARACTERS)
        return policy.meter.compare(answer, texts, question, policy.fields, blocked)


def _as_the_model_saw_it(prompt: Prompt) -> tuple[Turn, ...]:
    return (*prompt.turns, Turn("tool", prompt.preface)) if prompt.preface else prompt.turns


def _at_most(text: str, characters: int) -> str:
    return text if len(text) <= characters else without_thinking(text)[:characters]
