"""After a closing assistant turn, whatever is served can be joined to that turn."""

import itertools
import json

import pytest

from semvol_guard import UncertainAnswer, guard
from semvol_guard.routing.wording import ABSTENTION
from tests.loopback.clients import (
    anthropic,
    completions,
    converse,
    llama_converse,
    llama_gemini,
    openai,
    openai_like,
)
from tests.loopback.scripts import BIG, RIGHT, answering, asked, guesser, is_review, is_rewrite
from tests.loopback.server import Fault
from tests.scripts import ACTORS, AMBIGUOUS, FIRST, PASSAGE, QUESTION, READINGS

PREFILL = "The founder is"
PREFILLED = [("user", QUESTION), ("assistant", PREFILL)]


def continuing(obeys=True):
    """Goes on from a prefill where the provider would, and else begins as it is told to."""
    guess = guesser(" {}.".format)

    def reply(request):
        continues = request.turns[-1] == PREFILLED[-1] and request.protocol != "chat"
        if continues or request.model != BIG:
            return guess(request)
        return (PREFILL if obeys and PREFILL in request.question else "It was") + guess(request)

    return reply


@pytest.mark.parametrize("own", [anthropic, llama_converse])
@pytest.mark.parametrize(
    "other", [anthropic, converse, openai, completions, openai_like, llama_gemini]
)
def test_a_remedy_continues_the_prefill(server, own, other):
    server.reply = continuing()
    model = guard(own(server, temperature=0), escalate_to=other(server, BIG), clarify=False)
    output, verdict = asked(model, *PREFILLED)
    assert (output, verdict.route) == (f" {RIGHT}.", "escalate")
    assert all(len(each.turns) == 1 for each in filter(is_review, server.requests))


def test_a_reply_that_does_not_continue_the_prefill_is_not_served(server):
    server.reply = continuing(obeys=False)
    model = guard(anthropic(server, temperature=0), escalate_to=openai(server, BIG), clarify=False)
    output, verdict = asked(model, *PREFILLED)
    assert (output, verdict.route) == (f" {FIRST}.", "flag")


def test_retrieval_keeps_the_prefill_last(server):
    server.reply = continuing()
    model = guard(anthropic(server, temperature=0), retriever=lambda _: [PASSAGE], clarify=False)
    assert asked(model, *PREFILLED)[0] == f" {RIGHT}."
    assert {each.turns[-1] for each in answering(server)} == {PREFILLED[-1]}


def test_a_closing_assistant_turn_is_no_prefill_for_openai(server):
    server.reply = guesser()
    model = guard(openai(server, temperature=0), escalate_to=openai(server, BIG), clarify=False)
    assert asked(model, *PREFILLED)[0] == RIGHT


@pytest.mark.parametrize("other", [anthropic, converse])
def test_a_model_that_rejects_a_prefill_is_told_how_to_begin(server, other):
    refusal = Fault(400, "This model does not support assistant message prefill.")
    server.reply = continuing()
    server.fault = lambda r: refusal if r.model == BIG and r.turns[-1] == PREFILLED[-1] else None
    model = guard(anthropic(server, temperature=0), escalate_to=other(server, BIG), clarify=False)
    for _ in range(2):
        server.requests.clear()
        output, verdict = asked(model, *PREFILLED)
        assert (output, verdict.route, verdict.errors) == (f" {RIGHT}.", "escalate", ())
    assert {each.status for each in server.requests} == {200}


@pytest.mark.parametrize("own", [anthropic, llama_converse])
@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize(
    ("choice", "whole"),
    [
        ("abstain", f"{PREFILL}…\n\n{ABSTENTION}"),
        ("caveat", f"{PREFILL} {FIRST}.\n\nI am not sure about"),
        (lambda _: "A colleague will reply.", f"{PREFILL}…\n\nA colleague will reply."),
        (lambda _: f"{PREFILL} {RIGHT}.", f"{PREFILL} {RIGHT}."),
    ],
)
def test_the_guards_words_can_be_joined_to_the_prefill(server, own, stream, choice, whole):
    server.reply = continuing()
    model = guard(own(server, temperature=0), on_uncertain=choice, clarify=False)
    assert (PREFILL + asked(model, *PREFILLED, stream=stream)[0]).startswith(whole)


@pytest.mark.parametrize(("prefill", "joint"), [("It was", "…\n\n"), ("Answer:", "\n\n")])
def test_a_clarifying_question_stands_apart_from_the_prefill(server, prefill, joint):
    guess, readings, actors = continuing(), itertools.cycle(READINGS), list(ACTORS.values())

    def reply(request):
        known = (name for each, name in zip(READINGS, actors, strict=True) if each in request.text)
        return next(readings) if is_rewrite(request) else next(known, None) or guess(request)

    server.reply = reply
    model = guard(anthropic(server, temperature=0))
    output, verdict = asked(model, ("user", AMBIGUOUS), ("assistant", prefill))
    assert verdict.route == "clarify"
    assert output.startswith(f"{joint}Which of these do you mean?")


def test_words_after_a_shown_answer_do_not_break_it_off(server):
    server.reply = continuing()
    model = guard(anthropic(server, temperature=0), stream="amend", on_uncertain="abstain")
    output, _ = asked(model, *PREFILLED, stream=True)
    assert output == f" {FIRST}.\n\nCorrection: {ABSTENTION}"


def test_a_prefilled_structure_is_completed_or_raises(server):
    server.reply = guesser('"name": "{}"}}'.format)
    begun, own = [("user", QUESTION), ("assistant", "{")], anthropic(server, temperature=0)
    output, _ = asked(guard(own, on_uncertain=lambda _: {"name": RIGHT}), *begun)
    assert json.loads("{" + output) == {"name": RIGHT}
    for choice in ("abstain", lambda _: "A colleague will reply."):
        with pytest.raises(UncertainAnswer):
            asked(guard(own, on_uncertain=choice), *begun)
