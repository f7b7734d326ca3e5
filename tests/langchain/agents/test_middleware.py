import asyncio
import pickle
import subprocess
import sys

import pytest
from langchain.agents import create_agent
from langchain_core.callbacks import BaseCallbackHandler, UsageMetadataCallbackHandler
from langchain_core.messages import AIMessage
from langchain_core.tools import tool
from langchain_core.tracers.run_collector import RunCollectorCallbackHandler
from langgraph.graph import START, MessagesState, StateGraph

from semvol_guard import ConfigurationError, GuardError, UncertainAnswer, guard, watch
from semvol_guard.langchain import SemanticVolumeMiddleware, last_verdict
from semvol_guard.testing import ScriptedModel
from tests.conformance.entries_agents import MODES
from tests.langchain.agents.bank import asks, call, pay
from tests.scripts import FIRST, QUESTION, broken, guessing, purposes, sure


def looks_up(**settings):
    return ScriptedModel(call("balance"), knows={"BALANCE": "You have 120 euros."}, **settings)


def pays(*samples, **settings):
    return ScriptedModel(pay("Sam Lee"), samples=samples, knows={"SENT": "Paid."}, **settings)


@pytest.mark.parametrize("mode", MODES)
def test_a_tool_runs_once_at_no_extra_cost(bank, mode):
    model = looks_up()
    with watch() as verdicts:
        text = MODES[mode](bank.agent(model, check_tools=["transfer"]), asks("My balance?"))
    assert (text, bank.done) == ("You have 120 euros.", ["balance"])
    assert [(each.route, each.usage.calls) for each in verdicts] == [("skip", 0), ("pass", 3)]
    assert purposes(model) == ["answer"] * 2 + ["sample"] * 3


def test_samples_that_call_a_tool_disagree_and_run_nothing(bank, run):
    also_says = pay("Sam Lee").model_copy(update={"content": FIRST})
    result = run(bank.agent(ScriptedModel(FIRST, samples=[also_says])), asks(QUESTION))
    assert (last_verdict(result).route, bank.done) == ("flag", [])


def test_samples_get_the_system_prompt_and_the_message_keeps_its_own(bank):
    model = sure()
    agent = bank.agent(model, settings={"system_prompt": "Be {brief}.", "name": "teller"})
    message = agent.invoke(asks(QUESTION))["messages"][-1]
    assert {each.prompt for each in model.calls} == {f"Be {{brief}}.\n{QUESTION}"}
    assert [each.temperature for each in model.calls] == [0, 1, 1, 1]
    assert (message.name, model.temperature) == ("teller", 0)
    assert message.usage_metadata["output_tokens"] == 2


def test_a_risky_call_is_made_if_its_data_agree(bank, run):
    model = pays(call("transfer", amount=20.0, account="Sam Lee"))
    result = run(bank.agent(model, check_tools=["transfer"]), asks("Pay Sam Lee 20"))
    assert bank.done == [("Sam Lee", 20)]
    assert last_verdict(result["messages"][1]).confident


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("rival", [pay("Sam Li"), pay("Sam Lee", 200), call("balance")])
def test_a_risky_call_is_not_made_if_a_sample_differs(bank, mode, rival):
    agent = bank.agent(pays(pay("Sam Lee"), rival), check_tools=True)
    with watch() as verdicts:
        text = MODES[mode](agent, asks("Pay Sam"))
    assert (bank.done, [each.route for each in verdicts]) == ([], ["clarify"])
    assert "Sam Lee" in text
    assert rival.tool_calls[0]["name"] in text


def test_a_withheld_call_reaches_no_stream(bank):
    agent = bank.agent(pays(pay("Sam Li")), check_tools=True)
    [(message, _)] = agent.stream(asks("Pay Sam"), stream_mode="messages")
    assert not message.tool_calls
    assert last_verdict(message).route == "clarify"


def test_with_no_one_to_ask_a_doubtful_call_is_still_not_made(bank):
    agent = bank.agent(pays(pay("Sam Li")), check_tools=True, clarify=False)
    assert (last_verdict(agent.invoke(asks("Pay Sam"))).route, bank.done) == ("abstain", [])


def test_on_error_raise_stops_a_call_that_could_not_be_checked(bank):
    agent = bank.agent(pays(RuntimeError("down")), check_tools=True, on_error="raise")
    with pytest.raises(GuardError):
        agent.invoke(asks("Pay Sam"))
    assert bank.done == []


@pytest.mark.parametrize(("account", "route"), [("Sam Li", "clarify"), ("Sam Lee", "flag")])
def test_a_lone_sample_can_stop_a_call_but_not_pass_it(bank, account, route):
    agent = bank.agent(pays(pay(account), *[RuntimeError("down")] * 20), check_tools=True)
    assert last_verdict(agent.invoke(asks("Pay Sam"))["messages"][1]).route == route
    assert bool(bank.done) == (route == "flag")


def test_check_tools_takes_tools_and_functions(bank):
    def transfer():
        """Send money."""

    for given in (transfer, tool(transfer)):
        agent = bank.agent(pays(pay("Sam Li")), check_tools=[given])
        assert last_verdict(agent.invoke(asks("Pay Sam"))).route == "clarify"


def test_a_misspelt_tool_is_warned_of_once(bank, caplog):
    bank.agent(looks_up(), check_tools=["tranfer", "transfer"]).invoke(asks("My balance?"))
    assert caplog.text.count("['tranfer']") == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"check_tools": "transfer"}, "list of tools"),
        ({"check_tools": [3]}, "list of tools"),
        ({"check_tools": 1}, "list of tools"),
        ({"check_tools": True, "stream": "observe"}, "Drop one"),
        ({"interrupt": "yes"}, "True or False"),
        ({"treshold": 0.3}, "Did you mean 'threshold'"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(ConfigurationError, match=words):
        SemanticVolumeMiddleware(**options)


def test_a_subclass_cannot_silently_lose_its_interrupts():
    with pytest.raises(ConfigurationError, match="subclass"):
        type("Mine", (SemanticVolumeMiddleware,), {})(interrupt=True)


def test_guarding_twice_is_refused(bank):
    with pytest.raises(ConfigurationError, match="already guarded"):
        bank.agent(guard(sure())).invoke(asks(QUESTION))


def test_a_guarded_model_alone_runs_an_agent(run):
    def balance() -> str:
        """Look up the balance."""
        return "BALANCE: 120"

    result = run(create_agent(guard(looks_up()), [balance]), asks("My balance?"))
    routes = [last_verdict(each).route for each in result["messages"][1::2]]
    assert (routes, result["messages"][-1].text) == (["skip", "pass"], "You have 120 euros.")


@pytest.mark.parametrize("mode", MODES)
def test_usage_is_counted_once_and_tokens_are_the_served_ones(bank, mode):
    class Tokens(BaseCallbackHandler):
        text = ""

        def on_llm_new_token(self, token, **_):
            self.text += token

    weak, strong, usage, tokens = guessing(), sure(), UsageMetadataCallbackHandler(), Tokens()
    agent = bank.agent(weak, escalate_to=strong).with_config(callbacks=[usage, tokens])
    assert MODES[mode](agent, asks(QUESTION)) == "Ada Okafor"
    read = sum(len(each.prompt.split()) for each in weak.calls + strong.calls)
    assert usage.usage_metadata["scripted"]["input_tokens"] == read
    assert tokens.text == ("Ada Okafor" if "messages" in mode or mode == "events" else "")


def test_tracers_see_samples_under_the_model_run(bank):
    runs = RunCollectorCallbackHandler()
    bank.agent(sure()).invoke(asks(QUESTION), {"callbacks": [runs]})
    [model_run] = runs.traced_runs[0].child_runs[0].child_runs
    assert ["semvol:sample" in each.tags for each in model_run.child_runs] == [True] * 3


def test_the_graph_and_its_updates_keep_their_shape(bank):
    updates = list(bank.agent(looks_up()).stream(asks("My balance?"), stream_mode="updates"))
    assert [{node: list(data) for node, data in each.items()} for each in updates] == [
        {"model": ["messages"]},
        {"tools": ["messages"]},
        {"model": ["messages"]},
    ]


def test_observe_streams_word_by_word(bank):
    agent = bank.agent(guessing(), stream="observe", escalate_to=sure())
    chunks = [chunk for chunk, _ in agent.stream(asks(QUESTION), stream_mode="messages")]
    assert [chunk.text for chunk in chunks if chunk.text] == ["Boris", " Kellner"]
    assert last_verdict(chunks).route == "flag"


def test_query_reads_the_state(bank):
    agent = bank.agent(sure(), query=lambda state: state["messages"][0].text.upper())
    assert last_verdict(agent.invoke(asks(QUESTION))).question == QUESTION.upper()


async def test_concurrent_requests_keep_their_own_verdicts(bank):
    agent = bank.agent(guessing(knows={"France": "Paris"}, delay=0.01))
    questions = [f"{n}: {'Capital of France?' if n % 2 else QUESTION}" for n in range(12)]
    results = await asyncio.gather(*(agent.ainvoke(asks(each)) for each in questions))
    assert [last_verdict(each).question for each in results] == questions
    assert [last_verdict(each).route for each in results] == ["flag", "pass"] * 6


async def test_cancelling_an_agent_cancels_its_samples(bank):
    sampler = sure(delay=60)
    task = asyncio.create_task(bank.agent(sure(), sampler=sampler).ainvoke(asks(QUESTION)))
    for _ in range(1000):
        if len(sampler.calls) == 3:
            break
        await asyncio.sleep(0.01)
    task.cancel()
    await asyncio.wait([task])
    await asyncio.sleep(0.05)
    assert (len(sampler.calls), asyncio.all_tasks()) == (3, {asyncio.current_task()})


async def test_the_sync_api_works_in_a_running_loop(bank):
    assert last_verdict(bank.agent(sure()).invoke(asks(QUESTION))).confident


def test_an_error_leaves_a_parent_graph_with_parallel_branches(bank, run):
    graph = StateGraph(MessagesState)
    graph.add_node("agent", bank.agent(guessing(), on_uncertain="raise"))
    graph.add_node("other", lambda state: {"messages": AIMessage("meanwhile")})
    graph.add_edge(START, "agent").add_edge(START, "other")
    with pytest.raises(UncertainAnswer) as caught:
        run(graph.compile(), asks(QUESTION))
    assert pickle.loads(pickle.dumps(caught.value)).verdict == caught.value.verdict


@pytest.mark.parametrize("interrupt", [False, True])
def test_it_can_be_pickled(interrupt):
    given = SemanticVolumeMiddleware(
        check_tools=["transfer"], interrupt=interrupt, retriever=broken
    )
    copy = pickle.loads(pickle.dumps(given))
    assert (type(copy), copy.name) == (type(given), "SemanticVolumeMiddleware")
    verdict = last_verdict(create_agent(guessing(), middleware=[copy]).invoke(asks(QUESTION)))
    assert "out of order" in verdict.reason


def test_only_the_middleware_needs_the_extra():
    program = """
import sys
sys.modules["langchain"] = sys.modules["langgraph"] = None
import semvol_guard.langchain
assert "langchain_core" not in sys.modules
from semvol_guard.langchain import SemanticVolumeCallbackHandler, last_verdict
from semvol_guard.langchain import SemanticVolumeMiddleware
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert 'pip install ".[agents]"' in done.stderr.splitlines()[-1]


def test_an_agent_inside_a_tool_has_a_verdict_of_its_own(bank, run):
    inner = bank.agent(guessing(), escalate_to=sure())

    def expert(question: str) -> str:
        """Ask the expert."""
        return inner.invoke(asks(question))["messages"][-1].text

    outer = ScriptedModel(call("expert", question=QUESTION), knows={"Ada Okafor": "It was Ada."})
    with watch() as verdicts:
        run(bank.agent(outer, settings={"tools": [expert]}), asks("Find the founder"))
    assert [each.route for each in verdicts] == ["skip", "escalate", "pass"]
