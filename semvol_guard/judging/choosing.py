"""Which checks a guard's settings call for. The commands replay a log by the same choice."""

from __future__ import annotations

from semvol_guard._errors import ConfigurationError
from semvol_guard.calibration.file import Calibration, uses_review
from semvol_guard.judging.case import Against, Rules
from semvol_guard.scoring.scorer import Scorer


def chosen_rules(
    scorer: Scorer,
    against: Against,
    reviewer: object,
    calibration: Calibration | None,
    *,
    one_sampler: bool = False,
    checks_tools: bool = False,
) -> tuple[Rules, str | None]:
    """The rules, and why "auto" has come to mean samples alone, if it has."""
    demands_sources = against in ("sources", "both")
    if demands_sources and reviewer is False:
        raise ConfigurationError(
            f"against={against!r} needs a reviewer to check the sources, and reviewer=False "
            "(--no-review) turns it off. Drop one of the two."
        )
    # These settings were chosen for samples, and must go on meaning what they did.
    uncalibrated = calibration is not None and calibration.sources is None
    settings = {
        "one sampler is set": one_sampler,
        "another scorer is set": not scorer.takes_review,
        "reviewer is False": reviewer is False,
        "the calibration was made with no source checks": uncalibrated,
    }
    why = next(filter(settings.get, settings), None) if against == "auto" else None
    # Another scorer has no use for a reviewer, but a source check has.
    only_sources = not scorer.takes_review and (demands_sources or checks_tools)
    reviews = not only_sources and uses_review(reviewer, scorer, calibration)
    rules = Rules(scorer, "samples" if why else against, reviews=reviews)
    return rules.calibrated(calibration) if calibration else rules, why
