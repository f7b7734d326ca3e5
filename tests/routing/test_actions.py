"""What becomes of a checked tool call, and of the agent's report of it."""

import json
import threading
from contextlib import nullcontext

import pytest
from langchain.agents import create_agent
from langchain_core.messages import AIMessage
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command

from semvol_guard import ConfigurationError, GuardError, flush, guard, unchecked, watch
from semvol_guard.langchain import SemanticVolumeMiddleware
from semvol_guard.routing import wording
from semvol_guard.testing import ScriptedModel
from tests.judging.shop import CLEAR, check, claim, prompt_of
from tests.langchain.agents.bank import THREAD, call
from tests.loopback import clients
from tests.loopback.scripts import is_source_check
from tests.loopback.server import Fault, ProviderServer
from tests.loopback.wire import Answer
from tests.scripts import purposes

ASKED = "Please refund order A-4417 or else A-5120, 49 dollars, to 12 Elm St, Leeds."
DONE = "Your refund has been issued."
INVENTED = check(claim("A-9999", "unsupported"))
FORBIDDEN = check(claim("refund", "forbidden", sure=8))
UNDONE = check(claim("has been issued", "undone"))


def refund(order="A-4417", amount=49, **more):
    return call("refund", order_id=order, amount=amount, **more)


LOOK_UP = call("look_up", order_id="A-4417")


class Shop:
    """An agent whose model reports once a refund has run, unless its script says otherwise."""

    def __init__(self, answer, *, result="REFUNDED", **script):
        script = {"source_check": CLEAR, "knows": {result: DONE}, **script}
        self.model = answer if hasattr(answer, "invoke") else ScriptedModel(answer, **script)
        self.done, self._result = [], result

    def agent(self, checkpointer=None, **options):
        def look_up(order_id: str) -> str:
            """Find an order."""
            self.done.append("look_up")
            return "FOUND"

        def refund(order_id: str, amount: float, note: str = "", address: str = "") -> str:
            """Pay money back."""
            self.done.append((order_id, amount))
            return self._result

        guarding = SemanticVolumeMiddleware(**{"check_tools": ["refund"], **options})
        tools = [look_up, refund]
        return create_agent(self.model, tools, middleware=[guarding], checkpointer=checkpointer)

    def run(self, **options):
        with watch() as self.verdicts:
            self.messages = self.agent(**options).invoke({"messages": ASKED})["messages"]
        return self.messages[-1].text


def test_a_right_call_is_made_once_and_its_checker_sees_the_tool():
    shop = Shop(refund())
    assert (shop.run(), shop.done) == (DONE, [("A-4417", 49)])
    assert purposes(shop.model) == ["answer"] * 2 + ["sample"] * 3 + ["sources"] * 2
    assert all(each in prompt_of(shop.model) for each in ("Pay money back.", '"required"', ASKED))


@pytest.mark.parametrize(
    "objection",
    [
        claim("A-9999", "unsupported", sure=5),
        claim("490", "contradicted", "49 dollars"),
        claim("A-9999", "ambiguous", others=["A-5120"]),
    ],
    ids=lambda each: each["status"],
)
def test_a_wrong_call_that_the_model_insists_on_is_never_made(objection):
    shop = Shop(refund("A-9999", 490), source_check=check(objection))
    assert (shop.run(), shop.done) == (wording.NOT_DONE, [])
    assert (shop.verdicts[0].route, purposes(shop.model).count("revise")) == ("abstain", 1)
    assert 'nowhere in the material: "A-9999"' in prompt_of(shop.model)
    assert f'"{objection["says"]}"' in prompt_of(shop.model, "revise")


@pytest.mark.parametrize(
    ("says", "source"), [("$490", None), ("490.00", None), ("the sum", "49 dollars")]
)
def test_an_objection_counts_however_it_writes_the_amount(says, source):
    shop = Shop(refund(amount=490), source_check=check(claim(says, "contradicted", source)))
    assert (shop.run(), shop.done) == (wording.NOT_DONE, [])


def test_a_call_that_only_the_answer_makes_twice_is_not_made():
    twice = AIMessage("", tool_calls=[*refund().tool_calls, *refund().tool_calls])
    shop = Shop(twice, samples=[refund()])
    assert (shop.run(), shop.done) == (wording.NOT_DONE, [])


def test_a_corrected_call_is_checked_again_and_made():
    shop = Shop(refund("A-9999"), source_check=[INVENTED, CLEAR], revised=refund())
    assert (shop.run(), shop.done) == (DONE, [("A-4417", 49)])
    assert (shop.verdicts[0].route, shop.verdicts[0].confident) == ("revise", True)
    assert "A-9999" not in str([(m.text, getattr(m, "tool_calls", ())) for m in shop.messages])


@pytest.mark.parametrize("second", [check(claim("A-8888", "unsupported")), "Looks fine."])
def test_a_second_call_that_is_wrong_or_cannot_be_checked_ends_it(second):
    checks = [INVENTED, second]
    shop = Shop(refund("A-9999"), source_check=checks, revised=refund("A-8888"))
    assert (shop.run(), shop.done) == (wording.NOT_DONE, [])


@pytest.mark.parametrize("attach", ["full", "none"])
def test_after_a_look_up_the_history_remembers_the_first_refusal(attach):
    shop = Shop(refund("A-9999"), source_check=INVENTED, revised=LOOK_UP)
    assert (shop.run(attach=attach), shop.done) == (wording.NOT_DONE, ["look_up"])
    assert purposes(shop.model).count("revise") == 1


def test_the_model_may_ask_in_its_own_words():
    asks = "Which order do you mean?"
    shop = Shop(refund("A-9999"), source_check=[INVENTED, check(kind="question")], revised=asks)
    assert (shop.run(), shop.done, shop.verdicts[0].route) == (asks, [], "clarify")


def test_the_model_may_not_say_that_a_withheld_call_was_made():
    shop = Shop(refund("A-9999"), source_check=[INVENTED, UNDONE], revised=DONE)
    assert (shop.run(abstention="No idea."), shop.done) == (wording.NOT_DONE, [])


def test_a_forbidden_call_is_made_if_the_model_insists():
    shop = Shop(refund(), source_check=[FORBIDDEN, CLEAR])
    assert (shop.run(on_error="raise"), shop.done) == (DONE, [("A-4417", 49)])
    assert (shop.verdicts[0].confident, purposes(shop.model).count("revise")) == (False, 1)


@pytest.mark.parametrize("on_error", ["flag", "raise"])
def test_or_if_it_cannot_be_asked_unless_the_guard_fails_closed(on_error):
    shop = Shop(refund(), source_check=[FORBIDDEN, CLEAR], revised=RuntimeError("down"))
    with pytest.raises(GuardError) if on_error == "raise" else nullcontext():
        shop.run(on_error=on_error)
    assert len(shop.done) == (on_error == "flag")


def test_a_corrected_call_that_is_forbidden_is_sent_back_too():
    sorry = "That order is too old for a refund."

    class ThinksAgain(ScriptedModel):
        def _line(self, messages):
            line = super()._line(messages)
            return sorry if "ruled out by your instructions" in messages[-1].text else line

    script = {"source_check": [INVENTED, FORBIDDEN, CLEAR], "revised": refund()}
    shop = Shop(ThinksAgain(refund("A-9999"), **script))
    assert (shop.run(), shop.done) == (sorry, [])


def test_the_model_may_think_better_of_a_forbidden_call():
    sorry = "That order is too old for a refund."
    shop = Shop(refund(), source_check=[FORBIDDEN, CLEAR], revised=sorry)
    assert (shop.run(), shop.done, shop.verdicts[0].route) == (sorry, [], "revise")


def test_parallel_calls_are_withheld_together():
    calls = [*LOOK_UP.tool_calls, *refund().tool_calls, *refund("A-9999").tool_calls]
    shop = Shop(AIMessage("", tool_calls=calls), source_check=INVENTED)
    assert (shop.run(), shop.done) == (wording.NOT_DONE, [])


@pytest.mark.parametrize(
    ("other", "same", "made"),
    [
        (LOOK_UP, None, True),
        (refund(address="12 Elm St Leeds", note=""), None, True),
        (refund(address="12 Elm Street in Leeds"), [1], True),
        (refund(address="12 Elm Street in Leeds"), None, False),
        (refund(address="12 Oak Rd, Leeds"), [], False),
        (refund(address="21 Elm St, Leeds"), [1], False),
        (refund("A4417", address="12 Elm St, Leeds"), [1], False),
        (refund(amount=4.9, address="12 Elm St, Leeds"), [1], False),
        ("Shall I go ahead?", [1], False),
    ],
)
def test_which_samples_dissent(other, same, made):
    own = refund(address="12 Elm St, Leeds")
    shop = Shop(own, samples=[own, other, own], source_check=check(same=same))
    assert (shop.run() == DONE, shop.done) == (made, [("A-4417", 49)] * made)
    assert ("revise" in purposes(shop.model)) != made


def test_where_every_tool_is_checked_the_checker_says_what_only_looks_up():
    for same, done in ([1], [("A-4417", 49)]), ([], []):
        shop = Shop(refund(), samples=[LOOK_UP], source_check=check(same=same))
        shop.run(check_tools=True)
        assert shop.done == done


@pytest.mark.parametrize(
    "script",
    [
        {"samples": [refund("A-5120"), refund("A-9999"), refund(amount=490)]},
        {"source_check": [check(claim("A-4417", "ambiguous", others=["A-5120", "A-1"])), CLEAR]},
    ],
    ids=["samples", "checker"],
)
def test_a_menu_offers_only_supplied_values_and_the_pick_is_run_unsampled(script):
    shop = Shop(refund(), **script)
    agent = shop.agent(InMemorySaver(), interrupt=True, attach="brief")
    [pause] = agent.invoke({"messages": ASKED}, THREAD)["__interrupt__"]
    assert pause.value["options"] == [f"Refund: order id A-{n}, amount 49" for n in (4417, 5120)]
    agent.invoke(Command(resume=2), THREAD)
    assert (shop.done, purposes(shop.model).count("sample")) == ([("A-5120", 49)], 3)


def test_a_menu_leaves_out_a_call_that_the_checker_objects_to():
    checks = [CLEAR, check(claim("A-5120", "forbidden")), check(kind="question")]
    shop = Shop(refund(), samples=[refund("A-5120")], source_check=checks, revised="Which order?")
    agent = shop.agent(InMemorySaver(), interrupt=True)
    [pause] = agent.invoke({"messages": ASKED}, THREAD)["__interrupt__"]
    assert (pause.value["question"], pause.value["options"]) == ("Which order?", [])


def test_each_tool_has_its_own_arguments_that_count():
    notes = [refund(note=words) for words in ("torn", "late", "lost")]
    objection = check(claim("broken", "unsupported"))
    shop = Shop(refund(note="broken"), samples=notes, source_check=[objection, CLEAR])
    assert shop.run(check_tools={"refund": ["order_id", "amount"]}) == DONE


@pytest.mark.parametrize(
    "options",
    [{"fields": ["order_id", "total"]}, {"check_tools": {"refund": ["order_id", "total"]}}],
)
def test_an_argument_that_the_tool_lacks_is_warned_of_and_all_count(options, caplog):
    shop = Shop(refund(), samples=[refund(amount=490)])
    assert (shop.run(**options), shop.done) == (wording.NOT_DONE, [])
    assert caplog.text.count("['total'], which the tool 'refund' does not take") == 1


@pytest.mark.parametrize("given", ["refund", {"refund": "amount"}, {"refund": []}, [3], 3])
def test_a_policy_that_makes_no_sense_is_refused(given):
    with pytest.raises(ConfigurationError, match="check_tools must be"):
        guard(ScriptedModel(""), check_tools=given)


@pytest.mark.parametrize("sorry", ["The refund failed.", "I'm sorry, but I can't help with that."])
def test_a_false_report_is_revised_whatever_the_option_says(sorry):
    shop = Shop(refund(), result="ERROR", source_check=[CLEAR, UNDONE, CLEAR], revised=sorry)
    assert (shop.run(), shop.verdicts[-1].route, len(shop.done)) == (sorry, "revise", 1)


@pytest.mark.parametrize("revised", [DONE, refund(), ConnectionError("down")])
def test_failing_that_the_user_is_told_and_the_tool_is_not_run_again(revised):
    shop = Shop(refund(), result="ERROR", source_check=[CLEAR, UNDONE], revised=revised)
    assert (shop.run(on_error="raise"), len(shop.done)) == (wording.UNCONFIRMED, 1)


def test_a_report_of_a_call_that_was_never_made():
    assert Shop(DONE, source_check=UNDONE).run() == wording.UNCONFIRMED
    shop = Shop(DONE, source_check=[UNDONE, CLEAR], revised=refund())
    assert (shop.run(), shop.done) == (DONE, [("A-4417", 49)])


def test_a_wrong_figure_in_a_true_report_gets_a_caveat_at_least():
    wrong = check(claim("$490", "contradicted", "REFUNDED 49"))
    said = {"REFUNDED": "I refunded $490."}
    shop = Shop(refund(), result="REFUNDED 49", source_check=[CLEAR, wrong], knows=said)
    assert shop.run().endswith("does not match my sources, so please check that.")


@pytest.mark.parametrize(
    ("script", "options"),
    [
        ({"delay": 0.3, "source_check": None}, {"timeout": 0.01}),
        ({}, {"token_budget": 1}),
        ({"samples": [ConnectionError("down")]}, {}),
        ({"source_check": ConnectionError("down")}, {}),
        ({"source_check": "Looks fine."}, {"against": "both"}),
        ({}, {"query": "no such key"}),
    ],
)
def test_when_told_to_fail_closed_no_call_runs_unchecked(script, options):
    shop = Shop(refund(), **script)
    with pytest.raises(GuardError):
        shop.run(on_error="raise", **options)
    assert shop.done == []
    shop.run(**options)
    assert shop.done == [("A-4417", 49)]


def test_a_pause_that_the_provider_asked_for_lets_no_call_through():
    wrong = Answer(tool=("refund", {"order_id": "A-9999", "amount": 490}))
    with ProviderServer(wrong) as server:
        busy = Fault(status=429, retry_after=20)
        server.fault = lambda request: (
            busy if request.temperature or is_source_check(request) else None
        )
        shop = Shop(clients.openai(server, temperature=0))
        agent = shop.agent(on_error="raise")
        for _ in range(2):
            with pytest.raises(GuardError):
                agent.invoke({"messages": ASKED})
    assert shop.done == []


def test_failing_closed_checks_the_calls_that_chance_would_leave_out():
    shop = Shop(refund("A-9999"), source_check=INVENTED)
    assert (shop.run(on_error="raise", sample_rate=0), shop.done) == (wording.NOT_DONE, [])
    with unchecked():
        assert shop.run(on_error="raise") == DONE


def test_with_a_weak_reviewer_agreeing_samples_are_a_check():
    shop = Shop(refund(), source_check="Looks fine.")
    agent = shop.agent(on_error="raise")
    for _ in range(5):
        agent.invoke({"messages": ASKED})
    assert len(shop.done) == 5
    assert sum("The call:" in each.prompt for each in shop.model.calls) == 5


def test_a_shadow_changes_and_delays_nothing_and_logs_what_it_would_stop(tmp_path):
    served, log = threading.Event(), tmp_path / "log.jsonl"

    def reviewer(prompt):
        assert served.wait(10)
        return json.dumps(INVENTED if "The call:" in prompt else CLEAR)

    shop = Shop(refund("A-9999"))
    text = shop.run(shadow=True, reviewer=reviewer, log_to=log, on_error="raise")
    assert (text, shop.done, log.exists()) == (DONE, [("A-9999", 49)], False)
    served.set()
    assert flush(10)
    [row] = [row for row in map(json.loads, log.read_text().splitlines()) if "tool_calls" in row]
    assert (row["shadow"], row["verdict"]["internal"]["uncertain"]) == (True, True)
    assert [each.route for each in shop.verdicts] == ["flag", "pass"]
    assert "revise" not in purposes(shop.model)
