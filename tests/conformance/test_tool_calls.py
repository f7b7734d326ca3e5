"""Checked tools wherever agents run, through real clients whose providers check the history."""

import json

import pytest

from semvol_guard import flush, watch
from semvol_guard.core.messages import ToolCall
from semvol_guard.engine.engine import Engine
from semvol_guard.llamaindex._calls.react import MARK
from semvol_guard.routing.feedback import HELD_BACK
from semvol_guard.routing.wording import NOT_DONE, UNCONFIRMED
from tests.conformance.shop import (
    AGENTS,
    KINDS,
    LOOK_UP,
    RIGHT,
    THREAD,
    WRONG,
    Shop,
    react_agent,
    says,
)
from tests.judging.shop import check, claim
from tests.loopback import clients
from tests.loopback.scripts import is_source_check

MODES = {"whole": (False, "gate"), "gated": (True, "gate"), "amend": (True, "amend")}
WORDS, FALSE = "One moment.", "It is refunded."
every_client = pytest.mark.parametrize(("kind", "client"), AGENTS)
every_kind = pytest.mark.parametrize(("kind", "client"), KINDS)


def checking(agent):
    """The agent's replies, and a checker that objects to the wrong order and the false report."""

    def reply(request):
        if not is_source_check(request):
            return agent(request)
        claims = [claim("Z-99", "unsupported")] * ("Z-99" in request.text)
        if f'Final reply: "{FALSE}' in request.text:
            claims = [claim(FALSE, "undone")]
        return json.dumps(check(*claims))

    return reply


def opened(server, kind, client, mode, **options):
    streams, stream = MODES[mode]
    return Shop(kind, client(server), streams, stream=stream, attach="none", **options)


def told(server):
    return [each for each in server.requests if HELD_BACK in each.text]


def assert_gone(server, shown, *words):
    """From the stream, and from the history as the last request has it."""
    history = next(each for each in reversed(server.requests) if not is_source_check(each)).body
    seen = shown.everything + json.dumps(history, ensure_ascii=False)
    assert [each for each in (*words, HELD_BACK, MARK, "semvol") if each in seen] == []


@pytest.mark.parametrize(("mode", "words"), [("whole", ""), ("amend", ""), ("amend", WORDS)])
@every_client
def test_parallel_calls_go_back_together_and_the_right_one_is_made(
    server, kind, client, mode, words
):
    def agent(request):
        if "REFUNDED" in request.text:
            return says(request, "Done.")
        if HELD_BACK in request.text:
            return says(request, call=RIGHT)
        return says(request, words, WRONG, LOOK_UP)

    server.reply = checking(agent)
    with opened(server, kind, client, mode) as shop, watch() as verdicts:
        shown = shop.ask()
    assert (shop.ran, shown.text) == ([RIGHT], "Done.")
    assert [(each.route, each.errors) for each in verdicts] == [("revise", ()), ("pass", ())]
    assert_gone(server, shown, "Z-99")
    if mode == "amend" and kind is not react_agent:
        assert (set(shown.calls), shown.streamed) == ({"refund"}, f"{words}Done.")
    if hasattr(shop.agent, "invoke"):
        blocks = shop.agent.get_state(THREAD).values["messages"][1].content_blocks
        assert [each["args"] for each in blocks if each["type"] == "tool_call"] == [RIGHT[1]]
    roles = [role for role, text in told(server)[0].turns if HELD_BACK in text]
    one_call = kind is react_agent or client is clients.ollama
    assert roles == ["user" if kind is react_agent else "tool"] * (1 if one_call else 2)


@pytest.mark.parametrize("words", ["", WORDS])
@every_client
def test_a_streamed_call_that_is_withheld_takes_its_reasoning_along(server, kind, client, words):
    server.reply = checking(
        lambda request: (
            says(request, "Bye.") if "Thanks" in request.text else says(request, words, WRONG)
        )
    )
    with opened(server, kind, client, "amend") as shop:
        shown = shop.ask()
        assert shop.ask("Thanks").text == "Bye."
    expected = NOT_DONE if kind is react_agent else f"{words}\n\n{NOT_DONE}".strip()
    assert (shop.ran, shown.text, shown.calls) == ([], expected, [])
    assert shown.streamed.endswith(expected)
    assert_gone(server, shown, "Z-99")


@pytest.mark.parametrize("mode", MODES)
@every_kind
def test_a_second_refusal_ends_the_turn_and_the_next_turn_starts_afresh(server, kind, client, mode):
    def agent(request):
        looks = HELD_BACK in request.text
        return says(request, call=LOOK_UP if looks else WRONG)

    server.reply = checking(agent)
    with opened(server, kind, client, mode) as shop:
        for turn in (1, 2):
            shown = shop.ask()
            assert (shop.ran, len(told(server))) == ([LOOK_UP] * turn, turn)
            assert shown.text.endswith("not done.")
            assert_gone(server, shown, "Z-99")


@pytest.mark.parametrize("mode", ["gated", "amend"])
@every_kind
def test_the_model_may_ask_the_user_instead(server, kind, client, mode):
    server.reply = checking(
        lambda request: (
            says(request, "Which order?")
            if HELD_BACK in request.text
            else says(request, WORDS, WRONG)
        )
    )
    with opened(server, kind, client, mode) as shop:
        shown = shop.ask()
    assert (shop.ran, shown.calls) == ([], [])
    assert shown.text.endswith("Which order?")
    assert shown.streamed.endswith(shown.text)


@every_client
def test_a_streamed_false_report_is_followed_by_the_call(server, kind, client):
    def agent(request):
        if "REFUNDED" in request.text:
            return says(request, "Done.")
        return says(request, call=RIGHT) if HELD_BACK in request.text else says(request, FALSE)

    server.reply = checking(agent)
    with opened(server, kind, client, "amend") as shop:
        shown = shop.ask()
    assert (shop.ran, shown.text) == ([RIGHT], "Done.")
    assert FALSE in shown.streamed


@pytest.mark.parametrize("mends", [True, False])
@every_kind
def test_a_false_report_of_a_failed_tool_is_not_served(server, kind, client, mends):
    def agent(request):
        if mends and HELD_BACK in request.text:
            return says(request, "It failed.")
        return says(request, FALSE) if "DECLINED" in request.text else says(request, call=RIGHT)

    server.reply = checking(agent)
    with opened(server, kind, client, "gated", result="DECLINED") as shop:
        shown = shop.ask()
    assert (shop.ran, shown.text) == ([RIGHT], "It failed." if mends else UNCONFIRMED)
    assert FALSE not in shown.everything


@every_client
def test_a_right_call_is_made_once_and_the_guard_knows_its_tool(server, kind, client, monkeypatch):
    prompts, check = [], Engine.check
    monkeypatch.setattr(
        Engine,
        "check",
        lambda self, request, **how: prompts.append(request.prompt) or check(self, request, **how),
    )
    server.reply = checking(
        lambda request: (
            says(request, "Done.") if "REFUNDED" in request.text else says(request, "Wait. ", RIGHT)
        )
    )
    with opened(server, kind, client, "amend") as shop:
        shown = shop.ask()
    assert (shop.ran, shown.text, told(server)) == ([RIGHT], "Done.", [])
    assert kind is react_agent or shown.streamed == "Wait. Done."
    tool = next(each for each in prompts[0].tools if each.name == "refund")
    assert "Refund an order." in tool.description
    assert tool.schema["properties"]["order"]["type"] == "string"
    *_, called, result = prompts[1].turns
    assert (called.tool_calls, called.sent_back) == ((ToolCall(*RIGHT),), False)
    assert (result.role, result.text) == ("tool", "REFUNDED")


@every_kind
def test_in_shadow_a_wrong_call_is_made_and_flagged(server, kind, client):
    server.reply = checking(
        lambda request: (
            says(request, "Done.") if "REFUNDED" in request.text else says(request, call=WRONG)
        )
    )
    with opened(server, kind, client, "gated", shadow=True) as shop, watch() as verdicts:
        shown = shop.ask()
    assert flush(60)
    assert (shop.ran, shown.text, told(server)) == ([WRONG], "Done.", [])
    assert (verdicts[0].route, verdicts[0].internal.disputes[0].text) == ("flag", "Z-99")
