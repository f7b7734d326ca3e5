from dataclasses import dataclass

import pytest
from langchain.agents.structured_output import ProviderStrategy, ToolStrategy
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command
from pydantic import BaseModel

from semvol_guard import ClarificationNeeded, UncertainAnswer
from semvol_guard.langchain import last_verdict
from semvol_guard.testing import ScriptedModel
from tests.langchain.agents.bank import THREAD, asks, call
from tests.scripts import AMBIGUOUS, FIRST, GUESSES, QUESTION, READINGS, purposes

ADA = {"name": "Ada Okafor"}
# A loop fails at once, not after the default 9,999 steps.
SHORT = {**THREAD, "recursion_limit": 8}


class Person(BaseModel):
    name: str


class Firm(BaseModel):
    firm: str


@dataclass
class Plain:
    name: str


def guessing(**settings):
    return ScriptedModel({"name": FIRST}, samples=[{"name": each} for each in GUESSES], **settings)


@pytest.fixture(params=["tool", "tool-alone", "provider", "provider-alone", "auto"])
def settings(request):
    kind, _, alone = request.param.partition("-")
    strategy = {"tool": ToolStrategy(Person), "provider": ProviderStrategy(Person), "auto": Person}
    tools = {"tools": []} if alone else {}
    return {"response_format": strategy[kind], "checkpointer": InMemorySaver(), **tools}


def test_a_structure_is_checked_as_an_answer(bank, run, settings):
    model = ScriptedModel(ADA)
    result = run(bank.agent(model, check_tools=True, settings=settings), asks(QUESTION), SHORT)
    assert (result["structured_response"], last_verdict(result).route) == (Person(**ADA), "pass")
    assert purposes(model) == ["answer"] + ["sample"] * 3


@pytest.mark.parametrize(
    ("options", "route"),
    [
        ({"escalate_to": ScriptedModel(ADA)}, "escalate"),
        ({"escalate_to": lambda prompt: '```json\n{"name": "Ada Okafor"}\n```'}, "escalate"),
        ({"on_uncertain": lambda verdict: Person(**ADA)}, "human"),
    ],
)
def test_another_answer_becomes_the_structure(bank, run, settings, options, route):
    result = run(bank.agent(guessing(), settings=settings, **options), asks(QUESTION), SHORT)
    assert (result["structured_response"], last_verdict(result).route) == (Person(**ADA), route)
    assert not any(FIRST in str(each.content) for each in result["messages"])


@pytest.mark.parametrize("reply", ["Ada Okafor", '{"name": 3}', '{"who": "Ada"}', "[]"])
def test_a_stronger_answer_that_does_not_parse_keeps_the_first(bank, settings, reply):
    agent = bank.agent(guessing(), escalate_to=lambda prompt: reply, settings=settings)
    result = agent.invoke(asks(QUESTION), SHORT)
    assert (result["structured_response"].name, last_verdict(result).route) == (FIRST, "flag")
    assert last_verdict(result).errors


def test_words_are_raised_not_parsed(bank, run, settings):
    with pytest.raises(ClarificationNeeded, match="Marc Webb"):
        run(bank.agent(guessing(readings=READINGS), settings=settings), asks(AMBIGUOUS), SHORT)
    with pytest.raises(UncertainAnswer):
        run(
            bank.agent(guessing(), on_uncertain="abstain", settings=settings), asks(QUESTION), SHORT
        )


def test_an_interrupt_resumes_to_a_structure(bank, run, settings):
    model = guessing(readings=READINGS, knows={"The Webb one": {"name": "Andrew Garfield"}})
    agent = bank.agent(model, interrupt=True, settings=settings)
    assert "Marc Webb" in run(agent, asks(AMBIGUOUS), SHORT)["__interrupt__"][0].value["question"]
    result = run(agent, Command(resume="The Webb one"), SHORT)
    assert result["structured_response"] == Person(name="Andrew Garfield")


def test_a_stream_shows_only_the_served_structure(bank, settings):
    agent = bank.agent(guessing(), escalate_to=ScriptedModel(ADA), settings=settings)
    chunks = [chunk for chunk, _ in agent.stream(asks(QUESTION), SHORT, stream_mode="messages")]
    shown = str([(each.content, each.tool_calls) for each in chunks if each.type != "tool"])
    assert (shown.count("Ada Okafor"), shown.count(FIRST)) == (1, 0)
    assert agent.get_state(THREAD).values["structured_response"] == Person(**ADA)


UNTITLED = {"type": "object", "properties": {"name": {"type": "string"}}, "required": ["name"]}


@pytest.mark.parametrize(
    ("schema", "stronger", "expected"),
    [
        (Plain, ADA, Plain(**ADA)),
        (UNTITLED, ADA, ADA),
        (ToolStrategy(Firm | Person), call("Firm", firm="Lumen"), Firm(firm="Lumen")),
        (ToolStrategy(Firm | Person), '{"firm": "Lumen"}', Firm(firm="Lumen")),
    ],
)
def test_other_kinds_of_schema(bank, schema, stronger, expected):
    settings = {"response_format": schema}
    agent = bank.agent(guessing(), escalate_to=ScriptedModel(stronger), settings=settings)
    assert agent.invoke(asks(QUESTION), SHORT)["structured_response"] == expected


def test_an_ordinary_tool_call_comes_first_at_no_cost(bank):
    model = ScriptedModel(call("balance"), knows={"BALANCE": ADA})
    result = bank.agent(model, settings={"response_format": Person}).invoke(asks(QUESTION), SHORT)
    assert (result["structured_response"], bank.done) == (Person(**ADA), ["balance"])
    assert purposes(model) == ["answer"] * 2 + ["sample"] * 3
