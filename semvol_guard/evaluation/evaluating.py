"""`evaluate`: how well the scorer and the baselines find wrong answers and ambiguous questions."""

from __future__ import annotations

import logging
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

from semvol_guard._errors import ConfigurationError, InputError, require
from semvol_guard.calibration.atomic import write_atomically
from semvol_guard.core.progress import OnProgress
from semvol_guard.evaluation import ablation, judging
from semvol_guard.evaluation.comparing import Comparison, Labelled
from semvol_guard.evaluation.looks import Looks
from semvol_guard.evaluation.methods import drawn
from semvol_guard.evaluation.results import Evaluation
from semvol_guard.files.rows import Row, Source, read_rows
from semvol_guard.files.unpacking import source_name, suffix_of
from semvol_guard.judging.case import Rules
from semvol_guard.recording.asking import Asker
from semvol_guard.scoring.sample_counts import (
    DEFAULT_MAX_SAMPLES,
    DEFAULT_MIN_SAMPLES,
    check_sample_counts,
)
from semvol_guard.scoring.scorer import Meter, Scorer

_log = logging.getLogger(__name__)
_DATA = (".jsonl", ".json", ".csv", ".tsv", ".xlsx", ".parquet", ".yaml", ".yml")
_FEWEST_ROWS = 10
_FEWEST_OF_A_LABEL = 2
_ENOUGH_OF_A_LABEL = 20


def evaluate(
    *sources: Source,
    scorer: str | Scorer = "default",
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
    reviewer: object = None,
    columns: Mapping[str, str] | None = None,
    on_progress: OnProgress | None = None,
) -> Evaluation:
    """Compare a scorer with the paper's and with the baselines, on labelled rows.

    Args:
        sources: Each a file or a list of rows, as `record` writes them, judged on its own.
        scorer, embedder, min_samples, max_samples: As the guard has them.
        target: What each method's threshold is chosen for, on 100 rows.
        nli: Also run semantic entropy, which takes seconds a row on a CPU.
        model: Ask this model for p(True) and directly, `concurrency` calls at a time.
        ablate: Also vary the samples, the dimensions and the embedder (to `ablate_embedders`).
        report: Write an HTML page of plots and misses here.
        reviewer: A model, a function or a model's name, to make the reviews that rows lack. By
            default only stored reviews are used, and `False` sets those aside too.
        columns: Your own name for the column of some roles, such as `{"label": "Verdict"}`.
        on_progress: Called with a description, the rows done and their total.

    Raises:
        SemvolError: A bad option or row, or too few labels. A baseline that cannot run is not an
            error: it is in its section's `not_run`.
    """
    _check(sources, target, min_samples, max_samples, concurrency)
    meter = Meter(scorer, embedder)
    if report is not None:
        _check_report(report, sources)
    sets = [data for source in sources for data in _labelled(source, columns)]
    comparison = Comparison(
        meter=meter,
        min_samples=min_samples,
        max_samples=max_samples,
        target=target,
        looks=Looks(
            Rules(meter, "samples", min_samples=min_samples, max_samples=max_samples),
            reviewer,
            concurrency,
            traced=True,
        ),
        nli=nli,
        asker=None if model is None else Asker(model, concurrency, judging.TOP_LOGPROBS),
        # Two objects may differ and have one name, so only a name says whose replies they are.
        keeps_replies=isinstance(model, str),
        ablate=ablate,
        plots=report is not None,
        others=dict(_other_meters(scorer, meter, ablate_embedders)) if ablate else {},
        tell=on_progress,
    )
    findings = [comparison.run(data) for data in sets]
    sections = tuple(found.section for found in findings)
    for section in sections:
        if doubt := section.doubt_of_labels():
            _log.warning("%s: %s", section.source, doubt)
    evaluation = Evaluation(sections, meter.name, meter.version, meter.embedder.name)
    if report is not None:
        from semvol_guard.evaluation.report import render

        write_atomically(report, render(evaluation, findings))
    return evaluation


def _check(sources: Sequence[Source], target: str, least: int, most: int, concurrency: int) -> None:
    if not sources:
        raise ConfigurationError("Give at least one file, or a list of rows, to evaluate.")
    if target not in ("f1", "accuracy"):
        raise ConfigurationError(f"target must be 'f1' or 'accuracy', not {target!r}.")
    check_sample_counts(least, most)
    if type(concurrency) is not int or concurrency < 1:
        raise ConfigurationError(
            f"concurrency must be a whole number above 0, not {concurrency!r}."
        )


def _check_report(report: str | os.PathLike[str], sources: Sequence[Source]) -> None:
    """Find out now, and not after the scoring, that the report cannot be made."""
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


def _labelled(source: Source, columns: Mapping[str, str] | None) -> list[Labelled]:
    """The source's answers and its questions, if each has labels enough."""
    name = source_name(source) if isinstance(source, str | os.PathLike) else "the given rows"
    kinds: dict[str, list[Row]] = {}
    unlabelled: Counter[str] = Counter()
    for row in read_rows(source, columns):
        kept = kinds.setdefault(row.kind, [])
        if row.label is None:
            unlabelled[row.kind] += 1
        else:
            kept.append(row)
    faults = {kind: _fault(name, kind, rows) for kind, rows in sorted(kinds.items())}
    if all(faults.values()):
        raise InputError(" ".join(faults.values()))
    for fault in filter(None, faults.values()):
        _log.warning("%s They are left out.", fault)
    # A recording's order is that in which calls ended. It must not change the split.
    return [
        Labelled(name, sorted(kinds[kind], key=_content), unlabelled[kind])
        for kind, fault in faults.items()
        if not fault
    ]


def _content(row: Row) -> tuple[object, ...]:
    return row.question, row.answer, row.samples, row.rewrites, row.label


def _fault(name: str, kind: str, rows: Sequence[Row]) -> str:
    """Why the rows cannot be evaluated, or nothing."""
    bad = "wrong" if kind == "answers" else "ambiguous"
    ones = sum(row.label == 1 for row in rows)
    rarer = min(ones, len(rows) - ones)
    counts = f"Of the {kind} in {name}, {ones} have label 1 ({bad}) and {len(rows) - ones} label 0"
    if not rows:
        return (
            f"The {kind} in {name} have no labels. Add a 'label' (1 for {bad}, otherwise 0), name "
            "yours with --column label=NAME, or record questions that have references or an "
            "'ambiguous' field."
        )
    if len(rows) < _FEWEST_ROWS or rarer < _FEWEST_OF_A_LABEL:
        return (
            f"{counts}. Evaluating needs {_FEWEST_ROWS} labelled rows with {_FEWEST_OF_A_LABEL} "
            "of each label, and a few hundred to be reliable."
        )
    if len({len(drawn(row)) for row in rows}) > 1:
        _log.warning(
            "The %s in %s differ in their number of samples. The paper's scale depends on it, so "
            "its figures are not a fair comparison.",
            kind,
            name,
        )
    if rarer < _ENOUGH_OF_A_LABEL:
        _log.warning("%s, so the figures are rough. Label more rows.", counts)
    return ""


def _other_meters(
    scorer: str | Scorer, meter: Meter, embedders: Sequence[object]
) -> Iterator[tuple[str, Meter | str]]:
    for embedder in [embedders] if isinstance(embedders, str) else embedders:
        try:
            other = Meter(scorer, embedder)
        except ConfigurationError as error:
            yield f"embedder {embedder}", str(error)
        else:
            if other.embedder.name != meter.embedder.name:
                yield f"embedder {other.embedder.name}", other
