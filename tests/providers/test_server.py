"""The loopback server against unguarded clients, so that the other tests can rely on it."""

import pytest
from langchain_core.messages import AIMessage, HumanMessage, ToolMessage

from tests.loopback import clients
from tests.loopback.server import CUT, ProviderServer
from tests.loopback.wire import Answer

CALL = {"name": "look_up", "args": {"name": "Lumen"}, "id": "call_1"}
CACHED = {"type": "text", "text": "Hi", "cache_control": {"type": "ephemeral"}}
UNSIGNED = {"type": "thinking", "thinking": "Hm.", "signature": "forged"}


def look_up(name: str) -> str:
    """Look a company up."""
    return name


@pytest.mark.parametrize("client", clients.CHAT)
def test_text_and_tool_calls_arrive_whole_and_streamed(server, client):
    server.reply = Answer("Let me see.", ("look_up", CALL["args"]), reasoning="Hm.")
    model = client(server).bind_tools([look_up])
    first, *rest = model.stream("Who?")
    for message in (model.invoke("Who?"), sum(rest, first)):
        assert message.text == "Let me see."
        assert [call["args"] for call in message.tool_calls] == [CALL["args"]]


@pytest.mark.parametrize("client", [clients.completions, clients.ollama_completions])
def test_completions_arrive_whole_and_streamed(server, client):
    server.reply = "Ada Okafor"
    assert client(server).invoke("Who?") == "".join(client(server).stream("Who?")) == "Ada Okafor"


@pytest.mark.parametrize("client", clients.LANGCHAIN)
def test_a_cut_stream_raises(server, client):
    server.reply, server.fault = "Ada Okafor founded it.", lambda _: CUT
    with pytest.raises(Exception, match=r"(?i)connection"):
        list(client(server).stream("Who?"))


@pytest.mark.parametrize(
    ("client", "messages"),
    [
        (clients.openai, [HumanMessage([CACHED])]),
        (clients.openai, ["Hi", ToolMessage("Ada", tool_call_id="call_1")]),
        (clients.responses, ["Hi", AIMessage("", tool_calls=[CALL]), "Well?"]),
        (clients.anthropic, ["Hi", AIMessage("", tool_calls=[CALL]), "Well?"]),
        (clients.anthropic, ["Hi", AIMessage([UNSIGNED, "Hello"]), "Well?"]),
    ],
)
def test_what_a_provider_would_refuse_is_refused(client, messages):
    with ProviderServer() as server, pytest.raises(Exception, match="400"):
        client(server).invoke(messages)
    assert len(server.rejections) == 1
