"""The options, resolved into the objects that the decision procedure uses."""

from __future__ import annotations

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from semvol_guard._errors import ConfigurationError
from semvol_guard.calibration.file import Calibration, CheckCalibration
from semvol_guard.core.adapters import as_model, as_retriever
from semvol_guard.core.model import Model
from semvol_guard.core.request import Request
from semvol_guard.judging.case import Against, Rules
from semvol_guard.judging.choosing import chosen_rules
from semvol_guard.routing.option_checks import check_samplers, parse_options
from semvol_guard.routing.tool_policy import ToolPolicy
from semvol_guard.routing.track_record import TrackRecord
from semvol_guard.scoring.scorer import SCORER_NAMES, Scorer

logger = logging.getLogger("semvol_guard")


class Policy:
    """A guard's checked options, models and rules. Building it loads no model, and calls none.

    Attributes:
        rules: How answers are judged.
        against_calls: What tool calls are checked against. "auto" is both, where it can be.
        fails_closed: A checked call that could not be checked raises, and is not made.
    """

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
        self.fails_closed = bool(self.tools) and options["on_error"] == "raise"
        retriever, rewriter, reviewer = (
            options["retriever"],
            options["rewriter"],
            options["reviewer"],
        )
        self.retriever = None if retriever is None else as_retriever(retriever)
        self.stronger = _models(options["escalate_to"], "escalate_to")
        check_samplers(options["sampler"])
        self.samplers = _models(options["sampler"], "sampler")
        self.has_panel = isinstance(options["sampler"], list | tuple)
        self.sampler = None if self.has_panel else next(iter(self.samplers), None)
        self.rewriter = None if rewriter is None else as_model(rewriter, "rewriter")
        self.reviewer = (
            None if isinstance(reviewer, bool | None) else as_model(reviewer, "reviewer")
        )
        log = options["log_to"]
        self.log_path = None if log is None else Path(log).expanduser().absolute()
        self.scorer = Scorer(options["scorer"], options["embedder"])
        if calibration:
            calibration.check(self.scorer, options["min_samples"], options["max_samples"])
        self.rules = self._rules()
        self.against_calls: Against = "samples" if reviewer is False else options["against"]
        self.track_record = TrackRecord()

        self.question_calibration = calibration.questions if calibration else None
        self.ambiguity_threshold = _threshold(
            options["ambiguity_threshold"],
            self.question_calibration,
            self.scorer.ambiguity_threshold,
        )
        # With no threshold for the paper's measure of questions, the default one checks them.
        self.question_scorer = (
            Scorer("default", options["embedder"])
            if self.ambiguity_threshold is None
            else self.scorer
        )

    def reviewer_for(self, request: Request) -> Model:
        """The model that checks this request's answers: the `reviewer`, or else its own."""
        return self.reviewer or request.plain_model or request.model

    def _rules(self) -> Rules:
        options, scorer = self.options, self.scorer
        rules, why = chosen_rules(
            scorer,
            options["against"],
            options["reviewer"],
            self.calibration,
            one_sampler=self.sampler is not None,
            checks_tools=bool(self.tools),
        )
        if why:
            logger.info("Answers are checked against samples and not their sources: %s.", why)
        given = options["threshold"]
        threshold = _threshold(given, rules.sample_calibration, scorer.threshold)
        if threshold is None and rules.against != "sources":
            raise ConfigurationError(
                f"The {scorer.name!r} scorer has no default threshold. Pass threshold=, or "
                "calibration= with a file that `semvol-guard calibrate` made from answers."
            )
        # Another scorer's threshold is on a scale of its own.
        if given is not None and scorer.takes_review:
            rules = replace(rules, source_threshold=float(given))
        return replace(
            rules,
            threshold=threshold,
            min_samples=options["min_samples"],
            max_samples=options["max_samples"],
            guidance=options["guidance"],
        )


def _models(given: object, option: str) -> list[Model]:
    if isinstance(given, list | tuple):
        return [as_model(model, f"{option}[{index}]") for index, model in enumerate(given)]
    return [] if given is None else [as_model(given, option)]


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
    # If the user set another count, neither is filled in: `Calibration.check` judges it.
    if all(given.get(name, count) == count for name, count in counts.items()):
        settings |= counts
    return settings | given


def _threshold(
    given: float | None, part: CheckCalibration | None, default: float | None
) -> float | None:
    if given is not None:
        return float(given)
    return default if part is None else part.threshold
