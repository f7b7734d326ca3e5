"""A guard's judgement of recorded samples, with no review."""

from semvol_guard.judging.case import Case, Rules
from semvol_guard.judging.evidence import Sample
from semvol_guard.judging.stored_evidence import StoredEvidence


def replay(scorer, answer, samples, question=None, threshold=None, min_samples=3, max_samples=20):
    rules = Rules(
        scorer,
        "samples",
        threshold,
        min_samples=min_samples,
        max_samples=max_samples,
        reviews=False,
    )
    return StoredEvidence([*map(Sample, samples)]).judged(rules, Case(answer, question)).score


def trace(scorer, answer, samples, question, min_samples, max_samples):
    rules = Rules(scorer, min_samples=min_samples, max_samples=max_samples)
    return StoredEvidence([*map(Sample, samples)]).spans(rules, Case(answer, question))
