"""Take the thinking and the markup out of a reply."""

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
_MARKUP = (
    (r"(?m)^[ \t]{0,8}(?:```.*|[-=_*|: ]{3,})$", ""),
    (r"\$(?=\S)([^$\n]{1,200})(?<=\S)\$(?!\d)", r"\1"),
    (r"(?m)<answer>|\\boxed\b|^####(?= [-$\d.,]+$)", "\nAnswer: "),
    (r"</?[a-z_]{1,20}>|\\(?:text|mathrm|mathbf)\b|\\[()\[\],]|\$\$", " "),
    (r"\\d?frac\{(\w+)\}\{(\w+)\}", r"\1/\2"),
    (r"\[([^\[\]\n]{1,200})\]\([^()\s]{1,500}\)", r"\1"),
    (r"\[(?<=[\w.\] ].)(?:\^?\d{1,2}|[^\[\]\s]{1,99}\.[a-z]{2,4}(?:#\S{1,20}?)?)\]|\*\*|__|`", ""),
    (r"(?m)^#{1,6} (.*)", r"\1:"),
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


def without_markup(text: str) -> str:
    """`text` without Markdown, tags, LaTeX and citations. A boxed answer gets a label."""
    for found, replacement in _MARKUP:
        text = re.sub(found, replacement, text)
    return text.replace("’", "'")
