"""`Scorer`, which scores answers and questions with a chosen method and embedder."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from semvol_guard._errors import ConfigurationError, InputError, ScoringError, SemvolError
from semvol_guard.embedders.probing import is_mostly_other_script, is_multilingual
from semvol_guard.embedders.resolve import resolve_embedder
from semvol_guard.scoring.answers import agreement, baselines
from semvol_guard.scoring.comparison import Comparison
from semvol_guard.scoring.limits import checked_text, checked_texts, checked_threshold
from semvol_guard.scoring.questions import readings
from semvol_guard.scoring.result import Group, Score
from semvol_guard.scoring.review.parsing import StoredReview
from semvol_guard.scoring.volume import semantic_volume

ScoreFunction = Callable[[str, Sequence[str], str | None], float]
"""A user's scorer: `(answer, samples, question)` to a number, higher when less certain."""

SCORER_NAMES = ("default", "paper", "lexical", "semantic_entropy")
PAPER_ANSWER_DIMS = 20
PAPER_QUESTION_DIMS = 10


class Scorer:
    """Scores answers and questions. Picklable and thread-safe; building one loads no model.

    Attributes:
        name, version: Identify the scale, so that a calibration can tell when it has changed.
        threshold, ambiguity_threshold: The scorer's defaults, where it has them.
        adaptive: Whether scores of few and many samples share a scale, as stopping early needs.
        takes_review: Whether a review can stand in for its own comparison of the texts.
    """

    def __init__(self, scorer: str | ScoreFunction = "default", embedder: object = None) -> None:
        named = isinstance(scorer, str) and scorer in SCORER_NAMES
        if not named and (isinstance(scorer, type) or not callable(scorer)):
            raise ConfigurationError(
                f"scorer must be one of {', '.join(map(repr, SCORER_NAMES))}, or a function of "
                f"(answer, samples, question) that returns a number, not {scorer!r}."
            )
        self._scorer = scorer
        self.embedder = resolve_embedder(embedder)
        self.name: str = scorer if isinstance(scorer, str) else _name_of(scorer)
        self.version: int = getattr(scorer, "version", 1)
        own = getattr(scorer, "threshold", None)
        self.threshold = None if own is None else checked_threshold(own)
        if scorer == "default":
            self.version, self.threshold = agreement.VERSION, agreement.THRESHOLD
        self.takes_review: bool = scorer == "default"
        self.adaptive: bool = scorer != "paper"
        self.ambiguity_threshold = readings.AMBIGUITY_THRESHOLD if self.adaptive else None

    def answers(
        self,
        answer: str,
        samples: Sequence[str],
        question: str | None = None,
        threshold: float | None = None,
    ) -> Score:
        """Score an answer against its samples, with no review. The groups count the answer too."""
        return self.unreviewed(self.compare(answer, samples, question), threshold)

    def compare(
        self,
        answer: str,
        samples: Sequence[str],
        question: str | None = None,
        fields: Collection[str] = (),
        blocked: Collection[int] = (),
    ) -> Comparison:
        """Validate and compare the texts, for `unreviewed` or `reviewed` to score."""
        texts = (checked_text(answer, "answer"), *checked_texts(samples, "samples"))
        if question is not None:
            checked_text(question, "question")
        return Comparison(texts, question, self.embedder, fields, blocked)

    def unreviewed(self, compared: Comparison, threshold: float | None = None) -> Score:
        """The score that this scorer gives the compared texts without a review."""
        score = compared.local()
        if self._scorer != "default":
            score = replace(score, value=self._measure(compared.texts, compared.question))
        return self.decided(score, threshold)

    def reviewed(
        self, compared: Comparison, review: StoredReview, threshold: float | None = None
    ) -> Score | None:
        """The score that a review gives, or `None` if it is unusable. It may cover more samples."""
        score = compared.reviewed(review)
        return score and self.decided(score, threshold)

    def readings(
        self,
        query: str,
        rewrites: Sequence[str],
        answers: Sequence[str] | None = None,
        threshold: float | None = None,
    ) -> Score:
        """Score a question by its rewrites and, if given, an answer to each of them."""
        checked_text(query, "query")
        rewrites = checked_texts(rewrites, "rewrites")
        if answers is not None:
            answers = checked_texts(answers, "answers")
            if len(answers) != len(rewrites):
                raise InputError(
                    f"answers must hold one answer for each of the {len(rewrites)} rewrites, "
                    f"but it holds {len(answers)}."
                )
        threshold = self.ambiguity_threshold if threshold is None else checked_threshold(threshold)
        if self._scorer == "paper":
            value = self._paper(rewrites, PAPER_QUESTION_DIMS)
            groups = tuple(Group(rewrites[at[0]], len(at)) for at in self.group(rewrites, query))
        else:
            value, groups = readings.measure_readings(query, rewrites, answers, self.embedder)
        return _judged(Score(value, None, None, rewrites, groups=groups), threshold)

    def group(self, texts: Sequence[str], question: str | None = None) -> list[list[int]]:
        """The indices of texts that say the same thing, largest group first."""
        if not texts:
            return []
        return agreement.compare(checked_texts(texts, "texts"), question, self.embedder).groups()

    def require_reviews(self) -> None:
        """Raise a `ConfigurationError` if this scorer cannot use the reviewer that was given."""
        if not self.takes_review:
            raise ConfigurationError(
                f"Only the default scorer uses a reviewer, and the scorer is {self.name!r}. "
                "Drop one of the two."
            )

    def warm_up(self) -> None:
        """Load the models now, so that the first request does not wait for them."""
        self.embedder.warm_up()
        if isinstance(self._scorer, str):
            self.answers("It is 1 km.", ["It is one mile."], "How far is it?")

    def decided(self, score: Score, threshold: float | None) -> Score:
        """The score with `uncertain` decided by `threshold`, or else by the scorer's default."""
        return _judged(score, self.threshold if threshold is None else checked_threshold(threshold))

    def _paper(self, texts: Sequence[str], dims: int) -> float:
        foreign = sum(map(is_mostly_other_script, texts))
        if 2 * foreign > len(texts) and not is_multilingual(self.embedder):
            raise ScoringError(
                f"The embedder {self.embedder.name} cannot read this script, so all the texts "
                'would look alike. Use scorer="default" or a multilingual embedder.'
            )
        return semantic_volume(self.embedder.embed(texts), dims)

    def _measure(self, texts: tuple[str, ...], question: str | None) -> float:
        answer, *samples = texts
        if self._scorer == "paper":
            return self._paper(samples, PAPER_ANSWER_DIMS)
        measure = _baseline(self._scorer) if isinstance(self._scorer, str) else self._scorer
        try:
            value = float(measure(answer, samples, question))
        except SemvolError:
            raise
        except Exception as error:
            raise ScoringError(
                f"The scorer {self.name} failed: {type(error).__name__}: {error}"
            ) from error
        if not math.isfinite(value):
            raise ScoringError(f"The scorer {self.name} must give a finite number, not {value}.")
        return value


def _baseline(name: str) -> ScoreFunction:
    return baselines.lexical_similarity if name == "lexical" else baselines.semantic_entropy


def _name_of(scorer: ScoreFunction) -> str:
    return str(getattr(scorer, "name", None) or getattr(scorer, "__name__", type(scorer).__name__))


def _judged(score: Score, threshold: float | None) -> Score:
    uncertain = None if threshold is None else bool(score.value > threshold)
    return replace(score, threshold=threshold, uncertain=uncertain)
