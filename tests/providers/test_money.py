"""What the guard's calls cost, by model and by purpose."""

import asyncio
import json
import pickle
import threading
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from langchain_anthropic.chat_models import _create_usage_metadata

from semvol_guard import ConfigurationError, Verdict, guard
from semvol_guard.core.messages import Feedback, Prompt, Reply, Turn
from semvol_guard.core.model import FunctionModel
from semvol_guard.core.steps import Ask, Failure
from semvol_guard.providers import prices
from semvol_guard.providers.prices import checked_prices, cost_of
from semvol_guard.providers.usage import InputTokens, billed_tokens
from semvol_guard.routing.ledger import Ledger
from tests.conformance.entries_llamaindex import query_engine
from tests.loopback import clients, openai_api
from tests.loopback.scripts import (
    BIG,
    RIGHT,
    achecked,
    asked,
    await_until,
    checked,
    guesser,
)
from tests.scripts import QUESTION

RATES = {"input": 2.0, "output": 10.0, "cached_input": 0.5, "cache_write": 3.0}
MINI, HAIKU = "gpt-5.4-mini", "claude-haiku-4-5"


def test_cost_is_given_by_model_and_is_unknown_if_one_models_is(server):
    server.reply = guesser()
    own, stronger = clients.openai(server, MINI, temperature=0), clients.anthropic(server, BIG)
    usage = checked(guard(own, escalate_to=stronger, clarify=False))[1].usage
    mini, big = usage.by_model[MINI], usage.by_model[BIG]
    assert mini.cost == pytest.approx((0.75 * mini.input_tokens + 4.5 * mini.output_tokens) / 1e6)
    assert (big.calls, big.cost, usage.cost) == (4, None, None)

    given = {BIG: RATES, MINI: {"input": 0, "output": 0}}
    verdict = checked(guard(own, escalate_to=stronger, clarify=False, prices=given))[1]
    expected = (2 * big.input_tokens + 10 * big.output_tokens) / 1e6
    assert (verdict.usage.cost, verdict.usage.by_model[MINI].cost) == (pytest.approx(expected), 0)
    assert Verdict.from_dict(json.loads(json.dumps(verdict.to_dict()))).usage == verdict.usage
    assert type(verdict.usage.input_tokens) is int


def test_no_calls_cost_nothing(server):
    usage = checked(guard(clients.ollama(server), sample_rate=0))[1].usage
    assert (usage.cost, usage.by_model) == (0, {})


@pytest.mark.parametrize("entry", ["langchain", "llamaindex", "query engine"])
def test_cached_tokens_count_at_their_price(server, monkeypatch, entry):
    plain = openai_api._usage
    details = {"prompt_tokens_details": {"cached_tokens": 4, "cache_write_tokens": 2}}
    monkeypatch.setattr(openai_api, "_usage", lambda request: plain(request) | details)
    server.reply, verdicts = RIGHT, []
    client = clients.openai if entry == "langchain" else clients.openai_like
    model = client(server, "mine", temperature=0)
    options = {"prices": {"mine": RATES}, "on_verdict": verdicts.append, "against": "samples"}
    if entry == "query engine":
        guard(query_engine(model), **options).query(QUESTION)
    else:
        asked(guard(model, **options))
    added = [each.usage for each in server.requests if each.temperature]
    expected = sum(2 * (read - 6) + 0.5 * 4 + 3 * 2 + 10 * written for read, written in added)
    assert verdicts[0].usage.cost == pytest.approx(expected / 1e6) and added


@pytest.mark.parametrize("client", [clients.converse, clients.llama_converse])
def test_so_do_bedrocks(server, client):
    server.reply, server.hidden_tokens = RIGHT, 1000
    model = client(server, temperature=0)
    [name] = asked(guard(model))[1].usage.by_model
    free = {name: {"input": 0, "output": 0, "cached_input": 1}}
    assert asked(guard(model, prices=free))[1].usage.cost == pytest.approx(3 * 1000 / 1e6)


def test_anthropics_reads_and_both_kinds_of_write():
    from anthropic.types import Usage

    lifetimes = {"ephemeral_5m_input_tokens": 200, "ephemeral_1h_input_tokens": 300}
    counts = {"cache_read_input_tokens": 1000, "cache_creation_input_tokens": 500}
    usage = Usage(input_tokens=10, output_tokens=20, cache_creation=lifetimes, **counts)
    expected = (10 * 1 + 1000 * 0.1 + 200 * 1.25 + 300 * 2 + 20 * 5) / 1e6
    for report in ({"usage": usage}, _create_usage_metadata(usage)):
        tokens = pickle.loads(pickle.dumps(billed_tokens(report)))
        assert (tokens, cost_of(HAIKU, tokens)) == ((1510, 20), pytest.approx(expected))


@pytest.mark.parametrize(
    ("name", "same_as"),
    [
        (f"openai/{MINI}", MINI),
        ("models/gemini-2.5-flash", "gemini-2.5-flash"),
        ("anthropic.claude-sonnet-4-20250514-v1:0", "claude-sonnet-4-20250514"),
    ],
)
def test_a_name_is_found_as_each_client_writes_it(name, same_as):
    assert cost_of(name, (1000, 100)) == pytest.approx(cost_of(same_as, (1000, 100)), rel=0.11)
    assert cost_of(name, (1000, 100)) > 0


@pytest.mark.parametrize("name", ["", "llama3.2", "deepseek-r1:8b", "acme/gpt-4o", "<lambda>"])
def test_an_unknown_model_has_no_cost(name):
    assert cost_of(name, (1000, 100)) is None


@given(*[st.integers(0, 150_000)] * 4, st.integers(1, 9))
def test_several_calls_cost_what_each_does(count, read, write, hourly, calls):
    each, model = InputTokens.of(count, read, write, hourly), "claude-sonnet-4-5"
    together = cost_of(model, (sum([each] * calls), 7 * calls), calls=calls)
    assert together == pytest.approx(calls * cost_of(model, (each, 7)))


def test_spending_adds_up_to_the_usage():
    model, ledger = FunctionModel(str), Ledger(None, {"str": RATES})
    for purpose, result in [
        ("sample", [Reply("Ada", tokens=(100, 10), calls=2)]),
        ("sample", Failure(RuntimeError("lost"))),
        ("sources", [Reply("Ada", tokens=(300, 30))]),
        ("review", Failure(limit="timeout")),
    ]:
        ledger.settle(Ask(purpose, model, Prompt.of(QUESTION), None, sent=True), 0, result)
    spent, usage = ledger.spending(), ledger.usage()
    assert [(each.purpose, each.calls) for each in spent] == [
        ("sample", 3),
        ("sources", 1),
        ("review", 1),
    ]
    for name, total in {
        "calls": 5,
        "input_tokens": 400,
        "output_tokens": 40,
        "cost": 0.0012,
    }.items():
        assert (
            sum(getattr(each, name) for each in spent)
            == getattr(usage, name)
            == pytest.approx(total)
        )


def test_a_source_check_and_a_revision_are_priced_by_what_they_send():
    passage = "The depot opened in spring. " * 400
    prompt = Prompt((Turn("user", QUESTION, documents=(passage,)),), native=object())
    first, ledger = Reply("word " * 800, tokens=(2800, 900)), Ledger(100_000)
    ledger.answered(prompt, first)
    assert 2600 + 300 < ledger.price(Prompt.of(passage), 1, "sources") < 3000 + 300
    again = replace(prompt, feedback=Feedback(first, "Think again."))
    assert 2800 + 700 + 900 < ledger.price(again, 1, "revise") < 2800 + 1300 + 900


async def test_the_table_is_never_loaded_in_the_event_loop_nor_for_ones_own_prices(
    server, monkeypatch
):
    loaded_in = []

    def imported(source, load=prices._imported):
        loaded_in.append(threading.current_thread())
        release.wait(30)
        return load(source)

    release = threading.Event()
    monkeypatch.setattr(prices, "_table", prices.Loader(imported))
    monkeypatch.setattr(prices, "_tried", threading.Event())
    server.reply, model = RIGHT, clients.openai(server, MINI, temperature=0)
    assert (await achecked(guard(model, prices={MINI: RATES})))[1].usage.cost > 0
    assert loaded_in == []

    request = asyncio.create_task(achecked(guard(model)))
    await await_until(lambda: loaded_in)
    await asyncio.sleep(0.2)
    assert not request.done() and threading.current_thread() not in loaded_in
    release.set()
    assert (await request)[1].usage.cost > 0


@pytest.mark.parametrize(
    ("value", "problem"),
    [
        ([("m", 1)], "must be a mapping, not list"),
        ({"input": 0.4, "output": 1.6}, r"prices\['input'\] must be a mapping"),
        ({1: RATES}, "names of models"),
        ({"m": {"input": 1}}, "lacks 'output'"),
        ({"m": {**RATES, "cached": 1}}, "'cached', which is none of"),
        *(({"m": {**RATES, "input": bad}}, "from 0 up") for bad in ("1", -1, True, float("nan"))),
    ],
)
def test_wrong_prices_are_named(value, problem):
    with pytest.raises(ConfigurationError, match=problem):
        checked_prices(value)


def test_right_prices_are_copied():
    value = {"m": {"input": 1, "output": 0}}
    assert (checked_prices(value), checked_prices(None)) == (value, None)
    assert checked_prices(value)["m"] is not value["m"]
