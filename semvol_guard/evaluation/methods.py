"""The methods that `evaluate` compares: each gives every row a score and a cost."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

from semvol_guard._errors import SemvolError
from semvol_guard.calibration.questions import READINGS, trace_question
from semvol_guard.calibration.replays import Replays, Stretch, fixed_span
from semvol_guard.calibration.thresholds import ANY_SCALE, Scale
from semvol_guard.core.progress import OnProgress, tracked
from semvol_guard.evaluation import judging
from semvol_guard.evaluation.looks import Look
from semvol_guard.files.rows import Row
from semvol_guard.files.values import is_blank
from semvol_guard.recording.asking import Asker
from semvol_guard.recording.memo import Memo
from semvol_guard.scoring.answers.baselines import lexical_similarity, semantic_entropy
from semvol_guard.scoring.answers.entailment import NLI_MODEL
from semvol_guard.scoring.scorer import PAPER_ANSWER_DIMS, PAPER_QUESTION_DIMS, Scorer
from semvol_guard.scoring.volume import semantic_volume

FLAG_EVERYTHING = "flag everything"
_SIGNS = str.maketrans(",−", ".-")  # as some spreadsheets write numbers

Measure = Callable[[Row], list[Stretch]]


class NotRun(SemvolError):
    """Raised when a baseline cannot run. The message says why."""


@dataclass(frozen=True)
class Method:
    """A method's outcomes. With no `threshold` of its own, one is chosen on its `scale`."""

    name: str
    outcomes: Replays
    threshold: float | None = None
    scale: Scale = ANY_SCALE


def drawn(row: Row) -> tuple[str, ...]:
    """The samples of an answer, or the rewrites of a question."""
    return row.samples or row.rewrites


def own_score(scorer: Scorer, row: Row, n: int | None = None) -> float:
    """The scorer's value on the first `n` samples or rewrites."""
    if row.kind == "answers":
        compared = scorer.compare(row.answer, row.samples[:n], row.question or None, row.fields)
        return scorer.unreviewed(compared).value
    return scorer.readings(row.question, row.rewrites[:n], row.rewrite_answers[:n] or None).value


def paper_score(scorer: Scorer, row: Row, n: int | None = None, dims: int | None = None) -> float:
    """The paper's volume of the first `n` texts, on `dims` axes or the paper's own number."""
    usual = PAPER_ANSWER_DIMS if row.kind == "answers" else PAPER_QUESTION_DIMS
    return semantic_volume(scorer.embedder.embed(drawn(row)[:n]), dims or usual)


def guard_outcomes(scorer: Scorer, look: Look, max_samples: int) -> list[Stretch]:
    """What a guard with no review would make of a row, drawing no more than it does in service."""
    row = look.row
    if row.kind == "answers":
        return list(look.local_spans)
    spans = trace_question(scorer, row.question, row.rewrites, row.rewrite_answers, max_samples)
    # The guard never asks about a question that it cannot score.
    return spans or fixed_span(0.0, min(READINGS, len(row.rewrites)))


def with_all(score: Callable[[Row], float]) -> Measure:
    """A measure that uses all of a row's samples."""
    return lambda row: fixed_span(score(row), len(drawn(row)))


def lexical(row: Row) -> float:
    """The lexical baseline. For a question, the rewrites stand in for samples."""
    return lexical_similarity(row.answer if row.samples else row.question, drawn(row))


def trivial(rows: Sequence[Row]) -> Iterator[Method]:
    """The two baselines that any method must beat."""
    if rows[0].kind == "answers":
        yield Method("answer length", Replays.fixed([len(row.answer) for row in rows]))
    else:
        yield Method("question shortness", Replays.fixed([-len(row.question) for row in rows]))
    yield Method(FLAG_EVERYTHING, Replays.fixed([1.0] * len(rows)), threshold=0.0)


def recorded(rows: Sequence[Row], name: str, sign: int) -> Replays:
    """A baseline from the number that `record` stored as `name`. `sign` makes it a doubt."""
    values = [_number(row, name) for row in rows]
    known = [sign * value for value in values if value is not None]
    if len(known) < 0.9 * len(rows):
        which = f"{len(rows) - len(known):,} rows have no" if known else "no row has"
        raise NotRun(f"{which} '{name}', which `record` takes from a model that gives it")
    # An empty answer has no tokens, and counts as the least certain.
    worst = max(known)
    return Replays.fixed([worst if value is None else sign * value for value in values])


def _number(row: Row, name: str) -> float | None:
    value = row.extra.get(name)
    written = unicodedata.normalize("NFKC", str(value)).translate(_SIGNS)
    try:
        number = math.nan if is_blank(value) else float(written)
    except ValueError:
        raise NotRun(f"{row.where}: the field '{name}' is not a number") from None
    return number if math.isfinite(number) else None


def entropy(rows: Sequence[Row], nli: bool, memo: Memo, tell: OnProgress | None) -> Replays:
    """The semantic entropy baseline. It is slow, so it raises `NotRun` unless `nli` is set."""
    if not nli:
        raise NotRun("needs --nli, which runs a 1.6 GB model for seconds a row on a CPU")

    def measure(row: Row) -> list[Stretch]:
        texts = (
            (row.answer, row.samples, row.question) if row.samples else (row.question, drawn(row))
        )
        [value] = memo.get(["entropy", NLI_MODEL, texts], lambda: [semantic_entropy(*texts)])
        return fixed_span(value, len(drawn(row)))

    what = f"Semantic entropy of {len(rows):,} rows, with {NLI_MODEL}."
    return Replays.of([measure(row) for row in tracked(rows, what, len(rows), tell)])


def judged(
    rows: Sequence[Row], asker: Asker | None, directly: bool, memo: Memo, tell: OnProgress | None
) -> Replays:
    """The model's own opinion of each row: its yes or no, or its p(True)."""
    if asker is None:
        raise NotRun("needs --model, the model to ask")
    if unasked := next((row for row in rows if not row.question), None):
        raise NotRun(f"{unasked.where} has no 'question' to show the model")
    word, ask = judging.truth_prompt, judging.p_false
    what = f"p(True) from {asker.name}: {len(rows):,} calls, or {judging.VOTES} replies a row "
    what += "if it gives no log-probabilities."
    if directly:
        word, ask = judging.direct_prompt, judging.says_no
        what = f"Asking {asker.name} directly: {len(rows):,} calls."
    spans: dict[int, list[Stretch]] = {}

    def work(at: int) -> None:
        prompt = word(rows[at])
        value, replies = memo.get([asker.name, prompt], lambda: ask(asker, prompt))
        spans[at] = fixed_span(value, int(replies))

    with closing(asker.each(work, range(len(rows)))) as outcomes:
        for at, error in tracked(outcomes, what, len(rows), tell):
            if error:
                raise NotRun(f"the call for {rows[at].where} failed: {error}") from error
    return Replays.of([spans[at] for at in range(len(rows))])
