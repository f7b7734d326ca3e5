import functools
import inspect
import itertools
import pickle

import pytest

from semvol_guard import ConfigurationError, InputError, guard, watch
from tests.scripts import FIRST, GUESSES, PASSAGE, QUESTION, guessing, learns

_guesses = itertools.cycle(GUESSES)


def ask(prompt, system="", temperature=0.0, seed=1):
    """Ask the model."""
    return system + (next(_guesses) if temperature and seed != 1 else FIRST)


@guard
def decorated(prompt):
    return FIRST


def test_a_function_keeps_its_face_and_gets_a_temperature_and_a_new_seed():
    guarded = guard(ask, clarify=False)
    assert (guarded.__name__, guarded.__doc__) == ("ask", "Ask the model.")
    assert inspect.signature(guarded) == inspect.signature(ask)
    with watch() as verdicts:
        assert guarded(prompt=QUESTION, system="Dr ") == f"Dr {FIRST}"
    assert verdicts[0].uncertainty == "internal"
    assert all(sample.startswith("Dr ") for sample in verdicts[0].internal.samples)


async def test_an_async_function_stays_one():
    async def answer(prompt):
        return FIRST

    assert inspect.iscoroutinefunction(guard(answer))
    assert not inspect.iscoroutinefunction(guard(ask))
    assert await guard(answer)(QUESTION) == FIRST


def test_a_cached_function_is_sampled_past_its_cache():
    with watch() as verdicts:
        guard(functools.cache(lambda prompt: next(_guesses)), clarify=False)(QUESTION)
    assert verdicts[0].uncertainty == "internal"


def test_a_method_can_be_decorated():
    class Bot:
        name = FIRST

        @guard
        def answer(self, prompt):
            return self.name

    with watch() as verdicts:
        assert Bot().answer(QUESTION) == FIRST
    assert verdicts[0].confident


def test_guarded_functions_can_be_pickled():
    for function in (guard(ask), decorated):
        assert pickle.loads(pickle.dumps(function))(QUESTION) == FIRST


def test_misuse_is_explained_and_loses_nothing():
    with pytest.raises(InputError, match="a string"):
        guard(ask)(["a message"])
    with pytest.raises(ConfigurationError, match="already guarded"):
        guard(decorated)
    with pytest.warns(UserWarning, match="not checked"):
        assert guard(lambda prompt: {"answer": 1})(QUESTION) == {"answer": 1}


async def test_async_parts_work_from_sync_code_inside_a_running_loop():
    async def search(query):
        return [PASSAGE]

    async def note(verdict):
        told.append(verdict.route)

    told = []
    reply = guard(learns(), retriever=search, on_verdict=note).invoke(QUESTION)
    assert (reply.text, told) == ("Ada Okafor", ["retrieve"])


def test_a_guard_inside_a_guard_adds_no_calls():
    model = guessing()
    inner = guard(model)
    with watch() as verdicts:
        guard(lambda prompt: inner.invoke(prompt).text, clarify=False)(QUESTION)
    assert (len(verdicts), len(model.calls)) == (1, 1 + verdicts[0].usage.calls)


def test_settings_that_reach_a_functions_kwargs_do_not_pin_its_samples():
    def forward(prompt, **settings):
        return ask(prompt, **settings)

    pinned = {"temperature": 0, "seed": 1}
    with watch() as verdicts:
        assert guard(forward, clarify=False)(QUESTION, **pinned) == FIRST
        assert guard(functools.partial(forward, **pinned), clarify=False)(QUESTION) == FIRST
    assert [verdict.uncertainty for verdict in verdicts] == ["internal", "internal"]
