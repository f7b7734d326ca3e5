"""The options, resolved into the objects that the decision procedure uses."""

from __future__ import annotations

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from semvol_guard._errors import ConfigurationError
from semvol_guard.calibration.file import Calibration, Part, uses_review
from semvol_guard.core.adapters import as_model, as_retriever
from semvol_guard.core.model import Model
from semvol_guard.judging.case import Against, Rules
from semvol_guard.routing.option_checks import parse_options
from semvol_guard.routing.options import GuardOptions
from semvol_guard.routing.tool_policy import ToolPolicy
from semvol_guard.routing.track_record import TrackRecord
from semvol_guard.scoring.scorer import SCORER_NAMES, Meter

logger = logging.getLogger("semvol_guard")


class Policy:
    """Building it loads no model and makes no call.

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
        self.samplers = _models(options["sampler"], "sampler")
        self.has_panel = isinstance(options["sampler"], list | tuple)
        if self.has_panel and not self.samplers:
            raise ConfigurationError("sampler is an empty list. Give it models, or leave it out.")
        self.sampler = None if self.has_panel else next(iter(self.samplers), None)
        self.rewriter = None if rewriter is None else as_model(rewriter, "rewriter")
        self.reviewer = (
            None if isinstance(reviewer, bool | None) else as_model(reviewer, "reviewer")
        )
        log = options["log_to"]
        self.log_path = None if log is None else Path(log).expanduser().absolute()
        self.meter = Meter(options["scorer"], options["embedder"])
        if calibration:
            calibration.check(self.meter, options["min_samples"], options["max_samples"])
        self.rules = self._rules()
        self.against_calls: Against = "samples" if reviewer is False else options["against"]
        self.track_record = TrackRecord()

        self.question_calibration = calibration.questions if calibration else None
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

    def _rules(self) -> Rules:
        options, calibration, meter = self.options, self.calibration, self.meter
        against = self._against()
        # Another scorer has no use for a reviewer, but a source check has.
        only_sources = not meter.takes_review and (against != "samples" or bool(self.tools))
        reviews = not only_sources and uses_review(options["reviewer"], meter, calibration)
        rules = Rules(
            meter, against, meter.threshold, reviews=reviews, guidance=options["guidance"]
        )
        rules = rules.calibrated(calibration) if calibration else rules
        rules = replace(
            rules, min_samples=options["min_samples"], max_samples=options["max_samples"]
        )
        if (given := options["threshold"]) is not None:
            # Another scorer's threshold is on a scale of its own.
            own = float(given) if meter.takes_review else rules.source_threshold
            rules = replace(rules, threshold=float(given), source_threshold=own)
        if rules.threshold is None and against != "sources":
            raise ConfigurationError(
                f"The {meter.name!r} scorer has no default threshold. Pass threshold=, or "
                "calibration= with a file that `semvol-guard calibrate` made from answers."
            )
        return rules

    def _against(self) -> Against:
        options = self.options
        if options["against"] in ("sources", "both") and options["reviewer"] is False:
            raise ConfigurationError(
                f"against={options['against']!r} needs a reviewer to check the sources, and "
                "reviewer=False turns it off. Drop one of the two."
            )
        if options["against"] != "auto" or not (why := self._why_only_samples(options)):
            return options["against"]
        logger.info(
            "Answers are checked against samples and not against their sources, because %s. "
            "Pass against= to choose for yourself.",
            why,
        )
        return "samples"

    def _why_only_samples(self, options: GuardOptions) -> str | None:
        """These settings were chosen for samples, and must go on meaning what they did."""
        calibration = self.calibration
        settings = {
            "one sampler is set": self.sampler,
            "another scorer is set": not self.meter.takes_review,
            "reviewer is False": options["reviewer"] is False,
            "the calibration was made with no source checks": calibration
            and not calibration.sources,
        }
        return next(filter(settings.get, settings), None)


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
    # One count that differs is the calibration's to judge, and must not clash with the other.
    if all(given.get(name, count) == count for name, count in counts.items()):
        settings |= counts
    return settings | given


def _threshold(given: float | None, part: Part | None, default: float | None) -> float | None:
    if given is not None:
        return float(given)
    return default if part is None else part.threshold
