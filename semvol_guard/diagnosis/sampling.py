"""Tries the models that draw a guard's samples, to see whether those vary."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from semvol_guard.diagnosis import cases
from semvol_guard.diagnosis.report import Finding, tried
from semvol_guard.engine.caller import Caller
from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.sample_counts import DEFAULT_MIN_SAMPLES

_REQUESTS = (*cases.OPEN_REQUESTS, cases.OPEN_REQUESTS[0])
CALLS = len(_REQUESTS) * DEFAULT_MIN_SAMPLES
"""The most calls that the trial of one sampler makes."""


def try_samplers(samplers: Sequence[tuple[str, Caller]]) -> Finding:
    """One finding for all the samplers. It is a failure only if every one of them fails."""
    found = [(name, tried("samples", partial(try_sampler, each))) for name, each in samplers]
    if len(found) == 1:
        return found[0][1]
    message = " ".join(f"{name}: {each.message}" for name, each in found)
    statuses = {each.status for _, each in found}
    if statuses in ({"ok"}, {"failure"}):
        return Finding("samples", statuses.pop(), message)
    return Finding("samples", "warning", f"{message} The others replace a sampler that fails.")


def try_sampler(caller: Caller) -> Finding:
    """A finding on whether one model's samples vary."""
    if why := caller.why_unrepeatable():
        return Finding("samples", "failure", f"None were drawn, because {why}.")
    first, other, again = (
        [without_thinking(reply.text) for reply in caller.sample(request, DEFAULT_MIN_SAMPLES)]
        for request in _REQUESTS
    )
    if not any((*first, *other)):
        return Finding(
            "samples", "failure", "They are empty. Raise the model's limit on output tokens."
        )
    if all(len(set(draw)) == 1 for draw in (first, other, again)):
        return Finding(
            "samples",
            "failure",
            "They are all the same, so every answer would look confident. Remove the fixed seed "
            "or greedy decoding from the server, turn off any caching gateway, or pass as "
            "sampler= a model that does sample. A function must take a `temperature`, or sample "
            "by itself.",
        )
    if sorted(first) == sorted(again):
        return Finding(
            "samples",
            "warning",
            "They vary, but a repeated request got the very same ones, so the server has a fixed "
            "seed or a cache. Remove it: samples that are drawn one at a time would not vary.",
        )
    return Finding("samples", "ok", "They vary.")
