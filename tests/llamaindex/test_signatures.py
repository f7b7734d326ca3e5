"""Gemini's thought signatures are a list beside the blocks, and must stay in step with them."""

from llama_index.core.base.llms.types import ChatMessage, TextBlock, ToolCallBlock

from semvol_guard.llamaindex._calls.messages import with_text


def test_a_call_keeps_its_signature_when_the_texts_before_it_become_one():
    call = ToolCallBlock(tool_name="refund", tool_kwargs={})
    blocks = [TextBlock(text="One."), TextBlock(text="Two."), call]
    signed = {"thought_signatures": [None, None, b"call"]}
    changed = with_text(ChatMessage(blocks=blocks, additional_kwargs=signed), "Three.")
    assert changed.blocks == [TextBlock(text="Three."), call]
    assert changed.additional_kwargs == {"thought_signatures": [None, b"call"]}
