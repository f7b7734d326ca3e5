"""The report on logs of the source check, of checked tools and of shadow mode."""

import pytest
from playwright.sync_api import expect

from semvol_guard import flush, guard
from semvol_guard.testing import ScriptedModel
from tests.judging.shop import CLEAR, check, claim
from tests.langchain.agents.bank import Bank, asks, call, pay

POLICY = "Unworn boots may be returned within 14 days. " + "Ask the shop about anything else. " * 8
ASKED = [("system", POLICY), ("user", "How long do I have?")]
LOG = {"log_to": "traffic.jsonl", "log_all": True}


def objects(says, status, source=None):
    return check(claim(says, status, source))


@pytest.mark.parametrize("shadow", [False, True])
def test_a_source_check_is_counted_and_shown(summary, open_page, shadow):
    wrong = objects("30 days", "contradicted", "within 14 days")
    options = LOG | {"shadow": shadow, "on_uncertain": "abstain"}
    guard(ScriptedModel("You have 14 days.", source_check=CLEAR), **options).invoke(ASKED)
    reply = guard(ScriptedModel("🥾 You have 30 days.", source_check=wrong), **options).invoke(
        ASKED
    )
    assert flush(60)
    found = summary(line=LOG["log_to"])
    assert (found["passed"], found["flagged"], found["shadow"]) == (1, 1, 2 * shadow)
    assert found["why"] == {"flagged": {"contradicted": 1}}
    assert found["then"] == {"flagged": {"watched" if shadow else "abstain": 1}}
    assert found["by_check"]["sources"]["calls"] == 2
    page = open_page(line=LOG["log_to"])
    page.locator("#list button", has_text="30 days").click()
    assert page.locator(".answer mark").all_inner_texts() == ["30 days"]
    assert page.locator(".conversation mark").all_inner_texts() == ["within 14 days"]
    expect(page.locator(".served")).to_contain_text("unchanged" if shadow else reply.text)


@pytest.mark.parametrize(
    ("status", "shadow", "then", "made"),
    [
        ("unsupported", False, "abstain", False),
        ("forbidden", False, "made", True),
        ("unsupported", True, "watched", True),
    ],
)
def test_a_doubted_call_is_said_to_be_made_only_if_it_was(summary, status, shadow, then, made):
    objection = objects("B-2", status, "Pay my rent")
    # In shadow mode the call and the reply are checked in either order, so both get one script.
    checks = objection if shadow else [objection, CLEAR]
    knows = {"SENT": "It is sent.", "BALANCE": pay("B-2")}
    model = ScriptedModel(call("balance"), knows=knows, source_check=checks)
    bank = Bank()
    bank.agent(model, check_tools=["transfer"], shadow=shadow, **LOG).invoke(asks("Pay my rent."))
    assert flush(60)
    found = summary(line=LOG["log_to"])
    assert (("B-2", 20) in bank.done) == made
    assert found["why"]["stopped"] == {status: 1}
    assert found["then"]["stopped"] == {then: 1}
    assert found["why"]["skipped"] == {"It is an ordinary tool call": 1}
    assert found["checked"] == {"answers": int(made), "tool_calls": 1}
