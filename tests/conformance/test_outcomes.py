"""Whatever is decided about a tool call is served properly, and leaves a valid history."""

import json

import pytest

from semvol_guard.core.messages import Reply, Tool, ToolCall
from semvol_guard.core.request import Outcome
from semvol_guard.llamaindex._calls.react import MARK
from tests.conformance.shop import AGENTS, LOOK_UP, RIGHT, WRONG, Shop, react_agent, says
from tests.conformance.steering import TOLD, again, steer  # noqa: F401
from tests.loopback import clients
from tests.loopback.rich import server  # noqa: F401

# ruff: noqa: F811
MODES = {"whole": (False, "gate"), "gated": (True, "gate"), "amend": (True, "amend")}


def is_wrong(reply):
    return ToolCall(*WRONG) in reply.tool_calls


def opened(server, kind, client, mode):
    streams, stream = MODES[mode]
    return Shop(kind, client(server), streams, stream=stream, attach="none")


@pytest.mark.parametrize(
    ("mode", "words"),
    [("whole", ""), ("gated", "One moment."), ("amend", ""), ("amend", "One moment.")],
)
@pytest.mark.parametrize(("kind", "client"), AGENTS)
def test_a_second_call_is_served_in_place_of_the_first(server, steer, kind, client, mode, words):
    def reply(request):
        if "REFUNDED" in request.text or "Thanks" in request.text:
            return says(request, "Done.")
        if TOLD in request.text:
            return says(request, call=RIGHT)
        return says(request, words, WRONG, LOOK_UP)

    def decide(request, first, shown):
        if not is_wrong(first):
            return Outcome(first, None)
        return Outcome(again(request, first), None, sent_back=True)

    server.reply, requests = reply, steer(decide)
    with opened(server, kind, client, mode) as shop:
        shown = shop.ask()
        shop.ask("Thanks")
    assert (shop.ran, shown.text) == ([RIGHT], "Done.")
    assert not any(each in shown.everything for each in ("Z-99", TOLD, MARK, "semvol"))
    if mode != "whole" and kind is not react_agent:
        assert set(shown.calls) == {"refund"}
        assert shown.streamed == words * (mode == "amend") + "Done."

    told = [role for role, text in server.requests[1].turns if TOLD in text]
    one_call = kind is react_agent or client is clients.ollama
    assert told == ["user" if kind is react_agent else "tool"] * (1 if one_call else 2)
    for later in server.requests[2:]:
        sent = json.dumps(later.body, ensure_ascii=False)
        assert not any(each in sent for each in ("Z-99", MARK, "semvol"))

    tool = next(each for each in requests[0].prompt.tools if each.name == "refund")
    assert isinstance(tool, Tool)
    assert "Refund an order." in tool.description
    assert tool.schema["properties"]["order"]["type"] == "string"
    for request in requests[1:]:
        [marked] = [turn for turn in request.prompt.turns if turn.sent_back]
        assert marked.tool_calls == (ToolCall(*RIGHT),)
        assert ("tool", "REFUNDED") in [(turn.role, turn.text) for turn in request.prompt.turns]


@pytest.mark.parametrize("words", ["", "One moment."])
@pytest.mark.parametrize("asks_again", [False, True])
@pytest.mark.parametrize(("kind", "client"), AGENTS)
def test_words_take_the_place_of_a_streamed_call(server, steer, kind, client, asks_again, words):
    def reply(request):
        if TOLD in request.text or "Thanks" in request.text:
            return says(request, "Which order?")
        return says(request, words, WRONG)

    def decide(request, first, shown):
        if not is_wrong(first):
            return Outcome(first, None)
        second = again(request, first) if asks_again else Reply("Which order?")
        return Outcome(second, None, "\n\nWhich order?" * shown, sent_back=True)

    server.reply, requests = reply, steer(decide)
    with opened(server, kind, client, "amend") as shop:
        shown = shop.ask()
        shop.ask("Thanks")
    expected = "Which order?" if kind is react_agent else f"{words}\n\nWhich order?".strip()
    assert (shop.ran, shown.text, shown.calls) == ([], expected, [])
    assert shown.streamed.endswith(expected)
    assert "Z-99" not in shown.everything + json.dumps(server.requests[-1].body)
    assert [turn.text for turn in requests[1].prompt.turns if turn.sent_back] == [expected]


@pytest.mark.parametrize("mode", ["whole", "amend"])
@pytest.mark.parametrize(("kind", "client"), AGENTS)
def test_a_call_follows_a_report_that_was_not_true(server, steer, kind, client, mode):
    def reply(request):
        if "REFUNDED" in request.text:
            return says(request, "Now it is.")
        return says(request, call=RIGHT) if TOLD in request.text else says(request, "It is done.")

    def decide(request, first, shown):
        if first.text != "It is done.":
            return Outcome(first, None)
        return Outcome(again(request, first), None, " Not yet. " * shown)

    server.reply = reply
    steer(decide)
    with opened(server, kind, client, mode) as shop:
        shown = shop.ask()
    assert (shop.ran, shown.text) == ([RIGHT], "Now it is.")
    assert ("It is done. Not yet. " in shown.streamed) == (mode == "amend")
    assert server.requests[1].turns[-1] == ("user", TOLD)


@pytest.mark.parametrize(("kind", "client"), AGENTS)
def test_a_streamed_call_that_stands_is_made_once(server, steer, kind, client):
    server.reply = lambda request: (
        says(request, "Done.") if "REFUNDED" in request.text else says(request, "Wait. ", RIGHT)
    )
    steer(lambda request, first, shown: Outcome(first, None))
    with opened(server, kind, client, "amend") as shop:
        shown = shop.ask()
    assert (shop.ran, shown.text) == ([RIGHT], "Done.")
    assert kind is react_agent or shown.streamed == "Wait. Done."
