"""The two RAG patterns from end to end. Only the model is scripted."""

import pytest
from langchain.agents import create_agent
from langchain_core.tools import create_retriever_tool

from semvol_guard import guard, watch
from semvol_guard.langchain import SemanticVolumeMiddleware, last_verdict
from semvol_guard.testing import ScriptedModel
from tests.conformance import entries_agents
from tests.conformance.entries_langchain import MODES
from tests.langchain.agents.bank import asks, call
from tests.langchain.agents.library import Searches, pipeline, retriever
from tests.scripts import ACTORS, AMBIGUOUS, PASSAGE, QUESTION, guessing, learns, sure

UNCOVERED = "Who designed the Orla bridge?"


def served(app, question, mode=MODES["invoke"]):
    searches = Searches()
    with watch() as verdicts:
        text = mode(app.with_config(callbacks=[searches]), question)
    return text, verdicts[-1], searches.queries


@pytest.fixture(params=["invoke", "astream"])
def mode(request):
    return MODES[request.param]


@pytest.fixture(params=["model", "agent"])
def on_demand(request, mode):
    def ask(model, question):
        if request.param == "model":
            return served(guard(model, retriever=retriever()), question, mode)
        agent = create_agent(model, middleware=[SemanticVolumeMiddleware(retriever=retriever())])
        name = "invoke" if mode is MODES["invoke"] else "amessages"
        return served(agent, asks(question), entries_agents.MODES[name])

    return ask


def test_a_confident_answer_makes_no_search(on_demand):
    text, verdict, queries = on_demand(sure("Paris"), "What is the capital of France?")
    assert (text, verdict.route, queries) == ("Paris", "pass", [])


def test_a_retrieved_answer_lists_its_sources(on_demand):
    text, verdict, queries = on_demand(learns(), QUESTION)
    assert (text, verdict.route, queries) == ("Ada Okafor", "retrieve", [QUESTION])
    best = verdict.attempts[-1].sources[0]
    assert (best.text, best.metadata) == (PASSAGE, {"source": "page-0"})


def test_retrieved_passages_that_differ_lead_to_a_question(on_demand):
    text, verdict, _ = on_demand(guessing(knows=ACTORS), AMBIGUOUS)
    assert verdict.route == "clarify"
    assert all(actor in text for actor in ACTORS.values())


def test_a_pipeline_passes_what_its_passages_settle(mode):
    text, verdict, queries = served(guard(pipeline(learns())), QUESTION, mode)
    assert (text, verdict.route, queries) == ("Ada Okafor", "pass", [QUESTION])
    assert verdict.attempts[0].sources[0].metadata == {"source": "page-0"}


def test_a_pipeline_escalates_with_the_same_passages(mode):
    app = guard(pipeline(guessing()), escalate_to=learns())
    text, verdict, queries = served(app, QUESTION, mode)
    assert (text, verdict.route, queries) == ("Ada Okafor", "escalate", [QUESTION])


def test_a_pipeline_abstains_where_nothing_settles_it(mode):
    app = guard(pipeline(guessing()), escalate_to=guessing("Ivan Petrov"), on_uncertain="abstain")
    text, verdict, queries = served(app, UNCOVERED, mode)
    assert (text[:12], verdict.route, queries) == ("I don't know", "abstain", [UNCOVERED])


def test_a_pipeline_asks_though_the_model_is_sure_of_one_passage(mode):
    text, verdict, queries = served(guard(pipeline(sure(knows=ACTORS))), AMBIGUOUS, mode)
    assert (verdict.route, verdict.internal.uncertain, queries) == ("clarify", False, [AMBIGUOUS])
    assert all(actor in text for actor in ACTORS.values())


def test_an_agents_own_search_runs_once():
    model = ScriptedModel(call("search", query=QUESTION), knows={PASSAGE: "Ada Okafor"})
    search, searches = create_retriever_tool(retriever(), "search", "Search."), Searches()
    agent = create_agent(model, [search], middleware=[SemanticVolumeMiddleware()])
    result = agent.invoke(asks(QUESTION), {"callbacks": [searches]})
    assert (result["messages"][-1].text, searches.queries) == ("Ada Okafor", [QUESTION])
    assert last_verdict(result).confident
