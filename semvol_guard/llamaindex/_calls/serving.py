"""The response that the application is served, whole or as chunks."""

from __future__ import annotations

from typing import Any, TypeVar

from llama_index.core.base.llms.types import (
    ChatResponse,
    CompletionResponse,
    TextBlock,
    ThinkingBlock,
)

from semvol_guard.core.request import Outcome
from semvol_guard.core.verdict import VERDICT_KEY, Verdict

R = TypeVar("R", ChatResponse, CompletionResponse)


def verdict_entry(verdict: Verdict | None) -> dict[str, Any]:
    """What the verdict adds to `additional_kwargs` or `metadata`."""
    return {VERDICT_KEY: verdict.to_dict()} if verdict else {}


def served(response: R, outcome: Outcome) -> R:
    """A copy with the guard's words and the verdict.

    The verdict goes beside the message and not in it, so that no history ever holds it.
    """
    update = _extended(response, outcome.addition) if outcome.addition else {}
    kwargs = response.additional_kwargs | verdict_entry(outcome.verdict)
    return response.model_copy(update={**update, "additional_kwargs": kwargs})


def only_chunk(response: R) -> R:
    """A whole response as a stream's one chunk."""
    kwargs = dict(response.additional_kwargs)
    if isinstance(response, ChatResponse):
        blocks = response.message.blocks
        if thinking := "".join(b.content or "" for b in blocks if isinstance(b, ThinkingBlock)):
            kwargs["thinking_delta"] = thinking
    return response.model_copy(update={"delta": _text(response), "additional_kwargs": kwargs})


def closing_chunk(last: R, outcome: Outcome) -> R:
    """A chunk that adds only the guard's words. It is complete, as agents keep only the last."""
    kwargs = {k: v for k, v in last.additional_kwargs.items() if k != "thinking_delta"}
    chunk = last.model_copy(update={"delta": outcome.addition, "additional_kwargs": kwargs})
    return served(chunk, outcome)


def delta_of(chunk: Any) -> str:
    """The text that a chunk adds. An engine's chunks are bare text, and a structure's add none."""
    if isinstance(chunk, ChatResponse | CompletionResponse):
        return chunk.delta or ""
    return chunk if isinstance(chunk, str) else ""


def joined(chunks: list[Any]) -> Any:
    """A stream as one result. An LLM's last chunk should hold it all, but not every LLM's does."""
    last, text = chunks[-1], "".join(map(delta_of, chunks))
    if isinstance(last, str):
        return text
    if not text or len(text.strip()) <= len(_text(last)):
        return last
    if isinstance(last, CompletionResponse):
        return last.model_copy(update={"text": text})
    others = [block for block in last.message.blocks if not isinstance(block, TextBlock)]
    message = last.message.model_copy(update={"blocks": [*others, TextBlock(text=text)]})
    return last.model_copy(update={"message": message})


def _text(response: ChatResponse | CompletionResponse) -> str:
    if isinstance(response, CompletionResponse):
        return response.text
    return response.message.content or ""


def _extended(response: ChatResponse | CompletionResponse, addition: str) -> dict[str, Any]:
    if isinstance(response, CompletionResponse):
        return {"text": response.text + addition}
    # In the last block of text, since LlamaIndex puts a line break between two.
    blocks = list(response.message.blocks)
    for at, block in reversed(list(enumerate(blocks))):
        if isinstance(block, TextBlock):
            blocks[at] = block.model_copy(update={"text": block.text + addition})
            break
    else:
        blocks.append(TextBlock(text=addition))
    return {"message": response.message.model_copy(update={"blocks": blocks})}
