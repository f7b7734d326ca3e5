import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from langchain_core.caches import InMemoryCache
from langchain_core.globals import set_llm_cache
from langchain_core.language_models import LLM, FakeListChatModel, SimpleChatModel

from semvol_guard import guard, watch
from tests.scripts import FIRST, GUESSES, QUESTION, guessing, purposes, sure

_guesses = itertools.cycle(GUESSES)


def guess(temperature, seed):
    return next(_guesses) if temperature and seed is None else FIRST


class Chat(SimpleChatModel):
    temperature: float = 0
    seed: int | None = None
    _llm_type = property(lambda self: "guessing")

    def _call(self, messages, stop=None, run_manager=None, **kwargs):
        return guess(kwargs.get("temperature", self.temperature), kwargs.get("seed", self.seed))


class Completion(LLM):
    temperature: float = 0
    seed: int | None = None
    _llm_type = property(lambda self: "guessing")
    _call = Chat._call


@pytest.fixture
def cache():
    set_llm_cache(InMemoryCache())
    yield
    set_llm_cache(None)


@pytest.mark.parametrize("cls", [Chat, Completion])
@pytest.mark.parametrize("pin", [lambda c: c(seed=7), lambda c: c().bind(temperature=0, seed=7)])
def test_samples_vary_despite_cache_seed_and_temperature(cache, cls, pin):
    model = pin(cls)
    before = repr(model), dict(vars(getattr(model, "bound", model)))
    guarded = guard(model, clarify=False)

    def ask(_):
        with watch() as verdicts:
            guarded.invoke(QUESTION)
        return verdicts[0].uncertainty

    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(ask, range(8))) == {"internal"}
    assert repr(model) == before[0]
    assert before[1].items() <= vars(getattr(model, "bound", model)).items()


def test_the_answer_still_comes_from_the_cache_which_holds_no_verdict(cache):
    model = guessing()
    for _ in range(2):
        guard(model).invoke(QUESTION)
    assert "semvol" not in model.invoke(QUESTION).response_metadata
    assert purposes(model).count("answer") == 1


def test_a_model_that_cannot_vary_is_not_called_confident():
    class Frozen(Chat):
        def _call(self, *args, **kwargs):
            if self.temperature:
                raise ValueError("temperature must be 0")
            return FIRST

    verdict = guard(Frozen()).invoke(QUESTION).response_metadata["semvol"]
    assert (verdict["uncertainty"], verdict["confident"]) == ("unknown", False)
    assert "cannot vary" in verdict["reason"]


def test_samples_are_drawn_alongside_the_answer():
    all_four = threading.Barrier(4, timeout=20)

    class Meeting(Chat):
        def _call(self, *args, **kwargs):
            all_four.wait()
            return FIRST

    assert guard(Meeting()).invoke(QUESTION).response_metadata["semvol"]["confident"]


def test_sampler_rewriter_and_temperature():
    model, sampler, rewriter = sure(FIRST), guessing(), sure()
    guard(model, sampler=sampler, rewriter=rewriter, temperature=0.7).invoke(QUESTION)
    assert [(call.purpose, call.temperature) for call in model.calls] == [
        ("answer", 0),
        ("review", 0),
    ]
    assert {(call.purpose, call.temperature) for call in sampler.calls} == {("sample", 0.7)}
    assert set(purposes(rewriter)) == {"rewrite"}


def test_a_call_that_runs_tools_at_the_provider_is_not_repeated():
    model = sure()
    reply = guard(model).bind(tools=[{"type": "mcp", "server_label": "shop"}]).invoke(QUESTION)
    assert (reply.response_metadata["semvol"]["route"], purposes(model)) == ("skip", ["answer"])


def test_a_model_with_nothing_to_change_is_asked_itself():
    model = FakeListChatModel(responses=[FIRST, *GUESSES])
    verdict = guard(model, clarify=False).invoke(QUESTION).response_metadata["semvol"]
    assert verdict["uncertainty"] == "internal"


def test_a_field_named_n_may_mean_something_else():
    class Cutting(Completion):
        n: int = 12

        def _call(self, prompt, *args, **kwargs):
            return prompt[: self.n]

    with watch() as verdicts:
        guard(Cutting()).invoke(QUESTION)
    assert set(verdicts[0].internal.samples) == {QUESTION[:12]}
