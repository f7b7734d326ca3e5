import asyncio
import pickle
import time

import pytest
from llama_index.core import PromptTemplate, Settings, get_response_synthesizer
from llama_index.core.base.base_selector import BaseSelector, SelectorResult, SingleSelection
from llama_index.core.base.response.schema import PydanticResponse
from llama_index.core.callbacks import CallbackManager, TokenCountingHandler
from llama_index.core.indices.query.query_transform import (
    HyDEQueryTransform,
    StepDecomposeQueryTransform,
)
from llama_index.core.query_engine import (
    CitationQueryEngine,
    CustomQueryEngine,
    MultiStepQueryEngine,
    RetrieverQueryEngine,
    RouterQueryEngine,
    SubQuestionQueryEngine,
    TransformQueryEngine,
)
from llama_index.core.question_gen import LLMQuestionGenerator
from llama_index.core.response_synthesizers import Refine
from llama_index.core.tools import QueryEngineTool
from pydantic import BaseModel

from semvol_guard import ConfigurationError, UncertainAnswer, guard, watch
from semvol_guard.testing import ScriptedModel
from tests.conformance.entries_llamaindex import QUERY_MODES, query_engine
from tests.llamaindex.parts import NOTE, ChatLLM, Shelf, TextLLM, checked
from tests.scripts import (
    ACTORS,
    AMBIGUOUS,
    FIRST,
    GUESSES,
    PASSAGE,
    QUESTION,
    guessing,
    learns,
    purposes,
    sure,
)

# Too long to share a prompt in a window of 1,500 tokens.
LONG = [f"Minutes of meeting {number}. " + "Nothing was decided. " * 150 for number in range(3)]
MODES = ["compact", "refine", "tree_summarize", "simple_summarize", "accumulate", "generation"]


class Person(BaseModel):
    name: str


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("mode", MODES)
def test_it_retrieves_once_and_checks_the_final_answer_once(mode, asynchronous):
    script, shelf, counter = sure(), Shelf(*LONG), TokenCountingHandler()
    llm = ChatLLM(script=script, window=1500)
    own = query_engine(llm, shelf, response_mode=mode)
    llm.callback_manager = CallbackManager([counter])
    guarded = guard(own)
    ask = (lambda q: asyncio.run(guarded.aquery(q))) if asynchronous else guarded.query
    response, verdict = checked(ask, QUESTION)

    steps = purposes(script).count("answer")
    assert (steps > 1) == (mode not in ("simple_summarize", "generation"))
    assert purposes(script).count("sample") == verdict.usage.calls == 3 * steps
    assert len(counter.llm_token_counts) == 4 * steps
    spent = sum(len(call.prompt.split()) for call in script.calls if call.purpose == "sample")
    assert verdict.usage.input_tokens == spent
    assert (verdict.route, shelf.queries) == ("pass", [QUESTION])
    assert response.metadata.pop("semvol") == verdict.to_dict()
    with watch() as verdicts:
        assert own.query(QUESTION) == response
    assert verdicts == []
    assert type(guarded) is type(own)


@pytest.mark.parametrize("mode", QUERY_MODES)
def test_a_remedy_keeps_the_response_type_and_the_source_nodes(mode):
    shelf = Shelf(NOTE)
    own = query_engine(TextLLM(script=guessing()), shelf, streaming="stream" in mode)
    guarded = guard(own, escalate_to=ChatLLM(script=(strong := sure())))

    async def ask(engine):
        return await engine.aquery(QUESTION) if mode.startswith("a") else engine.query(QUESTION)

    response, plain = asyncio.run(ask(guarded)), asyncio.run(ask(own))
    assert type(response) is type(plain)
    assert (str(response), response.source_nodes) == ("Ada Okafor", shelf.nodes)
    assert response.metadata.keys() == {*plain.metadata, "semvol"}
    assert all(NOTE in call.prompt for call in strong.calls)


@pytest.mark.parametrize("mode", ["compact", "refine", "tree_summarize"])
def test_an_observed_stream_flows_and_gets_its_verdict_at_the_end(mode):
    own = query_engine(ChatLLM(script=guessing()), streaming=True, response_mode=mode)
    guarded = guard(own, stream="observe", on_uncertain="raise")
    response = guarded.query(QUESTION)
    assert list(response.response_gen) == ["Boris", " Kellner", ""]
    assert response.metadata["semvol"]["route"] == "flag"
    text, verdict = checked(QUERY_MODES["astream"], guarded, QUESTION)
    assert (text, verdict.route) == (FIRST, "flag")


def test_it_asks_when_its_own_nodes_support_different_answers():
    engine = guard(query_engine(ChatLLM(script=sure(knows=ACTORS)), Shelf(*ACTORS)))
    response, verdict = checked(engine.query, AMBIGUOUS)
    assert (verdict.route, verdict.internal.uncertain) == ("clarify", False)
    assert all(actor in response.response for actor in ACTORS.values())


@pytest.mark.parametrize("mode", ["compact", "generation"])
def test_a_second_retriever_adds_to_the_nodes(mode):
    own = query_engine(TextLLM(script=learns()), response_mode=mode)
    response, verdict = checked(guard(own, retriever=Shelf(PASSAGE)).query, QUESTION)
    assert (response.response, verdict.route) == ("Ada Okafor", "retrieve")
    assert [source.text for source in verdict.attempts[-1].sources] == [NOTE] * (
        mode != "generation"
    ) + [PASSAGE]


def test_no_nodes_is_never_a_confident_answer():
    own = query_engine(ChatLLM(script=learns()), Shelf())
    response, verdict = checked(guard(own, clarify=False).query, QUESTION)
    assert (response.response, verdict.route, verdict.usage.calls) == ("Empty Response", "flag", 0)
    assert guard(own, retriever=Shelf(PASSAGE)).query(QUESTION).response == "Ada Okafor"
    assert guard(own, escalate_to=TextLLM(script=sure())).query(QUESTION).response == "Ada Okafor"


def test_errors_that_refine_swallows_are_failures_and_not_samples():
    script = ScriptedModel(FIRST, samples=[ValueError("out of order")])
    response, verdict = checked(guard(query_engine(ChatLLM(script=script))).query, QUESTION)
    assert (response.response, verdict.uncertainty) == (FIRST, "unknown")
    assert "out of order" in verdict.reason


def test_an_error_of_the_first_call_is_swallowed_only_where_it_would_be():
    llm = ChatLLM(script=ScriptedModel(ValueError("out of order")))
    for wrap in (lambda engine: engine, guard):
        assert wrap(query_engine(llm)).query(QUESTION).response == "Empty Response"
        with pytest.raises(ValueError, match="out of order"):
            QUERY_MODES["stream"](wrap(query_engine(llm, streaming=True)), QUESTION)


def test_the_budget_counts_every_step_of_a_sample():
    script = sure()
    own = query_engine(ChatLLM(script=script), Shelf(*[NOTE] * 12), response_mode="refine")
    own.query(QUESTION)
    whole = sum(len(call.prompt.split()) + 2 for call in script.calls)
    _, verdict = checked(guard(own, token_budget=int(2.5 * whole)).query, QUESTION)
    assert verdict.limits == ("token_budget",)
    assert verdict.usage.input_tokens + verdict.usage.output_tokens == 2 * whole


def test_a_sample_stops_refining_once_the_request_is_over():
    slow = sure(delay=0.1)
    own = query_engine(ChatLLM(script=sure()), Shelf(*[NOTE] * 8), response_mode="refine")
    _, verdict = checked(guard(own, sampler=ChatLLM(script=slow), timeout=0.01).query, QUESTION)
    made = len(slow.calls)
    time.sleep(0.35)
    assert verdict.limits == ("timeout",)
    assert len(slow.calls) <= made + 3


@pytest.mark.parametrize("stronger", [sure({"name": "Ada"}), ChatLLM(script=sure({"name": "Ada"}))])
@pytest.mark.parametrize("by_llm", [False, True])
def test_a_structured_engine_gives_its_object_or_raises(by_llm, stronger):
    llm = ChatLLM(script=ScriptedModel({"name": FIRST}, samples=[{"name": n} for n in GUESSES]))
    if by_llm:
        own = query_engine(llm.as_structured_llm(Person))
    else:
        own = query_engine(llm, output_cls=Person)
    response = guard(own, escalate_to=stronger).query(QUESTION)
    assert isinstance(response, PydanticResponse)
    assert (response.response, len(response.source_nodes)) == (Person(name="Ada"), 1)
    with pytest.raises(UncertainAnswer):
        guard(own, on_uncertain="abstain").query(QUESTION)


def test_the_engines_guard_takes_over_from_the_llms():
    script = sure()
    engine = guard(query_engine(guard(ChatLLM(script=script))))
    assert checked(engine.query, QUESTION)[1].confident
    assert len(script.calls) == 4


def test_prompts_can_be_updated_on_the_guarded_engine_alone():
    script = sure()
    own = query_engine(ChatLLM(script=script))
    guarded, key = guard(own), "response_synthesizer:text_qa_template"
    guarded.update_prompts({key: PromptTemplate("In verse: {context_str} {query_str}")})
    guarded.query(QUESTION)
    assert {call.prompt for call in script.calls} == {f"In verse: {NOTE} {QUESTION}"}
    assert "In verse" not in own.get_prompts()[key].get_template()


class FirstChoice(BaseSelector):
    def _select(self, choices, query):
        return SelectorResult(selections=[SingleSelection(index=0, reason="first")])

    async def _aselect(self, choices, query):
        return self._select(choices, query)

    def _get_prompts(self):
        return {}

    def _update_prompts(self, prompts):
        pass


class Pipeline(CustomQueryEngine):
    response_synthesizer: object

    def custom_query(self, query_str):
        return self.response_synthesizer.synthesize(query_str, Shelf(NOTE).nodes)


PLAN = '[{"sub_question": "Who started it?", "tool_name": "notes"}]'
ENGINES = {
    "citation": lambda llm: CitationQueryEngine(Shelf(NOTE), llm=llm),
    "transform": lambda llm: TransformQueryEngine(query_engine(llm), HyDEQueryTransform(llm)),
    "router": lambda llm: RouterQueryEngine(
        FirstChoice(), [QueryEngineTool.from_defaults(query_engine(llm))], llm=llm
    ),
    "custom": lambda llm: Pipeline(response_synthesizer=get_response_synthesizer(llm=llm)),
    "sub-question": lambda llm: SubQuestionQueryEngine.from_defaults(
        [QueryEngineTool.from_defaults(query_engine(llm), name="notes")],
        llm=llm,
        question_gen=LLMQuestionGenerator.from_defaults(TextLLM(script=sure(PLAN))),
        verbose=False,
    ),
    "multi-step": lambda llm: MultiStepQueryEngine(
        query_engine(llm), StepDecomposeQueryTransform(llm), get_response_synthesizer(llm=llm)
    ),
    "pickled": lambda llm: query_engine(llm),
}


@pytest.mark.parametrize("name", ENGINES)
def test_other_engines(name):
    own = ENGINES[name](ChatLLM(script=guessing()))
    guarded = guard(own, escalate_to=sure())
    if name == "pickled":
        guarded = pickle.loads(pickle.dumps(guarded))
    response, verdict = checked(guarded.query, QUESTION)
    assert (response.response, verdict.question) == ("Ada Okafor", QUESTION)
    # The multi-step engine replaces its synthesizer's metadata.
    assert response.metadata.get("semvol") == (None if name == "multi-step" else verdict.to_dict())
    assert own.query(QUESTION).response == FIRST


def test_what_cannot_be_guarded_is_refused_with_the_fix():
    Settings.llm = llm = ChatLLM(script=sure())  # no_text reads the default, whatever is passed
    factory = Refine(llm, structured_answer_filtering=True, program_factory=print)
    refused = {
        "already guarded": guard(query_engine(llm)),
        "asks no LLM": query_engine(llm, response_mode="no_text"),
        "program_factory": RetrieverQueryEngine(Shelf(), factory),
        r"Build it from guard\(llm\)": Pipeline(response_synthesizer=None),
    }
    for words, engine in refused.items():
        with pytest.raises(ConfigurationError, match=words):
            guard(engine)
