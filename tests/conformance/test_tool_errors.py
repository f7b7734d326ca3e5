"""A tool's result that is marked as an error says so to whoever reads its turn."""

import pytest
from langchain_core.messages import AIMessage, HumanMessage, ToolMessage
from llama_index.core.llms import ChatMessage

from semvol_guard import guard
from semvol_guard.core.turns import to_turns
from tests.loopback import clients
from tests.loopback.scripts import is_source_check

NOTE = "[The tool failed.]"


def status(failed):
    return "error" if failed else "success"


def from_user(block):
    return {"role": "user", "content": [block]}


FORMS = {
    "langchain": lambda failed: ToolMessage("A-17", tool_call_id="1", status=status(failed)),
    "stored": lambda failed: FORMS["langchain"](failed).model_dump(),
    "llamaindex": lambda failed: ChatMessage(
        "A-17", role="tool", additional_kwargs={"status": status(failed)}
    ),
    "anthropic": lambda failed: from_user(
        {"type": "tool_result", "tool_use_id": "1", "content": "A-17", "is_error": failed}
    ),
    "bedrock": lambda failed: from_user(
        {"toolResult": {"toolUseId": "1", "content": [{"text": "A-17"}], "status": status(failed)}}
    ),
    "responses": lambda failed: {
        "type": "function_call_output",
        "output": "A-17",
        "status": status(failed),
    },
    "anthropic's mcp": lambda failed: AIMessage(
        [{"type": "mcp_tool_result", "content": "A-17", "is_error": failed}]
    ),
    "a provider's tool": lambda failed: AIMessage(
        [{"type": "server_tool_result", "output": "A-17", "status": status(failed)}]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_only_an_error_is_noted(form):
    fine, failed = (to_turns([FORMS[form](each)])[0] for each in (False, True))
    assert (failed.role, failed.whole, fine.whole) == ("tool", f"{NOTE}\nA-17", "A-17")


def test_the_source_check_sees_an_error_with_no_words(server):
    call = {"name": "refund", "args": {}, "id": "call_1"}
    result = ToolMessage("", tool_call_id="call_1", status="error")
    server.reply = "It is refunded."
    guard(clients.openai(server)).invoke(
        [HumanMessage("Refund my order."), AIMessage("", tool_calls=[call]), result]
    )
    assert [NOTE in each.text for each in server.requests if is_source_check(each)] == [True]
    assert NOTE not in server.requests[0].text
