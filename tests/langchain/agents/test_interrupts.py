import pytest
from langchain.agents import create_agent
from langchain.agents.middleware import wrap_model_call
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.checkpoint.sqlite import SqliteSaver
from langgraph.checkpoint.sqlite.aio import AsyncSqliteSaver
from langgraph.types import Command, interrupt

from semvol_guard import watch
from semvol_guard.langchain import SemanticVolumeMiddleware, last_verdict
from semvol_guard.testing import ScriptedModel
from tests.langchain.agents.bank import THREAD, asks, call, pay
from tests.scripts import AMBIGUOUS, PASSAGE, QUESTION, READINGS, guessing, learns, purposes, sure


def ambiguous():
    return guessing(readings=READINGS, knows={"The Webb one": "Andrew Garfield"})


def saved(**settings):
    return {"checkpointer": InMemorySaver(), **settings}


def test_the_next_message_carries_on(bank, run):
    agent = bank.agent(ambiguous(), settings=saved())
    asked = run(agent, asks(AMBIGUOUS), THREAD)
    assert "__interrupt__" not in asked
    assert READINGS[1] in asked["messages"][-1].text
    result = run(agent, asks("The Webb one"), THREAD)
    assert (result["messages"][-1].text, last_verdict(result).route) == ("Andrew Garfield", "pass")


@pytest.mark.parametrize("tools", [{}, {"tools": []}], ids=["tools", "no tools"])
def test_resuming_draws_no_sample_again(bank, run, tools):
    model = ambiguous()
    agent = bank.agent(model, interrupt=True, settings=saved(**tools))
    [paused] = run(agent, asks(AMBIGUOUS), THREAD)["__interrupt__"]
    assert paused.value["type"] == "semvol_clarification"
    assert set(paused.value["options"]) == set(READINGS)
    assert READINGS[0] in paused.value["question"]

    before = len(model.calls)
    with watch() as verdicts:
        result = run(agent, Command(resume="The Webb one"), THREAD)
    assert [each.type for each in result["messages"]] == ["human", "ai", "human", "ai"]
    assert result["messages"][-1].text == "Andrew Garfield"
    assert ["The Webb one" in each.prompt for each in model.calls[before:]] == [True] * 4
    assert [each.question for each in verdicts] == [f"{AMBIGUOUS} The Webb one"]


def test_a_number_picks_an_option_and_no_second_question_follows(bank):
    agent = bank.agent(ambiguous(), interrupt=True, settings=saved())
    [paused] = agent.invoke(asks(AMBIGUOUS), THREAD)["__interrupt__"]
    result = agent.invoke(Command(resume=2), THREAD)
    assert "__interrupt__" not in result
    verdict = last_verdict(result)
    assert (verdict.route, verdict.question) == (
        "flag",
        f"{AMBIGUOUS} {paused.value['options'][1]}",
    )


@pytest.mark.parametrize("reply", [{"decisions": []}, "  ", True])
def test_a_reply_that_is_no_text_leaves_the_question_open(bank, reply):
    agent = bank.agent(ambiguous(), interrupt=True, settings=saved())
    agent.invoke(asks(AMBIGUOUS), THREAD)
    with pytest.raises(ValueError, match="valid"):
        agent.invoke(Command(resume=reply), THREAD)
    assert last_verdict(agent.invoke(Command(resume="The Webb one"), THREAD)).confident


def test_a_new_message_may_answer_instead_of_resuming(bank):
    agent = bank.agent(ambiguous(), interrupt=True, settings=saved())
    agent.invoke(asks(AMBIGUOUS), THREAD)
    assert agent.invoke(asks("The Webb one"), THREAD)["messages"][-1].text == "Andrew Garfield"


def test_a_risky_call_waits_for_the_reply(bank, run):
    knows = {"SENT": "Paid.", "the dentist": pay("Sam Li")}
    model = ScriptedModel(pay("Sam Lee"), samples=[pay("Sam Li")], knows=knows)
    agent = bank.agent(model, check_tools=["transfer"], interrupt=True, settings=saved())
    assert run(agent, asks("Pay Sam"), THREAD)["__interrupt__"]
    assert bank.done == []
    assert run(agent, Command(resume="the dentist"), THREAD)["messages"][-1].text == "Paid."
    assert bank.done == [("Sam Li", 20)]


def test_verdicts_and_an_interrupt_survive_sqlite(bank, tmp_path, caplog):
    def agent(saver):
        return bank.agent(ambiguous(), interrupt=True, settings={"checkpointer": saver})

    path = str(tmp_path / "threads.db")
    with watch() as verdicts:
        with SqliteSaver.from_conn_string(path) as saver:
            agent(saver).invoke(asks(AMBIGUOUS), THREAD)
        with SqliteSaver.from_conn_string(path) as saver:
            [paused] = agent(saver).get_state(THREAD).interrupts
            agent(saver).invoke(Command(resume="The Webb one"), THREAD)
    with SqliteSaver.from_conn_string(path) as saver:
        messages = agent(saver).get_state(THREAD).values["messages"]
    assert [last_verdict(each) for each in messages[1::2]] == verdicts
    assert [each.route for each in verdicts] == ["clarify", "pass"]
    assert paused.value["verdict"] == verdicts[0].to_dict()
    assert not caplog.records


async def test_a_streamed_verdict_with_sources_survives_async_sqlite(bank, tmp_path):
    async with AsyncSqliteSaver.from_conn_string(str(tmp_path / "threads.db")) as saver:
        agent = bank.agent(
            learns(), retriever=lambda _: [PASSAGE], settings={"checkpointer": saver}
        )
        stream = agent.astream(asks(QUESTION), THREAD, stream_mode="messages")
        assert [chunk.text async for chunk, _ in stream] == ["Ada Okafor"]
        state = await agent.aget_state(THREAD)
    assert last_verdict(state.values).attempts[-1].sources[0].text == PASSAGE


@pytest.mark.parametrize("pauses", [False, True])
def test_a_tools_interrupt_passes_through(run, pauses):
    def confirm() -> str:
        """Ask for a go-ahead."""
        return interrupt("Sure?")

    model = ScriptedModel(call("confirm"), knows={"go ahead": "Done."})
    middleware = [SemanticVolumeMiddleware(interrupt=pauses)]
    agent = create_agent(model, [confirm], middleware=middleware, **saved())
    assert run(agent, asks("Do it"), THREAD)["__interrupt__"][0].value == "Sure?"
    assert run(agent, Command(resume="go ahead"), THREAD)["messages"][-1].text == "Done."


@pytest.mark.parametrize("place", ["before", "after"])
def test_another_middlewares_interrupt_passes_through(bank, place):
    @wrap_model_call
    def permission(request, handler):
        interrupt("May I?")
        return handler(request)

    model = sure()
    agent = bank.agent(model, interrupt=True, settings=saved(), **{place: [permission]})
    assert agent.invoke(asks(QUESTION), THREAD)["__interrupt__"][0].value == "May I?"
    assert last_verdict(agent.invoke(Command(resume=True), THREAD)).confident
    assert purposes(model) == ["answer"] + ["sample"] * 3


@pytest.mark.parametrize(
    ("option", "reply", "route"),
    [("on_uncertain", "Ada Okafor", "human"), ("retriever", PASSAGE, "retrieve")],
)
def test_the_users_own_function_may_interrupt(bank, run, option, reply, route):
    agent = bank.agent(learns(), settings=saved(), **{option: lambda _: interrupt("Help")})
    assert run(agent, asks(QUESTION), THREAD)["__interrupt__"][0].value == "Help"
    result = run(agent, Command(resume=reply), THREAD)
    assert (result["messages"][-1].text, last_verdict(result).route) == ("Ada Okafor", route)
