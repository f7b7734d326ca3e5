"""Text is text in any block, and whatever is not is known to be missing."""

import base64
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from langchain_core.documents import Document
from langchain_core.messages import AIMessage, HumanMessage, ToolMessage, messages_to_dict
from llama_index.core.base.llms import types as index
from llama_index.core.schema import NodeWithScore, TextNode

from semvol_guard import InputError
from semvol_guard.core.context import as_messages, as_turns
from semvol_guard.core.messages import Feedback, Prompt, Reply, ToolCall, Turn
from semvol_guard.core.prefill import in_words
from semvol_guard.core.turns import to_turns

FACT = "Returns are taken for 14 days – no more."
ENCODED = base64.b64encode(FACT.encode()).decode()
PDF = base64.b64encode(b"%PDF-1.7 words").decode()
TEXT = {"type": "text", "text": FACT}
CALL = ToolCall("refund", {"order": "A-17"})


def read(*blocks, role="user"):
    return to_turns([{"role": role, "content": list(blocks)}])


@pytest.mark.parametrize(
    "block",
    [
        FACT,
        TEXT,
        {"type": "input_text", "text": FACT},
        {"type": "output_text", "text": FACT, "annotations": []},
        {"text": FACT},
        {"guardContent": {"text": {"text": FACT, "qualifiers": ["grounding_source"]}}},
        {"type": "guard_content", "text": FACT},
        {"type": "non_standard", "value": {"guardContent": {"text": {"text": FACT}}}},
        index.TextBlock(text=FACT),
    ],
)
def test_plain_text(block):
    assert read(block) == (Turn("user", FACT),)


NAMED = {"title": "policy.txt"}
DOCUMENTS = [
    {"type": "search_result", "source": "policy.txt", "title": "Policy", "content": [TEXT]},
    {
        "type": "document",
        **NAMED,
        "source": {"type": "text", "media_type": "text/plain", "data": FACT},
    },
    {"type": "document", **NAMED, "source": {"type": "content", "content": [TEXT]}},
    {"type": "text-plain", **NAMED, "text": FACT, "mime_type": "text/plain"},
    {"type": "text-plain", **NAMED, "base64": ENCODED, "mime_type": "text/plain"},
    {
        "type": "file",
        "base64": ENCODED,
        "mime_type": "text/csv",
        "extras": {"filename": "policy.txt"},
    },
    {"type": "file", "source_type": "text", "text": FACT, **NAMED},
    {
        "type": "file",
        "file": {"filename": "policy.txt", "file_data": f"data:text/plain;base64,{ENCODED}"},
    },
    {"type": "input_file", "filename": "policy.txt", "file_data": ENCODED},
    {
        "document": {
            "format": "txt",
            "name": "policy.txt",
            "source": {"bytes": FACT.encode("utf-8-sig")},
        }
    },
    {"searchResult": {"source": "policy.txt", "title": "Policy", "content": [{"text": FACT}]}},
    {"json": {"policy.txt": FACT}},
    {"type": "json", "json": {"policy.txt": FACT}},
    {"type": "file_search_call", "results": [{"filename": "policy.txt", "score": 1, "text": FACT}]},
    {"type": "server_tool_result", "output": [{"filename": "policy.txt", "text": FACT}]},
    {
        "type": "web_fetch_tool_result",
        "content": {
            "type": "web_fetch_result",
            "url": "policy.txt",
            "content": {"type": "document", "source": {"type": "text", "data": FACT}},
        },
    },
    {"type": "code_execution_tool_result", "content": {"stdout": FACT, "stderr": "policy.txt"}},
    index.DocumentBlock(data=FACT.encode(), title="policy.txt", document_mimetype="text/plain"),
    index.DocumentBlock(data=io.BytesIO(FACT.encode()), title="policy.txt"),
    index.CitableBlock(title="Policy", source="policy.txt", content=FACT),
]


@pytest.mark.parametrize("block", DOCUMENTS)
def test_a_document_keeps_its_text_and_its_name(block):
    [turn] = read(block, "How long?")
    assert (turn.text, turn.images) == ("How long?", ())
    assert FACT in turn.whole
    assert "policy.txt" in turn.whole
    assert FACT in Prompt((turn,)).plain_text()


def test_only_llamaindex_blocks_are_read_from_a_path(tmp_path):
    (path := tmp_path / "policy.txt").write_text(FACT, encoding="utf-8")
    assert FACT in read(index.DocumentBlock(path=path))[0].whole
    assert read({"type": "file", "path": str(path)}) == (Turn("user", "", images=("",)),)


@pytest.mark.parametrize(
    "block",
    [
        {
            "type": "document",
            "source": {"type": "base64", "media_type": "application/pdf", "data": PDF},
        },
        {"type": "document", "source": {"type": "file", "file_id": "file_1"}},
        {"type": "input_file", "file_data": PDF},
        {"type": "file", "url": "http://127.0.0.1/policy.txt", "mime_type": "text/plain"},
        {"type": "file", "base64": base64.b64encode(b"\xff\xfe\x00").decode()},
        {"type": "image", "file_id": "file_1"},
        {"type": "input_audio", "input_audio": {"data": ENCODED, "format": "wav"}},
        {"guardContent": {"image": {"format": "png", "source": {"bytes": b"png"}}}},
        {"type": "web_search_tool_result", "content": [{"url": "a", "encrypted_content": "x"}]},
        {"type": "web_search_call", "action": {"query": "returns"}},
        {"type": "server_tool_call", "name": "web_search", "args": {}},
        {"type": "file_search_call", "queries": ["returns"], "results": None},
        {"type": "hologram", "text": FACT},
        {"mystery": {"a": 1}},
        {"json": {("not", "JSON"): 1}},
        index.DocumentBlock(data=b"%PDF-1.7 words"),
        index.DocumentBlock(url="http://127.0.0.1/policy.txt"),
        index.AudioBlock(audio=b"RIFF", format="wav"),
    ],
)
def test_what_is_not_text_is_known_to_be_there(block):
    [turn] = read(block)
    assert (turn.text, set(turn.images)) == ("", {""})


@pytest.mark.parametrize(
    "block",
    [
        {"cachePoint": {"type": "default"}},
        {"type": "thinking", "thinking": "Hm.", "signature": "x"},
        {"type": "redacted_thinking", "data": "x"},
        {"type": "reasoning", "id": "rs_1", "summary": [], "encrypted_content": "x"},
        {"reasoningContent": {"reasoningText": {"text": "Hm."}}},
        index.ThinkingBlock(content="Hm."),
        index.CachePoint(cache_control=index.CacheControl(type="default")),
    ],
)
def test_markers_and_reasoning_are_nothing(block):
    assert read(block, FACT, role="assistant") == (Turn("assistant", FACT),)


def test_what_a_providers_tool_found_is_not_the_models_own_word():
    found = {"type": "file_search_call", "results": [{"text": FACT}]}
    assert read(found, "14 days.", role="assistant") == (
        Turn("tool", "", documents=(FACT,)),
        Turn("assistant", "14 days."),
    )


LANGCHAIN = [
    HumanMessage("Refund it."),
    AIMessage("", tool_calls=[{"name": CALL.name, "args": CALL.arguments, "id": "1"}]),
    ToolMessage(FACT, tool_call_id="1"),
]
FUNCTION = {"name": CALL.name, "arguments": json.dumps(CALL.arguments)}
USE = {"name": CALL.name, "input": CALL.arguments}
CONVERSATIONS = {
    "openai": [
        {"role": "assistant", "content": None, "tool_calls": [{"id": "1", "function": FUNCTION}]},
        {"role": "tool", "tool_call_id": "1", "content": FACT},
    ],
    "responses": [
        {"type": "function_call", "call_id": "1", **FUNCTION},
        {"type": "function_call_output", "call_id": "1", "output": FACT},
    ],
    "anthropic": [
        {"role": "assistant", "content": [{"type": "tool_use", "id": "1", **USE}]},
        {"role": "user", "content": [{"type": "tool_result", "tool_use_id": "1", "content": FACT}]},
    ],
    "bedrock": [
        {"role": "assistant", "content": [{"toolUse": {"toolUseId": "1", **USE}}]},
        {"role": "user", "content": [{"toolResult": {"content": [{"text": FACT}]}}]},
    ],
    "langchain": LANGCHAIN[1:],
    "langchain, stored": messages_to_dict(LANGCHAIN[1:]),
    "llamaindex": [
        index.ChatMessage(
            [index.ToolCallBlock(tool_name=CALL.name, tool_kwargs=FUNCTION["arguments"])],
            role="assistant",
        ),
        index.ChatMessage(FACT, role="tool"),
    ],
}


@pytest.mark.parametrize("messages", CONVERSATIONS.values(), ids=CONVERSATIONS)
def test_a_conversation_in_any_layout_is_stored_and_read_again(messages):
    turns = as_turns([("user", "Refund it."), *messages], "Refund it.")
    stored = json.loads(json.dumps(as_messages(turns)))
    for each in (turns, as_turns(stored, None)):
        assert [(turn.role, turn.whole, turn.tool_calls) for turn in each] == [
            ("user", "Refund it.", ()),
            ("assistant", "", (CALL,)),
            ("tool", FACT, ()),
        ]


@pytest.mark.parametrize("result", [{"type": "order", "days": 14}, [{"days": 14}, {"days": 14}]])
def test_a_tools_own_json_is_a_document(result):
    [turn] = as_turns([{"role": "tool", "content": result}], None)
    assert '"days": 14' in turn.whole
    assert turn.images == ()


def test_stored_turns_say_that_there_were_media_and_do_not_hold_them():
    stored = as_messages([Turn("user", "What is it?", images=(f"data:image/png;base64,{PDF}",))])
    assert PDF not in json.dumps(stored)
    assert as_turns(stored, None) == (Turn("user", "What is it?", images=("",)),)


def test_passages_as_texts_documents_and_nodes():
    named = {"source": "policy.txt"}
    node = NodeWithScore(node=TextNode(text=FACT, metadata=named))
    turns = as_turns([FACT, Document(FACT, metadata={**named, "owner": "Ada"}), node], "How long?")
    assert [turn.documents for turn in turns] == [
        (FACT,),
        (f"source: policy.txt\n{FACT}",),
        (f"source: policy.txt\n\n{FACT}",),
        (),
    ]


@pytest.mark.parametrize(
    "item", [3, None, {"role": "pilot", "content": "Hi"}, {"role": "user", "content": 3}]
)
def test_a_wrong_item_is_named(item):
    with pytest.raises(InputError, match=r"context\[1\]"):
        as_turns([FACT, item], None)


def test_feedback_follows_a_prefill_that_is_put_in_words():
    turns = (Turn("user", "How long?"), Turn("assistant", "It is"))
    prompt = Prompt(turns, prefill="It is", feedback=Feedback(Reply(" 30 days."), "Look again."))
    said = ["How long?", "It is 30 days."]
    assert [turn.text for turn in prompt.plain_turns()] == [*said, "Look again.", "It is"]
    *before, told = (turn.text for turn in in_words(prompt).plain_turns())
    assert (before, told[:11], told[-5:]) == (said, "Look again.", "It is")


KEYS = "type text content source data json image file document results name bytes value citations"
WORDS = [*KEYS.split(), "tool_result", "tool_use", "search_result", "non_standard", "image_url"]
blocks = st.recursive(
    st.sampled_from([*WORDS, None, 3, b"x"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=4)
    ),
    max_leaves=12,
)


@given(st.lists(blocks, min_size=5, max_size=10), st.sampled_from(["user", "assistant", "tool"]))
def test_no_content_makes_reading_fail(content, role):
    assert all(isinstance(turn.whole, str) for turn in read(*content, role=role))


def test_a_question_that_was_also_asked_earlier_still_comes_last():
    earlier = [("user", "Why?"), ("assistant", "It rains."), ("user", "Since when?")]
    assert [turn.text for turn in as_turns(earlier, "Why?")][-2:] == ["Since when?", "Why?"]
