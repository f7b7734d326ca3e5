import asyncio
import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pytest
from llama_index.core import PromptTemplate, Settings
from llama_index.core.callbacks import CallbackManager, TokenCountingHandler
from llama_index.core.instrumentation import get_dispatcher
from llama_index.core.instrumentation.event_handlers import BaseEventHandler
from llama_index.core.llms import LLM, ChatMessage, CompletionResponse, CustomLLM, LLMMetadata
from llama_index.core.llms.function_calling import FunctionCallingLLM
from llama_index.core.types import BaseOutputParser
from pydantic import BaseModel, Field

from semvol_guard import ClarificationNeeded, ConfigurationError, UncertainAnswer, guard, watch
from semvol_guard.testing import ScriptedModel
from tests.llamaindex.parts import ChatLLM, TextLLM, checked, drained, index_of
from tests.scripts import (
    AMBIGUOUS,
    FIRST,
    GUESSES,
    PASSAGE,
    QUESTION,
    READINGS,
    guessing,
    learns,
    purposes,
    sure,
)

ASKED = [ChatMessage(QUESTION)]
both_kinds = pytest.mark.parametrize("kind", [ChatLLM, TextLLM])


class Person(BaseModel):
    name: str


def guessing_people(**settings):
    return ScriptedModel({"name": FIRST}, samples=[{"name": n} for n in GUESSES], **settings)


def test_it_has_function_calling_only_if_the_original_has():
    assert isinstance(guard(ChatLLM(script=sure())), FunctionCallingLLM)
    plain = guard(TextLLM(script=sure(), temperature=0.2))
    assert isinstance(plain, LLM)
    assert not isinstance(plain, FunctionCallingLLM)
    assert not hasattr(plain, "chat_with_tools")
    assert (plain.metadata.model_name, plain.temperature) == ("text", 0.2)


def test_a_passed_answer_is_the_models_own_response_with_the_verdict_beside_it():
    response, verdict = checked(guard(ChatLLM(script=sure())).chat, ASKED)
    assert response.raw["usage"]["output_tokens"] == 2
    assert response.additional_kwargs["semvol"] == verdict.to_dict()
    assert response.message.additional_kwargs == {}
    assert (verdict.usage.input_tokens, verdict.usage.estimated) == (3 * 4, False)


def test_a_verdict_never_goes_back_to_the_model():
    script = sure()
    llm = guard(TextLLM(script=script))
    first = llm.chat(ASKED)
    kept = ChatMessage("Ada", role="assistant", additional_kwargs=first.additional_kwargs)
    llm.chat([*ASKED, first.message, *ASKED, kept, ChatMessage("When?")])
    assert not any("semvol" in call.prompt for call in script.calls)
    assert "semvol" in kept.additional_kwargs


@both_kinds
def test_samples_are_hot_and_the_users_model_stays_cold(kind):
    script = sure()
    llm = kind(script=script)
    guarded = guard(llm, temperature=0.9)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(guarded.complete, [QUESTION] * 8))
    assert {(c.purpose, c.temperature) for c in script.calls} == {("answer", 0), ("sample", 0.9)}
    assert llm.temperature == 0


class Recorder(CustomLLM):
    seen: Any

    @property
    def metadata(self):
        return LLMMetadata()

    def complete(self, prompt, formatted=False, **kwargs):
        self.seen.append((self, kwargs))
        return CompletionResponse(text="Ada Okafor")

    def stream_complete(self, prompt, formatted=False, **kwargs):
        yield self.complete(prompt)


class Transformer(Recorder):
    generate_kwargs: dict = Field(default_factory=lambda: {"do_sample": False, "top_k": 1})


class Seeded(Recorder):
    temperature: float = 0
    random_seed: int | None = None


class Rigid(Recorder):
    def complete(self, prompt, formatted=False):
        return super().complete(prompt)


def sampled(llm):
    with watch() as verdicts:
        guard(index_of(PASSAGE).as_query_engine(llm=llm)).query(QUESTION)
    assert verdicts[0].confident
    return [(model, kwargs) for model, kwargs in llm.seen if model is not llm]


def test_the_temperature_goes_wherever_the_model_keeps_it():
    assert [kwargs for _, kwargs in sampled(Recorder(seen=[]))] == [{"temperature": 1.0}] * 3
    model, kwargs = sampled(Transformer(seen=[]))[0]
    assert kwargs == {}
    assert (
        model.generate_kwargs.items() >= {"do_sample": True, "temperature": 1, "top_k": 0}.items()
    )
    model, kwargs = sampled(Seeded(seen=[], random_seed=7))[0]
    assert (model.temperature, model.random_seed, kwargs) == (1, None, {})


def test_a_model_that_takes_no_temperature_is_sampled_as_it_is():
    llm = Rigid(seen=[])
    _, verdict = checked(guard(llm).complete, QUESTION)
    assert (verdict.route, verdict.errors, len(llm.seen)) == ("pass", (), 4)


@both_kinds
def test_predict_keeps_the_system_prompt_and_finds_the_question(kind):
    script = sure()
    llm = guard(kind(script=script, system_prompt="Be brief."))
    _, verdict = checked(llm.predict, PromptTemplate("Q: {query_str}\nA:"), query_str=QUESTION)
    assert verdict.question == QUESTION
    assert [call.prompt.count("Be brief.") for call in script.calls] == [1] * 4


def test_the_query_option_reads_a_templates_variables():
    llm = guard(ChatLLM(script=sure()), query="topic")
    assert checked(llm.predict, PromptTemplate("Say {topic}"), topic="who")[1].question == "who"


def test_prose_never_reaches_an_output_parser():
    class Strict(BaseOutputParser):
        def parse(self, output):
            raise AssertionError(output)

    llm = guard(TextLLM(script=guessing(), output_parser=Strict()), on_uncertain="abstain")
    with pytest.raises(UncertainAnswer):
        llm.predict(PromptTemplate(QUESTION))


@both_kinds
def test_as_settings_llm_each_call_is_counted_once(kind):
    counter, script = TokenCountingHandler(), sure()
    own = kind(script=script)
    Settings.callback_manager = CallbackManager([counter])
    Settings.llm = guard(own)
    response, verdict = checked(index_of(PASSAGE).as_query_engine().query, QUESTION)
    assert (str(response), verdict.question) == ("Ada Okafor", QUESTION)
    assert len(counter.llm_token_counts) == len(script.calls) == 4
    assert own.callback_manager.handlers == []


def test_no_token_of_a_sample_or_a_rejected_answer_is_streamed():
    streamed = []

    class Tokens(BaseEventHandler):
        def handle(self, event, **kwargs):
            if "InProgress" in event.class_name() and event.tags.get("semvol") != "held":
                streamed.append(event.response.delta)

    dispatcher, handler = get_dispatcher(), Tokens()
    dispatcher.add_event_handler(handler)
    try:
        llm = ChatLLM(script=learns())
        chunks = list(guard(llm, retriever=lambda _: [PASSAGE]).stream_chat(ASKED))
        assert streamed == []
        list(llm.stream_chat(ASKED))
        assert "".join(streamed) == FIRST
    finally:
        dispatcher.event_handlers.remove(handler)
    assert [chunk.delta for chunk in chunks] == ["Ada Okafor"]
    assert chunks[-1].additional_kwargs["semvol"]["route"] == "retrieve"


@both_kinds
@pytest.mark.parametrize("asynchronous", [False, True])
def test_an_observed_stream_flows_and_ends_with_its_verdict(kind, asynchronous):
    llm = guard(kind(script=guessing()), stream="observe", on_uncertain="raise")
    if asynchronous:
        chunks = asyncio.run(drained(llm.astream_chat(ASKED)))
    else:
        chunks = list(llm.stream_chat(ASKED))
    assert [chunk.delta for chunk in chunks if chunk.delta] == ["Boris", " Kellner"]
    assert chunks[-1].message.content == FIRST
    assert chunks[-1].additional_kwargs["semvol"]["route"] == "flag"


STRUCTURED = {
    "predict": lambda llm, *given: llm.structured_predict(*given),
    "apredict": lambda llm, *given: asyncio.run(llm.astructured_predict(*given)),
    "stream": lambda llm, *given: list(llm.stream_structured_predict(*given))[-1],
    "astream": lambda llm, *given: asyncio.run(drained(llm.astream_structured_predict(*given)))[-1],
    "as_llm": lambda llm, cls, prompt: llm.as_structured_llm(cls).complete(prompt.template).raw,
}


@both_kinds
@pytest.mark.parametrize("predict", STRUCTURED.values(), ids=STRUCTURED)
def test_structured_output_is_routed_and_is_never_prose(kind, predict):
    script = guessing_people(knows={PASSAGE: {"name": "Ada Okafor"}})
    llm = guard(kind(script=script), retriever=lambda _: [PASSAGE + " {name}"])
    person, verdict = checked(predict, llm, Person, PromptTemplate(QUESTION))
    assert (person, verdict.route) == (Person(name="Ada Okafor"), "retrieve")
    assert verdict.usage.calls == len(script.calls) - 1

    llm = guard(kind(script=guessing_people(readings=READINGS)))
    with pytest.raises(ClarificationNeeded, match="2012"):
        predict(llm, Person, PromptTemplate(AMBIGUOUS))


@pytest.mark.parametrize(
    ("stronger", "served"),
    [
        (TextLLM(script=sure({"name": "Ada Okafor"})), "Ada Okafor"),
        (sure({"name": "Ada Okafor"}), "Ada Okafor"),
        (sure({"founder": "Ada Okafor"}), FIRST),
        (lambda prompt: "Ada Okafor", FIRST),
    ],
)
def test_a_stronger_models_answer_must_fit_the_structure(stronger, served):
    llm = guard(ChatLLM(script=guessing_people()), escalate_to=stronger)
    assert llm.structured_predict(Person, PromptTemplate(QUESTION)) == Person(name=served)


def test_a_structured_llm_stays_one():
    structured = ChatLLM(script=sure({"name": "Ada"})).as_structured_llm(Person)
    guarded = guard(structured)
    response, verdict = checked(guarded.chat, ASKED)
    assert type(guarded) is type(structured)
    assert (response.raw, verdict.route) == (Person(name="Ada"), "pass")


def test_an_observed_structured_stream_is_checked_at_its_end():
    llm = guard(TextLLM(script=guessing_people()), stream="observe")
    parts, verdict = checked(
        lambda: list(llm.stream_structured_predict(Person, PromptTemplate(QUESTION)))
    )
    assert len(parts) > 1
    assert (parts[-1].name, verdict.uncertainty) == (FIRST, "internal")


@both_kinds
async def test_the_sync_api_works_inside_an_event_loop(kind):
    assert checked(guard(kind(script=sure())).chat, ASKED)[1].confident


async def test_cancelling_a_request_cancels_its_samples():
    task = asyncio.create_task(guard(ChatLLM(script=sure(delay=30))).achat(ASKED))
    await asyncio.sleep(0.05)
    assert len(asyncio.all_tasks()) == 5
    task.cancel()
    await asyncio.wait(asyncio.all_tasks() - {asyncio.current_task()}, timeout=10)
    assert len(asyncio.all_tasks()) == 1


@both_kinds
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_copies_are_guarded_too(kind, clone):
    llm = guard(kind(script=guessing()), escalate_to=TextLLM(script=sure()))
    response, verdict = checked(clone(llm).complete, QUESTION)
    assert (response.text, verdict.route) == ("Ada Okafor", "escalate")


def test_a_guarded_model_as_the_stronger_one_is_not_checked_twice():
    strong = sure()
    llm = guard(TextLLM(script=guessing()), escalate_to=guard(ChatLLM(script=strong)))
    assert checked(llm.complete, QUESTION)[1].route == "escalate"
    assert purposes(strong) == ["escalate", "sample", "sample", "sample"]


def test_what_cannot_be_guarded_is_refused_with_the_fix():
    with pytest.raises(ConfigurationError, match="already guarded"):
        guard(guard(TextLLM(script=sure())))
    with pytest.raises(ConfigurationError, match="as_query_engine"):
        guard(index_of(PASSAGE))
    with pytest.raises(ConfigurationError, match="escalate_to must be"):
        guard(TextLLM(script=sure()), escalate_to=index_of(PASSAGE))


def test_a_copy_with_other_settings_uses_them():
    llm = TextLLM(script=ScriptedModel("Paris"))
    other = guard(llm).model_copy(update={"script": ScriptedModel("Rome")})
    assert (other.complete(QUESTION).text, llm.complete(QUESTION).text) == ("Rome", "Paris")


def test_a_stronger_model_need_not_be_reachable_when_the_guard_is_built():
    class Remote(TextLLM):
        model: str = "large"

        @property
        def metadata(self):  # as Ollama's, which asks its server for the context window
            raise ConnectionError("the server is down")

    llm = TextLLM(script=ScriptedModel(FIRST, samples=GUESSES))
    response = guard(llm, escalate_to=Remote(script=None), clarify=False).complete(QUESTION)
    assert response.text == FIRST
    assert "large failed (ConnectionError" in response.additional_kwargs["semvol"]["reason"]
