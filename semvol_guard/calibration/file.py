"""A calibration and its JSON file."""

from __future__ import annotations

import json
import logging
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from semvol_guard._errors import ConfigurationError
from semvol_guard.calibration.atomic import write_atomically
from semvol_guard.calibration.curves import Curve, Isotonic, Platt

if TYPE_CHECKING:
    from semvol_guard.scoring.result import Score
    from semvol_guard.scoring.scorer import Scorer

logger = logging.getLogger("semvol_guard")

VERSION = 1
_LATER_FIELDS = ("reviewed", "sources")


@dataclass(frozen=True)
class CheckCalibration:
    """The calibration of one check: of answers by samples, of sources, or of questions.

    Attributes:
        threshold: Scores above it are uncertain.
        curve: Turns a score into a probability. `None` where there were no labels.
        report: How the threshold was chosen and how it did. For people; no guard reads it.
    """

    threshold: float
    curve: Curve | None = None
    report: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def probability(self, value: float) -> float | None:
        """The chance that an answer with this score is wrong, or a question ambiguous."""
        return None if self.curve is None else self.curve(value)

    def applied_to(self, score: Score) -> Score:
        """The score with its probability."""
        return replace(score, probability=self.probability(score.value))


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """Thresholds and probabilities, with the settings for which they hold.

    `reviewed` says that the answers were reviewed, wherever the guard would review one.
    `sources` is there if source checks were among the rows.
    """

    scorer: str
    scorer_version: int
    embedder: str
    min_samples: int
    max_samples: int
    answers: CheckCalibration | None = None
    questions: CheckCalibration | None = None
    reviewed: bool = False
    sources: CheckCalibration | None = None

    def is_outdated(self, scorer: Scorer) -> bool:
        """Whether the calibration was made by an earlier version of this scorer."""
        return scorer.name == self.scorer and self.scorer_version < scorer.version

    def check(self, scorer: Scorer, min_samples: int, max_samples: int) -> None:
        """Raise a ConfigurationError that names each setting that differs from the recorded one.

        An earlier version of the scorer is only warned of.
        """
        settings: dict[str, object] = {"scorer": scorer.name, "embedder": scorer.embedder.name}
        if scorer.name == self.scorer and not self.is_outdated(scorer):
            settings["scorer_version"] = scorer.version
        # A scorer that stops early uses both counts, for answers only. Any other always draws
        # max_samples, of rewrites too.
        if self.answers is not None and scorer.adaptive:
            settings["min_samples"] = min_samples
        if self.answers is not None or not scorer.adaptive:
            settings["max_samples"] = max_samples
        differences = [
            f"{name}={getattr(self, name)!r} (here it is {value!r})"
            for name, value in settings.items()
            if getattr(self, name) != value
        ]
        if differences:
            raise ConfigurationError(
                f"The calibration was made for {' and '.join(differences)}. Use the same "
                "settings, or run `semvol-guard calibrate` again with the new ones."
            )
        if self.is_outdated(scorer):
            logger.warning(
                "The calibration is from an earlier version of the scorer, so it runs with the "
                "review off, as it was made. Run `semvol-guard calibrate` again: until then, a "
                "--max-error promise does not hold."
            )

    def to_dict(self) -> dict[str, Any]:
        """The content of the file, as plain JSON types."""
        parts = {
            name: _dump_part(getattr(self, name)) for name in ("answers", "questions", "sources")
        }
        content = {"version": VERSION, **vars(self), **parts}
        # Earlier releases wrote neither later field, so leaving out empty ones keeps their files.
        return {name: each for name, each in content.items() if each or name not in _LATER_FIELDS}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file. A reader sees the old content or the new, never a part of it."""
        write_atomically(path, json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Calibration:
        """Read a file, or raise a ConfigurationError that says what is wrong with it."""
        try:
            # Given bytes, json detects byte-order marks and UTF-16 itself.
            return _parse(json.loads(Path(path).expanduser().read_bytes()))
        except OSError as error:
            problem = error.strerror or str(error)
        except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
            problem = f"it is not one JSON object ({error})"
        except ValueError as error:
            problem = str(error)
        raise ConfigurationError(
            f"Cannot use the calibration {os.fspath(path)}: {problem}. "
            "`semvol-guard calibrate FILE --out calibration.json` makes one."
        )


def uses_review(reviewer: object, scorer: Scorer, calibration: Calibration | None) -> bool:
    """Whether answers are reviewed. A calibration's thresholds hold only as it was made."""
    asked_for = reviewer is not None and reviewer is not False
    if asked_for:
        scorer.require_reviews()
    if calibration is None or not (calibration.answers or calibration.is_outdated(scorer)):
        return scorer.takes_review and reviewer is not False
    if calibration.reviewed and reviewer is False:
        raise ConfigurationError(
            "The calibration was made from reviewed rows, and reviewer=False (--no-review) turns "
            "the review off. Drop that option, or calibrate with it too."
        )
    if asked_for and not calibration.reviewed and not calibration.is_outdated(scorer):
        logger.warning(
            "The calibration was made with no review, so the reviewer is not used. Run "
            "`semvol-guard calibrate` again with --reviewer."
        )
    return calibration.reviewed


def _dump_part(part: CheckCalibration | None) -> dict[str, Any] | None:
    if part is None:
        return None
    curve: dict[str, Any] | None = None
    if isinstance(part.curve, Platt):
        curve = {"method": "platt", **asdict(part.curve)}
    elif part.curve is not None:
        points = {name: list(values) for name, values in asdict(part.curve).items()}
        curve = {"method": "isotonic", **points}
    return {"threshold": part.threshold, "probability": curve, "report": dict(part.report)}


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


_KINDS: dict[str, Callable[[Any], bool]] = {
    "a number": _is_number,
    "a whole number": lambda value: type(value) is int,
    "a count of 1 or more": lambda value: type(value) is int and value >= 1,
    "true or false": lambda value: isinstance(value, bool),
    "a text": lambda value: isinstance(value, str),
    "an object or null": lambda value: value is None or isinstance(value, dict),
    "a list of numbers": lambda value: isinstance(value, list) and all(map(_is_number, value)),
    '"platt" or "isotonic"': lambda value: value in ("platt", "isotonic"),
}


def _take(data: Mapping[str, Any], path: str, kind: str) -> Any:
    """The value under the last name of a dotted path, which must be of this kind."""
    name = path.rpartition(".")[2]
    if name not in data:
        raise ValueError(f"'{path}' is missing")
    if not _KINDS[kind](data[name]):
        raise ValueError(f"'{path}' must be {kind}, not {json.dumps(data[name]):.60}")
    return data[name]


def _parse(data: Any) -> Calibration:
    if not isinstance(data, dict):
        raise ValueError("it is not a JSON object")
    version = _take(data, "version", "a count of 1 or more")
    if version > VERSION:
        raise ValueError(
            f"it has format version {version}, and this release reads up to {VERSION}, "
            "so upgrade semvol-guard or make a new one"
        )
    calibration = Calibration(
        scorer=_take(data, "scorer", "a text"),
        scorer_version=_take(data, "scorer_version", "a whole number"),
        embedder=_take(data, "embedder", "a text"),
        min_samples=_take(data, "min_samples", "a count of 1 or more"),
        max_samples=_take(data, "max_samples", "a count of 1 or more"),
        answers=_parse_part(data, "answers"),
        questions=_parse_part(data, "questions"),
        reviewed=_take({"reviewed": False, **data}, "reviewed", "true or false"),
        sources=_parse_part({"sources": None, **data}, "sources"),
    )
    if calibration.min_samples > calibration.max_samples:
        raise ValueError("'min_samples' is above 'max_samples'")
    if not (calibration.answers or calibration.questions or calibration.sources):
        raise ValueError("it has no threshold for 'answers', 'sources' or 'questions'")
    return calibration


def _parse_part(data: Mapping[str, Any], name: str) -> CheckCalibration | None:
    part = _take(data, name, "an object or null")
    if part is None:
        return None
    part = {"report": None, **part}
    curve = _take(part, f"{name}.probability", "an object or null")
    return CheckCalibration(
        threshold=float(_take(part, f"{name}.threshold", "a number")),
        curve=None if curve is None else _parse_curve(curve, f"{name}.probability"),
        report=_take(part, f"{name}.report", "an object or null") or {},
    )


def _parse_curve(data: Mapping[str, Any], path: str) -> Curve:
    if _take(data, f"{path}.method", '"platt" or "isotonic"') == "platt":
        return Platt(
            _take(data, f"{path}.slope", "a number"), _take(data, f"{path}.intercept", "a number")
        )
    scores = _take(data, f"{path}.scores", "a list of numbers")
    probabilities = _take(data, f"{path}.probabilities", "a list of numbers")
    if not scores or any(first >= second for first, second in pairwise(scores)):
        raise ValueError(f"'{path}.scores' must rise")
    if len(probabilities) != len(scores) or not all(0 <= p <= 1 for p in probabilities):
        raise ValueError(f"'{path}.probabilities' must be one number from 0 to 1 for each score")
    return Isotonic(tuple(scores), tuple(probabilities))
