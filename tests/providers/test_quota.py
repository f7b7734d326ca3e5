"""The guard spends only the quota that the application leaves over."""

import inspect
import types

import pytest
from hypothesis import given
from hypothesis import strategies as st

from semvol_guard import flush, guard, watch
from semvol_guard.providers.quotas import account, load
from semvol_guard.providers.quotas.account import Quota
from semvol_guard.providers.quotas.headers import LimitHeaders, readings
from semvol_guard.providers.quotas.load import Load
from tests.judging.shop import CLEAR
from tests.loopback.clients import MINI, anthropic, openai, openai_like
from tests.loopback.limited_server import LimitedServer
from tests.loopback.scripts import BIG, RIGHT, guesser, is_review, is_source_check, samples
from tests.loopback.server import Fault
from tests.scripts import QUESTION

QUOTA = 160_000
OWN = {"temperature": 0, "max_retries": 0}
FORMS = ["call", "async call", "stream", "async stream"]
TOOL = {"name": "refund", "parameters": {"type": "object", "properties": {}}}


class Clock:
    now = 1000.0

    def __call__(self):
        return self.now


@pytest.fixture
def clock(monkeypatch):
    """The time of the guard's quotas and of the server's, which only a test moves on."""
    clock = Clock()
    monkeypatch.setattr(load, "time", types.SimpleNamespace(monotonic=clock))
    yield clock
    account._quotas.clear()


@pytest.fixture
def limited(clock):
    with LimitedServer(QUOTA, RIGHT, clock=clock) as running:
        yield running
    assert running.rejections == []


def guarded(model, **options):
    return guard(model, against="samples", **options)


def prompt_of(tokens):
    return "harbour " * (tokens // 2 - 4) + QUESTION


async def verdict_of(model, prompt=QUESTION, form="call"):
    names = ["invoke", "ainvoke", "stream", "astream"]
    if not hasattr(model, "invoke"):
        names = ["complete", "acomplete", "stream_complete", "astream_complete"]
    with watch() as verdicts:
        result = getattr(model, names[FORMS.index(form)])(prompt)
        result = await result if inspect.iscoroutine(result) else result
        if "stream" in form:
            _ = [each async for each in result] if "async" in form else list(result)
    return verdicts[0]


def own_statuses(server):
    return {each.status for each in server.requests if each.pinned}


def added_tokens(server):
    return sum(sum(each.usage) for each in server.requests if not each.pinned)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("client", [openai, anthropic, openai_like])
async def test_samples_of_a_large_prompt_wait_until_it_is_accepted(limited, client, form):
    limited.per_minute = limited.level = 15_000
    beside, charge = [], limited.fault
    limited.fault = lambda request: beside.append(len(limited.in_flight)) or charge(request)
    limited.delay = 0.03
    model = guarded(client(limited, **OWN), stream="amend")
    verdict = await verdict_of(model, prompt_of(10_000), form)
    assert (limited.requests[0].pinned, own_statuses(limited), beside[:2]) == (True, {200}, [1, 1])
    assert (verdict.confident, verdict.uncertainty) == (False, "unknown")


@pytest.mark.parametrize(
    ("client", "forms"),
    [(openai, FORMS[:2]), (anthropic, FORMS[2:]), (openai_like, FORMS)],
    ids=["openai", "anthropic", "llamaindex"],
)
async def test_a_busy_application_is_never_refused_where_there_are_headers(
    limited, clock, client, forms
):
    model, verdicts = guarded(client(limited, **OWN), stream="amend"), []
    for number in range(96):  # three minutes at 80%
        verdicts.append(await verdict_of(model, prompt_of(4000), forms[number % len(forms)]))
        clock.now += 60 / 32
    assert {each.status for each in limited.requests} == {200}
    assert {(each.confident, each.limits) for each in verdicts} == {(True, ()), (False, ("quota",))}
    assert {each.usage.calls for each in verdicts if not each.confident} == {0}
    assert any(each.confident for each in verdicts[64:]), "the spare fifth goes unused"
    assert "no spare quota" in next(each.reason for each in verdicts if each.limits)


async def test_an_application_with_room_has_every_answer_scored(limited, clock):
    model = guarded(anthropic(limited, **OWN))
    for _ in range(20):  # at 15%, which the samples make 60%
        assert (await verdict_of(model, prompt_of(4000))).confident
        clock.now += 10


async def test_a_batch_that_starts_with_nothing_known_is_never_refused(limited):
    model = guarded(anthropic(limited, **OWN))
    with watch() as verdicts:
        await model.abatch([prompt_of(4000)] * 30, {"max_concurrency": 15})
    assert own_statuses(limited) == {200}
    assert any(each.confident for each in verdicts)


async def test_tokens_per_minute_holds_without_headers(limited, clock):
    limited.shows_limits = False
    model = guarded(anthropic(limited, **OWN), tokens_per_minute=QUOTA // 5)
    for _ in range(2):
        limited.requests.clear()
        for _ in range(32):
            await verdict_of(model, prompt_of(4000))
            clock.now += 60 / 32
        assert own_statuses(limited) == {200}
        assert QUOTA // 10 < added_tokens(limited) <= QUOTA // 5


async def test_the_headers_that_a_client_keeps_of_the_own_call_are_heeded(limited):
    limited.level = 30_000
    model = guarded(openai(limited, include_response_headers=True, **OWN))
    assert (await verdict_of(model, prompt_of(10_000))).limits == ("quota",)
    assert len(limited.requests) == 1


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("client", [openai, openai_like])
async def test_a_429_on_the_own_call_pauses_every_guard_until_later(limited, clock, client, form):
    limited.shows_limits, charge = False, limited.fault
    first, second = (guarded(client(limited, **OWN), stream="amend") for _ in range(2))
    limited.fault = lambda request: Fault(429) if request.pinned else None
    with pytest.raises(Exception, match="429"):
        await verdict_of(first, prompt_of(10_000), form)
    limited.fault = charge
    assert (await verdict_of(second)).limits == ("quota",)
    assert samples(limited) == []
    clock.now += 6
    assert (await verdict_of(second)).confident


async def test_a_429_that_the_clients_retry_hides_is_learned_from_the_guards_own(limited, clock):
    refusals = iter([Fault(429)])
    limited.fault = lambda request: (
        next(refusals, None) if request.pinned else Fault(429, headers={"Server": "busy"})
    )
    model = guarded(openai(limited, temperature=0))
    tried = []
    for second in range(40):
        if (await verdict_of(model)).usage.calls:
            tried.append(second)
        clock.now += 1
    assert tried == [0, 5, 15, 35]


async def test_guards_share_the_quota_of_one_account_and_model_only(limited):
    limited.level = 20_000
    first = guarded(openai(limited, **OWN))
    await verdict_of(first)
    assert (await verdict_of(guarded(openai_like(limited, MINI, **OWN)))).usage.calls == 0
    assert (await verdict_of(guarded(openai(limited, BIG, **OWN)))).confident
    elsewhere = openai(limited, organization="another", **OWN)
    assert (await verdict_of(guarded(elsewhere))).confident


async def test_a_check_in_the_background_heeds_the_quota(limited):
    limited.level, verdicts = 20_000, []
    model = guarded(openai(limited, **OWN), shadow=True, on_verdict=verdicts.append)
    for _ in range(3):
        model.invoke(QUESTION)
        assert flush(30)
    assert [each.limits for each in verdicts] == [(), ("quota",), ("quota",)]


async def test_a_429_on_the_own_call_pauses_checks_in_the_background(limited):
    verdicts, charge = [], limited.fault
    model = guarded(openai(limited, **OWN), shadow=True, on_verdict=verdicts.append)
    limited.fault = lambda _: Fault(429)
    with pytest.raises(Exception, match="429"):
        model.invoke(QUESTION)
    limited.fault = charge
    model.invoke(QUESTION)
    assert flush(30) and verdicts[0].limits == ("quota",)


@pytest.mark.parametrize("limit", ["headers", "option"])
async def test_checked_tool_calls_get_the_spare_quota_first(limited, limit):
    limited.reply = lambda request: {} if request.tools else RIGHT
    limited.shows_limits = limit == "headers"
    options = {} if limited.shows_limits else {"tokens_per_minute": 20_000}
    model = guarded(openai(limited, **OWN), check_tools=True, **options)
    replies = [await verdict_of(model, prompt_of(2000)) for _ in range(16)]
    assert replies[-1].limits == ("quota",)
    assert (await verdict_of(model.bind_tools([TOOL]), prompt_of(2000))).usage.calls > 0


@pytest.mark.parametrize("most", [500, 1000, 2500])
async def test_samples_of_a_long_answer_are_drawn_only_with_room_for_their_review(limited, most):
    limited.reply = guesser(lambda name: f"{name} founded it{', with the help of friends' * 8}.")
    model = guarded(anthropic(limited, **OWN), tokens_per_minute=most, clarify=False)
    await verdict_of(model)
    reviews = sum(map(is_review, limited.requests))
    assert (len(samples(limited)) >= 3, reviews) == ((True, 1) if most > 1000 else (False, 0))
    assert bool(samples(limited)) == bool(reviews)


@pytest.mark.parametrize(("most", "calls"), [(15_000, 0), (20_000, 0), (30_000, 4)])
async def test_a_remedy_is_tried_only_with_room_for_its_check(limited, most, calls):
    limited.reply = guesser()
    options = {"escalate_to": anthropic(limited, BIG), "clarify": False, "reviewer": False}
    model = guarded(anthropic(limited, **OWN), tokens_per_minute=most, max_samples=3, **options)
    verdict = await verdict_of(model, prompt_of(3000))
    assert sum(each.model == BIG for each in limited.requests) == calls
    assert (verdict.route, verdict.limits) == (("escalate", ()) if calls else ("flag", ("quota",)))


async def test_a_source_check_is_made_where_samples_would_not_fit(limited):
    limited.reply = lambda request: CLEAR if is_source_check(request) else RIGHT
    model = guard(anthropic(limited, **OWN), tokens_per_minute=7000)
    prompt = [
        ("system", "The harbour is wide. " * 500 + f"{RIGHT} founded it."),
        ("user", QUESTION),
    ]
    first, second = await verdict_of(model, prompt), await verdict_of(model, prompt)
    assert (first.confident, first.internal.against, first.limits) == (True, "sources", ())
    assert (second.confident, second.usage.calls, second.limits) == (False, 0, ("quota",))


async def test_the_users_client_is_left_as_it_was(limited):
    model = openai(limited, **OWN)
    http = model.root_client._client
    hooks = {name: list(each) for name, each in http.event_hooks.items()}
    assert (await verdict_of(guarded(model))).confident
    assert (http.event_hooks, http.is_closed, model.invoke(QUESTION).text) == (hooks, False, RIGHT)


def heard(**values):
    quota = Quota("account")
    quota.listener()({name.replace("_", "-"): value for name, value in values.items()})
    return quota


def spare(quota, wanted):
    return quota.has_room(wanted, begun=False, urgent=False)


def test_each_limit_counts_its_own_kind(clock):
    requests = heard(x_ratelimit_limit_requests=30, x_ratelimit_remaining_requests=29)
    assert spare(requests, Load(3, 10**9)) and not spare(requests, Load(25))
    for kind in ("input", "output"):
        names = (f"anthropic_ratelimit_{kind}_tokens_{part}" for part in ("limit", "remaining"))
        quota = heard(**dict.fromkeys(names, 9000))
        assert spare(quota, Load(1, input=10**5)) == (kind == "output")
        assert spare(quota, Load(1, output=10**5)) == (kind == "input")
        assert spare(quota, Load(1, input=10**5, cached=99_000))


def test_a_limit_for_a_day_is_not_taken_to_refill_in_a_minute(clock):
    values = {"x_ratelimit_limit_requests": 1000, "x_ratelimit_remaining_requests": 100}
    daily, minutely = (heard(**values, x_ratelimit_reset_requests=t) for t in ("21h36m", "54s"))
    clock.now += 120
    assert spare(minutely, Load(3)) and not spare(daily, Load(3))


def test_an_estimate_that_is_wrong_is_looked_at_again(clock):
    quota = heard(x_ratelimit_limit_tokens=10_000, x_ratelimit_remaining_tokens=9000)
    for minute in range(11):  # the limit has been raised, which no call has shown
        quota.take(Load(1, 50_000), added=False)
        assert spare(quota, Load(1, 1000)) == (minute == 10)
        clock.now += 60


def test_headers_are_read_as_providers_write_them():
    name = "x-ratelimit-remaining-tokens"
    assert list(readings({name.title(): "70", "X-RateLimit-Reset-Tokens": "1m2.5s"})) == [
        LimitHeaders(name, 70, None, 62.5)
    ]
    assert list(readings({name: "-1", "x-ratelimit-limit-tokens": "-1"})) == []


@given(st.lists(st.text("0123456789.-hms e", max_size=25), min_size=3, max_size=3))
def test_no_header_breaks_a_quota(values):
    names = (f"x_ratelimit_{part}_tokens" for part in ("limit", "remaining", "reset"))
    quota = heard(**dict(zip(names, values, strict=True)))
    quota.take(Load(1, 10), added=True)(Load())
    assert not spare(quota, Load(1, 10**19)) or not values[1].isdigit() or not quota._buckets
