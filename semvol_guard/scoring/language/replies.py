"""Take the thinking out of a reply."""

from __future__ import annotations

import re

_PRIVATE = "think|thinking|thought|scratchpad"
# These tags may also hold the answer itself.
_WORKING = "reasoning|reflection|analysis"
_OPENS = re.compile(
    rf"\s*(?:[<\[](?:{_PRIVATE}|\|begin_of_thought\|)[>\]]|[<\[](?P<working>{_WORKING})[>\]])", re.I
)
_CLOSES = (
    rf"(?<![`\"'])(?:[<\[]/(?:{_PRIVATE})[>\]]|<\|end_of_thought\|>)|(?<=\S)</think>(?![`\"'])"
)


def without_thinking(text: str) -> str:
    """`text` after the reasoning that opens it. Thinking that was cut off leaves nothing."""
    # Some chat templates open the block in the prompt, so that the reply only closes it.
    start = max((closing.end() for closing in re.finditer(_CLOSES, text, re.I)), default=0)
    while opening := _OPENS.match(text, start):
        if not opening["working"]:
            return ""
        block = re.compile(rf"[<\[]/{opening['working']}[>\]]\s*(?=\S)", re.I).search(text, start)
        if not block:
            break
        start = block.end()
    return text[start:].strip()


def span_of_reply(text: str) -> tuple[int, int]:
    """Where in `text` the reply stands, after any thinking."""
    reply = without_thinking(text)
    start = max(text.rfind(reply), 0)
    return start, start + len(reply)
