"""`evaluate`: how well the scorer and the baselines find wrong answers and ambiguous questions."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

from semvol_guard._errors import ConfigurationError, InputError, require
from semvol_guard.calibration.atomic import write_atomically
from semvol_guard.calibration.file import Calibration
from semvol_guard.calibration.scored import Kind
from semvol_guard.core.progress import OnProgress, tracked
from semvol_guard.evaluation import ablation, judging
from semvol_guard.evaluation.comparing import Contest
from semvol_guard.evaluation.gate import Limits
from semvol_guard.evaluation.guard_rules import guard_rules
from semvol_guard.evaluation.labelled import File, Labelled, read_file, too_few
from semvol_guard.evaluation.looks import Look, Looks
from semvol_guard.evaluation.results import Evaluation
from semvol_guard.evaluation.row_scoring import on_scale
from semvol_guard.evaluation.source_section import compare_sources
from semvol_guard.files.labels import Labels, Paths
from semvol_guard.files.rows import RowSource
from semvol_guard.files.unpacking import suffix_of
from semvol_guard.judging.case import Against
from semvol_guard.recording.asking import Asker
from semvol_guard.scoring.sample_counts import DEFAULT_MAX_SAMPLES, DEFAULT_MIN_SAMPLES
from semvol_guard.scoring.scorer import SCORER_NAMES, ScoreFunction, Scorer

_log = logging.getLogger(__name__)
_DATA = (".jsonl", ".json", ".csv", ".tsv", ".xlsx", ".parquet", ".yaml", ".yml")


def evaluate(
    *sources: RowSource,
    scorer: str | ScoreFunction = "default",
    embedder: object = None,
    min_samples: int = DEFAULT_MIN_SAMPLES,
    max_samples: int = DEFAULT_MAX_SAMPLES,
    target: Literal["f1", "accuracy"] = "f1",
    nli: bool = False,
    model: object = None,
    concurrency: int = 8,
    ablate: bool = False,
    ablate_embedders: Sequence[object] = ablation.EMBEDDERS,
    report: str | os.PathLike[str] | None = None,
    against: Against = "auto",
    reviewer: object = None,
    labels: Paths | None = None,
    calibration: Calibration | str | os.PathLike[str] | None = None,
    min_caught: float | None = None,
    max_flagged: float | None = None,
    columns: Mapping[str, str] | None = None,
    on_progress: OnProgress | None = None,
) -> Evaluation:
    """Compare each of the guard's checks with the baselines, on labelled rows.

    Args:
        sources: Each a file or a list of rows, as `record` writes them, judged on its own.
        scorer, embedder, min_samples, max_samples, against: As the guard has them.
        target: What each method's threshold is chosen for, on 100 rows.
        nli: Also run semantic entropy, which takes seconds a row on a CPU.
        model: Ask this model for p(True) and directly, `concurrency` calls at a time.
        ablate: Also vary the samples, the dimensions and the embedder (to `ablate_embedders`).
        report: Write an HTML page of plots and misses here.
        reviewer: A model, a function or a model's name, to make the reviews and source checks
            that rows lack. By default only stored ones are used, and `False` sets those aside.
        labels: Files of ids and labels, such as the report's page saves. They replace a row's own.
        calibration, min_caught, max_flagged: With any of these, the result's `gate` says what a
            guard with that calibration flags among all the answers, and has `passed` if it catches
            at least that share of the wrong ones and flags at most that share of the right ones.
        columns: Your own name for the column of some roles, such as `{"label": "Verdict"}`.
        on_progress: Called with a description, the rows done and their total.

    Raises:
        SemvolError: A bad option or row, or too few labels. A baseline that cannot run is not an
            error: it is in its section's `not_run`.
    """
    _check(sources, target, concurrency)
    limits = Limits(min_caught, max_flagged)
    gated = any(each is not None for each in (calibration, min_caught, max_flagged))
    given = Labels(labels or ())
    if report is not None:
        _check_report(report, [*sources, *given.paths, calibration])
    if calibration is not None and not isinstance(calibration, Calibration):
        calibration = Calibration.load(calibration)
    if calibration and scorer == "default" and calibration.scorer in SCORER_NAMES:
        scorer = calibration.scorer
    built = Scorer(scorer, embedder)
    rules = guard_rules(built, against, reviewer, calibration, (min_samples, max_samples))
    if gated and rules.threshold is None and built.threshold is None and against != "sources":
        raise ConfigurationError(
            f"The scorer {built.name} has no threshold of its own. Give one with --calibration."
        )
    files = [read_file(source, columns, given) for source in sources]
    given.warn_of_strays()
    if not gated:
        for file in files:  # before any call is paid for
            _require_one(file, [too_few(file.name, kind, file.of(kind)) for kind in file.kinds])
    looks = Looks(rules, reviewer, concurrency, traced=True)
    judged = [_looks(file, looks, calibration, on_progress) for file in files]
    answers = [look for each in judged for look in each if look.row.kind == "answers"]
    gate = limits.applied_to(answers, calibration is not None) if gated else None
    comparison = Contest(
        scorer=built,
        target=target,
        looks=looks,
        nli=nli,
        asker=None if model is None else Asker(model, concurrency, judging.TOP_LOGPROBS),
        # Only a model given by name has its replies cached: two objects may share a name.
        keeps_replies=isinstance(model, str),
        ablate=ablate,
        plots=report is not None,
        others=dict(_other_scorers(scorer, built, ablate_embedders)) if ablate else {},
        tell=on_progress,
    )
    findings = [
        compare_sources(data, each, built, target)
        if data.kind == "sources"
        else comparison.run(data)
        for file, each in zip(files, judged, strict=True)
        for data in _by_check(file, each, needed=not gated)
    ]
    sections = tuple(found.section for found in findings)
    for section in sections:
        if doubt := section.doubt_of_labels():
            _log.warning("%s: %s", section.source, doubt)
    evaluation = Evaluation(sections, built.name, built.version, built.embedder.name, gate)
    if report is not None:
        from semvol_guard.evaluation.report import render

        write_atomically(report, render(evaluation, findings))
    return evaluation


def _check(sources: Sequence[RowSource], target: str, concurrency: int) -> None:
    if not sources:
        raise ConfigurationError("Give at least one file, or a list of rows, to evaluate.")
    if target not in ("f1", "accuracy"):
        raise ConfigurationError(f"target must be 'f1' or 'accuracy', not {target!r}.")
    if type(concurrency) is not int or concurrency < 1:
        raise ConfigurationError(
            f"concurrency must be a whole number above 0, not {concurrency!r}."
        )


def _check_report(report: str | os.PathLike[str], sources: Sequence[object]) -> None:
    """Raise now, and not after the scoring, if the report cannot be made."""
    require("matplotlib", "plot")
    require("jinja2", "plot")
    path = Path(report).expanduser()
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {report}: name a file in a folder that exists.")
    if suffix_of(path) in _DATA or path.resolve() in (
        Path(source).expanduser().resolve()
        for source in sources
        if isinstance(source, str | os.PathLike)
    ):
        raise InputError(f"The report would replace data in {report}. Name it like report.html.")


def _looks(
    file: File, looks: Looks, calibration: Calibration | None, tell: OnProgress | None
) -> list[Look]:
    """What a guard makes of each labelled row."""
    rows, rules, reviewer = file.rows, looks.rules, looks.reviewer_name
    if calibration and calibration.answers:
        rows = [on_scale(rules.scorer, row, rules.max_samples) for row in rows]
    answers = file.of("answers") if reviewer else []
    reviews = rules.reviews and rules.against != "sources"
    calls = {
        "reviews": sum(bool(row.samples) for row in answers if reviews),
        "source checks": sum(map(looks.checks_sources, answers)),
    }
    made = " and ".join(filter(calls.get, calls)).capitalize()
    what = f"{made} of {file.name} by {reviewer}: up to {sum(calls.values()):,} calls."
    each = looks.each(rows, expected=bool(calibration and calibration.reviewed))
    return list(tracked(each, what, len(rows), tell if made else None))


def _by_check(file: File, looks: Sequence[Look], needed: bool) -> list[Labelled]:
    """The rows of each check that has enough labels. If `needed`, raises when no check has."""
    checks: dict[Kind, list[Look]] = {
        "answers": [look for look in looks if look.spans],
        "questions": [look for look in looks if look.row.kind == "questions"],
        "sources": [look for look in looks if look.source_score],
    }
    sets = [
        Labelled(file.name, kind, each, file.unlabelled[each[0].row.kind])
        for kind, each in checks.items()
        if each
    ]
    faults = [too_few(file.name, data.kind, data.rows) for data in sets]
    kept = [data for data, fault in zip(sets, faults, strict=True) if not fault]
    if needed:
        _require_one(file, faults)
        faults += [too_few(file.name, kind, ()) for kind in file.kinds if not file.of(kind)]
        for fault in filter(None, faults):
            _log.warning("%s They are left out.", fault)
        for data in kept:
            data.warn_if_rough()
        answers = (look for look in looks if look.row.kind == "answers")
        if unscored := sum(look.judgement.score is None for look in answers):
            _log.warning("Labelled answers in %s that have no score: %d.", file.name, unscored)
    return kept


def _require_one(file: File, faults: Sequence[str]) -> None:
    if all(faults):
        raise InputError(
            " ".join(faults)
            or f"No labelled row of {file.name} has a score: each is a tool call, or lacks the "
            "samples or the usable source check that a guard would need."
        )


def _other_scorers(
    scorer: str | ScoreFunction, built: Scorer, embedders: Sequence[object]
) -> Iterator[tuple[str, Scorer | str]]:
    for embedder in [embedders] if isinstance(embedders, str) else embedders:
        try:
            other = Scorer(scorer, embedder)
        except ConfigurationError as error:
            yield f"embedder {embedder}", str(error)
        else:
            if other.embedder.name != built.embedder.name:
                yield f"embedder {other.embedder.name}", other
