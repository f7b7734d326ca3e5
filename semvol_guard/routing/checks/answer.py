"""The check of an answer against samples of the same prompt."""

from __future__ import annotations

from semvol_guard.core.messages import Prompt, Reply
from semvol_guard.core.model import Model
from semvol_guard.core.steps import Steps, Work
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.conversation import Question
from semvol_guard.routing.policy import Policy
from semvol_guard.scoring import stopping
from semvol_guard.scoring.result import Score

_FEWEST_SAMPLES = 2


class AnswerCheck:
    """Scores one answer against samples of the same prompt."""

    def __init__(self, policy: Policy, calls: Calls, model: Model, prompt: Prompt) -> None:
        self._policy, self._calls, self._model, self._prompt = policy, calls, model, prompt
        self._range = policy.options.min_samples, policy.options.max_samples
        self.first_draw = stopping.first_draw(policy.meter, *self._range)
        self.samples: list[Reply] = []
        self.looks = 1
        self._answer: Reply | None = None

    def draw_first(self, *, both_looks: bool = False) -> Steps[None]:
        """Draw the samples that need not wait for the answer, or all that it could need."""
        count, threshold = self.first_draw, self._policy.threshold
        if both_looks:
            count += self._more(Score(threshold, threshold, False, ("",) * count))
        yield from self._draw(count)

    def top_up(self) -> Steps[bool]:
        """Replace failed samples, once. True if there are enough to decide on."""
        if (missing := self.first_draw - len(self.samples)) > 0:
            yield from self._draw(missing)
        fewest = _FEWEST_SAMPLES if self._policy.meter.adaptive else self.first_draw
        return len(self.samples) >= min(fewest, self.first_draw)

    def score(self, answer: Reply, question: Question) -> Steps[Score | None]:
        """The score, after a second look if the first is a close call. `None` if unscored."""
        self._answer = answer
        self.samples = list(filter(self._counts, self.samples))
        if not (yield from self.top_up()):
            return None
        score = yield from self._measure(answer, question)
        if score and (more := self._more(score)):
            self.looks += 1
            yield from self._draw(more)
            if len(self.samples) > len(score.samples):
                score = (yield from self._measure(answer, question)) or score
        part = self._policy.answer_calibration
        return part.applied_to(score) if part and score else score

    def _more(self, score: Score) -> int:
        return stopping.next_draw(self._policy.meter, score, *self._range)

    def _draw(self, count: int) -> Steps[None]:
        temperature = self._policy.options.temperature
        drawn = yield from self._calls.draw("sample", self._model, self._prompt, count, temperature)
        self.samples += filter(self._counts, drawn)

    def _counts(self, sample: Reply) -> bool:
        if self._answer and sample.falls_short_of(self._answer):
            self._calls.discard("sample", self._model, "it ran out of tokens")
            return False
        return True

    def _measure(self, answer: Reply, question: Question) -> Steps[Score | None]:
        meter, threshold = self._policy.meter, self._policy.threshold
        # The words beside a tool call are no answer, and must not count as agreement.
        texts = ["" if sample.tool_calls else sample.text for sample in self.samples]
        work = Work("score", lambda: meter.answers(answer.text, texts, question.text, threshold))
        score: Score | None = yield from self._calls.work("scoring the answer", work)
        return score
