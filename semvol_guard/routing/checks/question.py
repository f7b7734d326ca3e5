"""The check of a question by its readings."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from semvol_guard.calibration.questions import asks_for_answers, readings_drawn, usable_readings
from semvol_guard.core.messages import Prompt, Turn
from semvol_guard.core.model import Model
from semvol_guard.core.steps import Steps, Work, together
from semvol_guard.routing import prompts
from semvol_guard.routing.calls import Calls
from semvol_guard.routing.checks.follow_up import standalone
from semvol_guard.routing.conversation import Question
from semvol_guard.routing.policy import Policy
from semvol_guard.scoring.questions.readings import resolutions, short_answer
from semvol_guard.scoring.questions.unwrapping import clipped, listed
from semvol_guard.scoring.result import Score

_MOST_IMAGES = 8


class QuestionCheck:
    """Scores a question by how its readings scatter."""

    def __init__(self, policy: Policy, calls: Calls, model: Model, question: Question) -> None:
        self._policy, self._calls, self._model, self._question = policy, calls, model, question
        self._scorer = policy.question_scorer
        self._rewrites: list[str] | None = None
        self.answers: list[str] | None = None
        self.options: tuple[str, ...] = ()

    def search_query(self) -> Steps[str]:
        """What a retriever should be asked: the question, with its subject if it is a follow-up."""
        question = self._question
        if not question.history or question.clarified:
            return question.brief
        # The paper's rewrites are asked to invent their context.
        rewrites = self._rewrites if self._scorer.adaptive else None
        if not rewrites:
            prompt = Prompt.of(prompts.search_prompt(question.brief, question.context))
            reply = yield from self._calls.answer("rewrite", self._model, prompt)
            rewrites = [reply.text] if reply and not reply.truncated else []
        work = Work("score", lambda: standalone(question, rewrites))
        return (yield from self._calls.work("wording the search", work)) or question.brief

    def draw(self) -> Steps[list[str]]:
        """The rewrites, which are drawn only once, and only if the whole request can be shown."""
        if self._rewrites is None and self._can_show_images() and not self._question.partial:
            options, text = self._policy.options, self._question.brief
            write = (
                prompts.expansion_prompt if self._scorer.name == "paper" else prompts.reading_prompt
            )
            count = readings_drawn(self._scorer, options["max_samples"])
            replies = yield from self._calls.draw(
                "rewrite", self._model, self._prompt(write, text), count, options["temperature"]
            )
            drawn = [listed(text, r.text) or [r.text] for r in replies if not r.truncated]
            # Each draw takes another item of its list, or all would pick the same candidate.
            self._rewrites = [clipped(text, each[at % len(each)]) for at, each in enumerate(drawn)]
        return self._rewrites or []

    def score(self) -> Steps[Score | None]:
        """The score, or `None` where too few rewrites were usable."""
        drawn = yield from self.draw()
        score = yield from self._scored(lambda: self._unsettled(drawn))
        if score and score.uncertain and asks_for_answers(self._scorer):
            # Readings that all lead to one answer need no clarification.
            readings = score.samples
            self.answers = yield from self._answer_each(readings)
            if self.answers:
                score = (yield from self._scored(lambda: readings)) or score
        if score and score.uncertain:
            texts = (" ".join(group.text.split()) for group in score.groups)
            self.options = tuple(text for text in texts if text != self._question.brief.strip())
        part = self._policy.question_calibration
        return part.applied_to(score) if part and score else score

    def _can_show_images(self) -> bool:
        images = self._question.images
        return not images or (
            self._model.takes_images and all(images) and len(images) <= _MOST_IMAGES
        )

    def _prompt(self, write: Callable[[str, Sequence[Turn]], str], text: str) -> Prompt:
        question = self._question
        return Prompt((Turn("user", write(text, question.context), images=question.images),))

    def _unsettled(self, rewrites: list[str]) -> list[str]:
        """The usable rewrites. One that adds only what the context says stands as a repeat."""
        text, most = self._question.brief, self._policy.options["max_samples"]
        kept = [rewrites[at] for at in usable_readings(self._scorer, text, rewrites, most)]
        if not self._scorer.adaptive:
            return kept
        # A replay of the log has no context, and must reach the same score.
        settled = resolutions(text, kept, self._question.background)
        return [text if at in settled else rewrite for at, rewrite in enumerate(kept)]

    def _answer_each(self, rewrites: Sequence[str]) -> Steps[list[str] | None]:
        distinct = list(dict.fromkeys(rewrites))
        asked = (self._prompt(prompts.answer_prompt, rewrite) for rewrite in distinct)
        replies = yield from together(
            *(self._calls.answer("reading", self._model, p) for p in asked)
        )
        if None in replies:
            return None
        return [short_answer(replies[distinct.index(rewrite)].text) for rewrite in rewrites]

    def _scored(self, choose: Callable[[], Sequence[str]]) -> Steps[Score | None]:
        text, threshold = self._question.brief, self._policy.ambiguity_threshold

        def measure() -> Score | None:
            kept = choose()
            return self._scorer.readings(text, kept, self.answers, threshold) if kept else None

        score: Score | None = yield from self._calls.work(
            "scoring the question", Work("score", measure)
        )
        return score
