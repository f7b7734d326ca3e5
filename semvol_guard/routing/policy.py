"""The options, resolved into the objects that the decision procedure uses."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from semvol_guard._errors import ConfigurationError
from semvol_guard.calibration.file import Calibration, Part, uses_review
from semvol_guard.core.adapters import as_model, as_retriever
from semvol_guard.core.model import Model
from semvol_guard.routing.option_checks import parse_options
from semvol_guard.routing.review_pause import ReviewPause
from semvol_guard.routing.tool_policy import ToolPolicy
from semvol_guard.scoring.scorer import SCORER_NAMES, Meter


class Policy:
    """Building it loads no model and makes no call."""

    def __init__(self, given: dict[str, Any]) -> None:
        self.calibration = calibration = _calibration(given.get("calibration"))
        self.options = options = parse_options(_with_settings_of(calibration, given))
        self.fields = tuple(options["fields"] or ())
        self.tools = ToolPolicy(options["check_tools"], self.fields)
        if self.tools and options["stream"] == "observe" and not options["shadow"]:
            raise ConfigurationError(
                "check_tools holds a call back until it is checked, and stream='observe' holds "
                "nothing back. Drop one of the two, or use shadow=True to stop no call."
            )
        self.retriever = (
            None if options["retriever"] is None else as_retriever(options["retriever"])
        )
        self.stronger = _stronger_models(options["escalate_to"])
        self.sampler = (
            None if options["sampler"] is None else as_model(options["sampler"], "sampler")
        )
        self.rewriter = (
            None if options["rewriter"] is None else as_model(options["rewriter"], "rewriter")
        )
        self.log_path = (
            None if options["log_to"] is None else Path(options["log_to"]).expanduser().absolute()
        )
        self.meter = Meter(options["scorer"], options["embedder"])

        if calibration:
            calibration.check(self.meter, options["min_samples"], options["max_samples"])
        named = not isinstance(options["reviewer"], bool | None)
        self.reviewer = as_model(options["reviewer"], "reviewer") if named else None
        self.reviews = uses_review(options["reviewer"], self.meter, calibration)
        self._review_pauses: dict[str, ReviewPause] = {}
        self.answer_calibration = calibration.answers if calibration else None
        self.question_calibration = calibration.questions if calibration else None
        threshold = _threshold(options["threshold"], self.answer_calibration, self.meter.threshold)
        if threshold is None:
            raise ConfigurationError(
                f"The {self.meter.name!r} scorer has no default threshold. Pass threshold=, or "
                "calibration= with a file that `semvol-guard calibrate` made from answers."
            )
        self.threshold = threshold
        self.ambiguity_threshold = _threshold(
            options["ambiguity_threshold"],
            self.question_calibration,
            self.meter.ambiguity_threshold,
        )
        # With no threshold for the paper's measure of questions, the default one checks them.
        self.question_meter = (
            Meter("default", options["embedder"])
            if self.ambiguity_threshold is None
            else self.meter
        )

    def review_pause(self, reviewer: Model) -> ReviewPause:
        """How that model has been doing as a reviewer, for all of this guard's requests."""
        return self._review_pauses.setdefault(reviewer.name, ReviewPause(reviewer.name))


def _stronger_models(given: object) -> list[Model]:
    if isinstance(given, list | tuple):
        return [as_model(model, f"escalate_to[{index}]") for index, model in enumerate(given)]
    return [] if given is None else [as_model(given, "escalate_to")]


def _calibration(calibration: object) -> Calibration | None:
    if calibration is None:
        return None
    if isinstance(calibration, str | os.PathLike):
        calibration = Calibration.load(calibration)
    if not isinstance(calibration, Calibration):
        raise ConfigurationError(
            "calibration must be a Calibration or the path of its file, "
            f"not {type(calibration).__name__}."
        )
    return calibration


def _with_settings_of(calibration: Calibration | None, given: dict[str, Any]) -> dict[str, Any]:
    """The options, with the calibration's settings where the user gave none."""
    if calibration is None:
        return given
    settings: dict[str, Any] = {}
    if calibration.scorer in SCORER_NAMES:
        settings["scorer"] = calibration.scorer
    counts = {"min_samples": calibration.min_samples, "max_samples": calibration.max_samples}
    # One count that differs is the calibration's to judge, and must not clash with the other.
    if all(given.get(name, count) == count for name, count in counts.items()):
        settings |= counts
    return settings | given


def _threshold(given: float | None, part: Part | None, default: float | None) -> float | None:
    if given is not None:
        return float(given)
    return default if part is None else part.threshold
