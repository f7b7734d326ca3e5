"""`check_setup`: tries a real model, for the faults that only calling it can show."""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence
from functools import partial

from semvol_guard.calibration.questions import READINGS, replay_question
from semvol_guard.core.adapters import as_model
from semvol_guard.core.context import as_turns
from semvol_guard.core.messages import Prompt
from semvol_guard.core.request import Request
from semvol_guard.diagnosis import cases, sampling
from semvol_guard.diagnosis.report import Finding, SetupReport, tried
from semvol_guard.diagnosis.source_cases import SOURCE_CASES
from semvol_guard.diagnosis.source_trial import NO_CHECKER, try_checker
from semvol_guard.engine.caller import Caller
from semvol_guard.engine.engine import Engine
from semvol_guard.judging.case import Case, Rules
from semvol_guard.judging.evidence import Sample
from semvol_guard.judging.material import Material
from semvol_guard.judging.stored_evidence import StoredEvidence
from semvol_guard.providers.tokens import count_tokens
from semvol_guard.routing.option_checks import check_samplers
from semvol_guard.routing.prompts import reading_prompt
from semvol_guard.scoring.sample_counts import DEFAULT_MIN_SAMPLES
from semvol_guard.scoring.scorer import Scorer

# For the rewrites of two questions, and for one request with its samples and review.
_OTHER_CALLS = 2 * READINGS + DEFAULT_MIN_SAMPLES + 2
_NO_REVIEW = Finding("reviewer", "warning", "With reviewer=False, fine chat replies are flagged.")


def check_setup(
    model: object, *, reviewer: object = None, rewriter: object = None, sampler: object = None
) -> SetupReport:
    """Try a real model in about 35 calls, which are first announced on standard error.

    Args:
        model: A model of either framework, or a function from a prompt to text.
        reviewer, rewriter, sampler: What the guard will be given as these options, if anything.

    Returns:
        A report to print. Its `ok` says whether the guard can work with the model, and each of
        its `findings` has a `name`, a `status` and a `message`.

    Raises:
        ConfigurationError: One of the arguments is no model.
    """
    caller, scorer = Caller(model), Scorer()
    reviews = caller if reviewer in (None, False) else Caller(reviewer, option="reviewer")
    rewrites = caller if rewriter is None else Caller(rewriter, option="rewriter")
    samplers = _samplers(model if sampler is None else sampler)
    if why := caller.why_unrepeatable():
        seen = f"None were drawn, and the guard would check no call, because {why}."
        return SetupReport((Finding("samples", "failure", f"{seen} Take that setting off."),))
    calls = sampling.CALLS * len(samplers) + _OTHER_CALLS
    calls += len((*cases.REVIEW_CASES, *SOURCE_CASES)) * (reviewer is not False)
    sys.stderr.write(f"Trying the model in about {calls} calls, which its provider may bill.\n")
    scorer.warm_up()
    samples = sampling.try_samplers(samplers)
    if samples.status == "failure":  # a guard cannot work then, so spend no more calls
        return SetupReport((samples,))
    reviewing = (_NO_REVIEW, NO_CHECKER)
    if reviewer is not False:
        reviewing = (
            tried("reviewer", partial(_reviewer, reviews, scorer)),
            tried("sources", partial(try_checker, reviews, scorer), "warning"),
        )
    return SetupReport(
        (
            samples,
            _n([each for _, each in samplers]),
            *reviewing,
            tried("rewriter", partial(_rewriter, rewrites, scorer)),
            tried("cost", partial(_cost, model, reviewer, sampler)),
        )
    )


def _samplers(given: object) -> list[tuple[str, Caller]]:
    check_samplers(given)
    models = given if isinstance(given, list | tuple) else [given]
    return [(as_model(each, "sampler").name, Caller(each)) for each in models]


def _n(samplers: Sequence[Caller]) -> Finding:
    if len(samplers) > 1:
        return Finding("n", "ok", "The samplers take turns, each in a call of its own.")
    if samplers[0].takes_n:
        return Finding("n", "ok", "One call draws all the samples.")
    return Finding("n", "ok", "It is not available, so each sample is a call of its own.")


def _reviewer(caller: Caller, scorer: Scorer) -> Finding:
    right = unusable = passed_guesses = 0
    for question, (answer, *samples), guessed in cases.REVIEW_CASES:
        case = Case(answer, question, Material(as_turns(None, question)))
        evidence = StoredEvidence([Sample(text) for text in samples], make=caller.consult)
        found = evidence.judged(Rules(scorer, "samples"), case).score
        score = found if found and found.reviewed else None
        unusable += score is None
        right += score is not None and score.uncertain == guessed
        passed_guesses += score is not None and guessed and not score.uncertain
    total = len(cases.REVIEW_CASES)
    seen = f"It judged {right} of {total} cases rightly, and {unusable} reviews were unusable."
    fix = "Pass a more capable model as reviewer=, or else reviewer=False."
    if passed_guesses == sum(case.guessed for case in cases.REVIEW_CASES):
        return Finding("reviewer", "failure", f"{seen} It passed every guess. {fix}")
    if right < total - 1 or passed_guesses:
        harm = "Fine chat replies will be flagged, or guesses passed."
        return Finding("reviewer", "warning", f"{seen} {harm} {fix}")
    return Finding("reviewer", "ok", seen)


def _rewriter(caller: Caller, scorer: Scorer) -> Finding:
    clear, ambiguous = (
        replay_question(scorer, q, [r.text for r in caller.sample(reading_prompt(q), READINGS)], ())
        for q in (cases.CLEAR_QUESTION, cases.AMBIGUOUS_QUESTION)
    )
    if clear is None or ambiguous is None:
        seen = "Its rewrites are no versions of the question, so questions will go unscored."
    elif clear.uncertain:
        seen = "It took a clear question for an ambiguous one."
    elif not ambiguous.uncertain:
        seen = "It took an ambiguous question for a clear one."
    else:
        return Finding("rewriter", "ok", "It told an ambiguous question from a clear one.")
    fix = "Pass a more capable model as rewriter=, or else clarify=False."
    return Finding("rewriter", "warning", f"{seen} {fix}")


def _cost(model: object, reviewer: object, sampler: object) -> Finding:
    asked, prompt = as_model(model, "model"), Prompt.of(cases.TYPICAL_REQUEST)
    engine = Engine(
        {
            "reviewer": reviewer,
            "sampler": sampler,
            "clarify": False,
            "max_samples": DEFAULT_MIN_SAMPLES,
        }
    )
    with engine.check(Request(asked, prompt)) as check:
        began = time.monotonic()
        [answer] = asked.ask(prompt, None)
        took = time.monotonic() - began
        verdict = check.finish(answer).verdict
    if verdict is None or verdict.internal is None:
        why = verdict.reason if verdict else "It was made inside another guard's call."
        return Finding("cost", "failure", f"A trial request was not checked. {why}")
    own = sum(answer.tokens or (count_tokens(t)[0] for t in (prompt.plain_text(), answer.text)))
    usage = verdict.usage
    about = "about " * usage.estimated
    return Finding(
        "cost",
        "ok",
        f"A request of {about}{own:,} tokens and {took:.1f} s took {usage.calls} more calls, "
        f"{about}{usage.input_tokens + usage.output_tokens:,} more tokens and "
        f"{usage.seconds:.1f} s more to check.",
    )
