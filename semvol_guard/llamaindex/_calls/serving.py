"""The response that the application is served, whole or as chunks."""

from __future__ import annotations

from typing import Any, TypeVar

from llama_index.core.base.llms.types import (
    ChatResponse,
    CitationBlock,
    CompletionResponse,
    TextBlock,
    ThinkingBlock,
)

from semvol_guard.core.blocks import fields_of
from semvol_guard.core.messages import Reply
from semvol_guard.core.request import Outcome
from semvol_guard.core.turns import SENT_BACK_KEY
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
    if outcome.sent_back and isinstance(response, ChatResponse):
        message = update.get("message", response.message)
        marked = {**message.additional_kwargs, SENT_BACK_KEY: True}
        update["message"] = message.model_copy(update={"additional_kwargs": marked})
    kwargs = response.additional_kwargs | verdict_entry(outcome.verdict)
    return response.model_copy(update={**update, "additional_kwargs": kwargs})


def billed(result: Any, first: Reply, outcome: Outcome) -> Any:
    """`result` with the first call's token usage, if the guard built it in that reply's place."""
    built = isinstance(result, ChatResponse | CompletionResponse) and result.raw is None
    if not (built and first.tokens) or outcome.reply is first:
        return result
    read, written = first.tokens
    usage = {"prompt_tokens": read, "completion_tokens": written, "total_tokens": read + written}
    kwargs = usage | result.additional_kwargs
    return result.model_copy(update={"raw": {"usage": usage}, "additional_kwargs": kwargs})


def cited(chunk: Any, correction: Reply | None) -> Any:
    """A stream's last chunk, with the citations of the correction that ends its text."""
    if not (
        correction and isinstance(chunk, ChatResponse) and type(correction.native) is type(chunk)
    ):
        return chunk
    own, kwargs = correction.native, dict(chunk.additional_kwargs)
    start = text_of(chunk).rfind(correction.text.strip())
    if notes := own.additional_kwargs.get("annotations"):
        kwargs["annotations"] = [*kwargs.get("annotations", ()), *(_moved(n, start) for n in notes)]
    citations = [block for block in own.message.blocks if isinstance(block, CitationBlock)]
    message = chunk.message.model_copy(update={"blocks": [*chunk.message.blocks, *citations]})
    return chunk.model_copy(update={"message": message, "additional_kwargs": kwargs})


def _moved(note: Any, by: int) -> Any:
    """A copy of an OpenAI annotation, with its offsets moved on `by` characters."""
    places = {k: v + by for k, v in fields_of(note).items() if k.endswith("index")}
    return {**note, **places} if isinstance(note, dict) else note.model_copy(update=places)


def only_chunk(response: R) -> R:
    """A whole response as a stream's one chunk."""
    kwargs = dict(response.additional_kwargs)
    if isinstance(response, ChatResponse):
        blocks = response.message.blocks
        if thinking := "".join(b.content or "" for b in blocks if isinstance(b, ThinkingBlock)):
            kwargs["thinking_delta"] = thinking
    return response.model_copy(update={"delta": text_of(response), "additional_kwargs": kwargs})


def closing_chunk(last: R, outcome: Outcome) -> R:
    """A last chunk: its delta is the guard's words, its message whole, as agents keep only it."""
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
    if not text or len(text.strip()) <= len(text_of(last)):
        return last
    if isinstance(last, CompletionResponse):
        return last.model_copy(update={"text": text})
    others = [block for block in last.message.blocks if not isinstance(block, TextBlock)]
    message = last.message.model_copy(update={"blocks": [*others, TextBlock(text=text)]})
    return last.model_copy(update={"message": message})


def text_of(response: ChatResponse | CompletionResponse) -> str:
    """What either kind of response says."""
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
