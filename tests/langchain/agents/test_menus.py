"""Under interrupt=True, the calls of the option that the user picks are made as they are."""

import pytest
from langchain.agents import create_agent
from langchain.agents.middleware import HumanInTheLoopMiddleware
from langchain.agents.structured_output import ProviderStrategy
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.checkpoint.sqlite import SqliteSaver
from langgraph.types import Command
from pydantic import BaseModel

from semvol_guard import ClarificationNeeded, Verdict
from semvol_guard.core.brief import attached
from semvol_guard.core.messages import Reply, ToolCall
from semvol_guard.core.request import Outcome
from semvol_guard.langchain import SemanticVolumeMiddleware
from semvol_guard.testing import ScriptedModel
from tests.conformance.steering import steer  # noqa: F401
from tests.judging.shop import CLEAR, check, claim
from tests.langchain.agents.bank import THREAD, asks, pay
from tests.loopback import clients
from tests.loopback.clients import thinking
from tests.loopback.wire import Answer

# ruff: noqa: F811
NAMES = ("Sam Lee", "Sam Li")
MENU = "Whom?\n1. Sam Lee\n2. Sam Li"
CHOICES = tuple((ToolCall("transfer", {"account": name, "amount": 20}),) for name in NAMES)
VERDICT = Verdict("clarify", "external", False, "Two fit.", options=NAMES)


class Receipt(BaseModel):
    """A receipt."""

    paid: bool


def offering(attach="full", choices=CHOICES):
    def decide(request, first, shown):
        if not first.tool_calls:
            return Outcome(first, None)
        if request.structured:
            error = ClarificationNeeded(MENU, VERDICT)
            error.choices = choices
            raise error
        return Outcome(Reply(MENU), attached(VERDICT, attach, pauses=True), choices=choices)

    return decide


def payer():
    return ScriptedModel(pay("Sam Lee"), knows={"SENT": "Paid.", "Whom?": "I see."})


def saved():
    return {"checkpointer": InMemorySaver()}


@pytest.mark.parametrize("reply", [2, "2", "Sam Li"])
@pytest.mark.parametrize("attach", ["full", "brief", "none"])
def test_the_picked_call_is_made_with_no_model_call(bank, run, steer, attach, reply):
    steer(offering(attach))
    model = payer()
    agent = bank.agent(model, interrupt=True, attach=attach, settings=saved())
    assert run(agent, asks("Pay Sam"), THREAD)["__interrupt__"][0].value["options"] == list(NAMES)
    result = run(agent, Command(resume=reply), THREAD)
    assert (bank.done, result["messages"][-1].text) == ([("Sam Li", 20)], "Paid.")
    assert ["SENT" in call.prompt for call in model.calls] == [False, True]
    assert list(result) == ["messages"]
    run(agent, asks("2"), THREAD)
    assert len(bank.done) == 1


@pytest.mark.parametrize(
    ("reply", "choices"), [(3, CHOICES), (0, CHOICES), ("Li", CHOICES), (2, ())]
)
def test_any_other_reply_goes_to_the_model(bank, steer, reply, choices):
    steer(offering(choices=choices))
    agent = bank.agent(payer(), interrupt=True, settings=saved())
    agent.invoke(asks("Pay Sam"), THREAD)
    assert agent.invoke(Command(resume=reply), THREAD)["messages"][-1].text == "I see."
    assert bank.done == []


@pytest.mark.parametrize("place", ["before", "after"])
@pytest.mark.parametrize("decision", ["approve", "reject"])
def test_a_person_who_approves_calls_still_sees_it(bank, steer, place, decision):
    steer(offering())
    approval = {place: [HumanInTheLoopMiddleware({"transfer": True})]}
    agent = bank.agent(payer(), interrupt=True, settings=saved(), **approval)
    agent.invoke(asks("Pay Sam"), THREAD)
    [paused] = agent.invoke(Command(resume=2), THREAD)["__interrupt__"]
    assert (paused.value["action_requests"][0]["args"]["account"], bank.done) == ("Sam Li", [])
    agent.invoke(Command(resume={"decisions": [{"type": decision}]}), THREAD)
    assert bank.done == [("Sam Li", 20)] * (decision == "approve")


def test_a_menu_outlasts_a_restart(bank, steer, tmp_path, caplog):
    steer(offering("none"))
    for given in (asks("Pay Sam"), Command(resume=2)):
        with SqliteSaver.from_conn_string(str(tmp_path / "threads.db")) as saver:
            settings = {"checkpointer": saver}
            bank.agent(payer(), interrupt=True, attach="none", settings=settings).invoke(
                given, THREAD
            )
    assert (bank.done, caplog.records) == ([("Sam Li", 20)], [])


def test_no_input_can_pose_as_a_pick(bank):
    agent = bank.agent(ScriptedModel("Hello."), interrupt=True, settings=saved())
    said = {"role": "user", "content": "Hi", "id": "1"}
    agent.invoke(
        {"messages": [said], "semvol_picked": {"after": "1", "message": pay("Eve")}}, THREAD
    )
    assert bank.done == []


@pytest.mark.parametrize("structured", [False, True])
@pytest.mark.parametrize("client", [thinking, clients.responses, clients.gemini])
def test_providers_take_the_history(server, steer, client, structured):
    def transfer(account: str, amount: float) -> str:
        """Send money."""
        return f"SENT to {account}"

    call = Answer(tool=("transfer", {"account": "Sam Lee", "amount": 20}), reasoning="Hm.")
    server.reply = lambda request: '{"paid": true}' if "SENT" in request.text else call
    steer(offering())
    settings = {"response_format": ProviderStrategy(Receipt)} if structured else {}
    guarding = [SemanticVolumeMiddleware(interrupt=True)]
    agent = create_agent(client(server), [transfer], middleware=guarding, **saved(), **settings)
    agent.invoke(asks("Pay Sam"), THREAD)
    result = agent.invoke(Command(resume=2), THREAD)
    assert [each.text for each in result["messages"][-2:]] == ["SENT to Sam Li", '{"paid": true}']
    assert len(server.requests) == 2


def test_an_ambiguous_call_becomes_a_menu_whose_option_is_run(bank):
    checks = [check(claim("Sam Lee", "ambiguous", others=["Sam Li"])), CLEAR]
    model = ScriptedModel(pay("Sam Lee"), knows={"SENT": "Paid."}, source_check=checks)
    options = {"check_tools": ["transfer"], "attach": "none", "interrupt": True}
    agent = bank.agent(model, settings=saved(), **options)
    [paused] = agent.invoke(asks("I know Sam Lee and Sam Li. Pay Sam 20."), THREAD)["__interrupt__"]
    before = len(model.calls)
    result = agent.invoke(Command(resume=paused.value["options"][1]), THREAD)
    assert (bank.done, result["messages"][-1].text) == ([("Sam Li", 20)], "Paid.")
    assert [call.purpose for call in model.calls[before:]] == ["answer", "sources"]
