import asyncio
import copy
import gc
import pickle
import threading
import weakref

import pytest
from langchain.agents import create_agent
from langchain_core.caches import InMemoryCache
from langchain_core.messages import HumanMessage
from langchain_core.output_parsers import StrOutputParser

from semvol_guard import ConfigurationError, guard
from semvol_guard.langchain import SemanticVolumeCallbackHandler
from semvol_guard.testing import ScriptedModel
from tests.conformance.entries_agents import MODES, clock
from tests.conformance.entries_langchain import ScriptedLLM
from tests.langchain.agents.bank import asks, call
from tests.scripts import FIRST, QUESTION, guessing, purposes, sure


def watching(model, **options):
    verdicts = []
    handler = SemanticVolumeCallbackHandler(model, on_verdict=verdicts.append, **options)

    def flushed():
        assert handler.flush(60)
        return verdicts

    return handler, flushed


class Held:
    """Rides on a message, to show whether anything still holds that message."""


def marked():
    held = Held()
    return [HumanMessage(QUESTION, additional_kwargs={"held": held})], weakref.ref(held)


def test_the_message_is_not_touched_and_a_cache_does_not_pin_samples():
    model = guessing(cache=InMemoryCache())
    handler, flushed = watching(model)
    for _ in range(2):
        message = model.invoke(QUESTION, {"callbacks": [handler]})
        assert flushed()[-1].route == "flag"
        assert (message.text, message.response_metadata) == (FIRST, {"model_name": "scripted"})
    assert (len(flushed()), purposes(model).count("answer"), model.temperature) == (2, 1, 0)


def test_given_in_both_places_it_scores_once():
    model = sure()
    handler, flushed = watching(model)
    model.callbacks = [handler]
    model.invoke(QUESTION, {"callbacks": [handler]})
    assert (len(flushed()), len(model.calls)) == (1, 4)


@pytest.mark.parametrize("wrap", [lambda model: model, lambda model: ScriptedLLM(script=model)])
def test_each_prompt_of_a_batch_gets_its_own_verdict(wrap):
    model = wrap(guessing(knows={"France": "Paris"}))
    handler, flushed = watching(model)
    model.batch([QUESTION, "Capital of France?"], {"callbacks": [handler]})
    found = {each.question: (each.attempts[0].answer, each.route) for each in flushed()}
    assert found == {QUESTION: (FIRST, "flag"), "Capital of France?": ("Paris", "pass")}


@pytest.mark.parametrize("mode", MODES)
def test_in_an_agent_tool_calls_are_skipped_and_no_sample_is_streamed(mode):
    model = ScriptedModel(call("clock"), knows={"noon": "It is midday."})
    handler, flushed = watching(model)
    agent = create_agent(model, [clock]).with_config(callbacks=[handler])
    assert MODES[mode](agent, asks("What time is it?")) == "It is midday."
    assert sorted((each.route, each.usage.calls) for each in flushed()) == [
        ("pass", 3),
        ("skip", 0),
    ]


@pytest.mark.parametrize("wrap", [lambda model: model, lambda model: ScriptedLLM(script=model)])
def test_a_guards_calls_are_not_scored_again(wrap):
    sampler = sure()
    handler, flushed = watching(sampler)
    guard(wrap(guessing()), escalate_to=sure()).invoke(QUESTION, {"callbacks": [handler]})
    assert (flushed(), sampler.calls) == ([], [])


def test_samples_get_the_prompt_as_it_was():
    model, release = sure(), threading.Event()
    handler, flushed = watching(model, when=lambda question: release.wait(60))
    messages = [HumanMessage(QUESTION)]
    model.invoke(messages, {"callbacks": [handler]})
    messages[0].content = "edited"
    messages.append(HumanMessage("more"))
    release.set()
    assert flushed()[0].confident
    assert {each.prompt for each in model.calls} == {QUESTION}


def test_nothing_is_kept_of_a_failed_call():
    model, (messages, held) = ScriptedModel(ConnectionError("down")), marked()
    handler, flushed = watching(sure())
    with pytest.raises(ConnectionError):
        model.invoke(messages, {"callbacks": [handler]})
    del messages, model
    gc.collect()
    assert (held(), flushed()) == (None, [])


def test_nothing_is_kept_of_an_abandoned_stream():
    messages, held = marked()
    handler, flushed = watching(sure())
    next(sure().stream(messages, {"callbacks": [handler]}))
    del messages
    gc.collect()
    assert (held(), flushed()) == (None, [])


def test_nothing_is_kept_of_a_cancelled_call():
    model, (messages, held) = sure(delay=60), marked()
    handler, flushed = watching(sure())

    async def cancel(given):
        task = asyncio.create_task(model.ainvoke(given, {"callbacks": [handler]}))
        while not model.calls:  # noqa: ASYNC110
            await asyncio.sleep(0.001)
        task.cancel()

    asyncio.run(cancel(messages))
    del messages
    gc.collect()
    assert (held(), flushed()) == (None, [])


def test_a_model_with_its_handler_can_be_copied_and_pickled(tmp_path):
    model = sure(callbacks=[SemanticVolumeCallbackHandler(sure(), log_to=tmp_path / "log.jsonl")])
    for other in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        other.invoke(QUESTION)
        assert other.callbacks[0].flush(60)
    assert len((tmp_path / "log.jsonl").read_text().splitlines()) == 2


@pytest.mark.parametrize("model", ["gpt-5.4", None, sure() | StrOutputParser()])
def test_it_needs_a_model(model):
    with pytest.raises(ConfigurationError, match="Pass the model"):
        SemanticVolumeCallbackHandler(model)
