"""The check of a question by its readings."""

from __future__ import annotations

from semvol_guard.calibration.questions import asks_for_answers, readings_drawn, usable_readings
from semvol_guard.core.messages import Prompt
from semvol_guard.core.model import Model
from semvol_guard.core.steps import Steps, Work, ready, together
from semvol_guard.routing import prompts
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.conversation import Question
from semvol_guard.routing.policy import Policy
from semvol_guard.scoring.result import Score


class QuestionCheck:
    """Scores a question by how its readings scatter."""

    def __init__(self, policy: Policy, calls: Calls, model: Model, question: Question) -> None:
        self._policy, self._calls, self._model, self._question = policy, calls, model, question
        self._meter = policy.question_meter
        self._rewrites: list[str] | None = None
        self.answers: list[str] | None = None
        self.options: tuple[str, ...] = ()

    def search_query(self) -> Steps[str]:
        """What a retriever should be asked."""
        return ready(self._question.text)

    def draw(self) -> Steps[list[str]]:
        """The rewrites, which are drawn only once."""
        if self._rewrites is None:
            options, question = self._policy.options, self._question
            write = (
                prompts.expansion_prompt if self._meter.name == "paper" else prompts.reading_prompt
            )
            count = readings_drawn(self._meter, options.max_samples)
            prompt = Prompt.of(write(question.text, question.history))
            replies = yield from self._calls.draw(
                "rewrite", self._model, prompt, count, options.temperature
            )
            self._rewrites = [reply.text for reply in replies if not reply.truncated]
        return self._rewrites

    def score(self) -> Steps[Score | None]:
        """The score, or `None` where too few rewrites were usable."""
        drawn = yield from self.draw()
        score = yield from self._measure(drawn)
        if score and score.uncertain and asks_for_answers(self._meter):
            # Readings that all lead to one answer need no clarification.
            self.answers = yield from self._answer_each(score.samples)
            if self.answers:
                score = (yield from self._measure(list(score.samples))) or score
        if score and score.uncertain:
            texts = (" ".join(group.text.split()) for group in score.groups)
            self.options = tuple(text for text in texts if text != self._question.text.strip())
        part = self._policy.question_calibration
        return part.applied_to(score) if part and score else score

    def _answer_each(self, rewrites: tuple[str, ...]) -> Steps[list[str] | None]:
        distinct = list(dict.fromkeys(rewrites))
        asked = (Prompt.of(prompts.answer_prompt(rewrite)) for rewrite in distinct)
        replies = yield from together(
            *(self._calls.answer("reading", self._model, p) for p in asked)
        )
        if None in replies:
            return None
        return [replies[distinct.index(rewrite)].text for rewrite in rewrites]

    def _measure(self, rewrites: list[str]) -> Steps[Score | None]:
        policy, text, answers = self._policy, self._question.text, self.answers

        def measure() -> Score | None:
            usable = usable_readings(self._meter, text, rewrites, policy.options.max_samples)
            if not usable:
                return None
            kept = [rewrites[at] for at in usable]
            return self._meter.readings(text, kept, answers, policy.ambiguity_threshold)

        score: Score | None = yield from self._calls.work(
            "scoring the question", Work("score", measure)
        )
        return score
