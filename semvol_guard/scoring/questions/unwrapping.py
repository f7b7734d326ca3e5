"""Finds the rewrite in what a model replied."""

from __future__ import annotations

import json
import re

from rapidfuzz import process

from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.questions.wording import QUESTION_MARKS, Wording

_MARKER = re.compile(r"^(?:[-*•>]|#+|\d{1,2}[.)])\s+")
_LABEL = re.compile(r"([^:：?]{1,60})(?::[*_]*\s|：)[*_\s]*")
_WRAPPERS = ('""', "''", "“”", "‘’", "«»", "„“", "「」", "『』", "**", "``", "__")
_LABEL_WORD = re.compile(
    r"\b(?:rewr\w+|rephras\w+|question|query|reading|version|here(?:['’]s| is))\b", re.IGNORECASE
)
_GOES_ON = re.compile(r"\s*(?:\(|(?:I|my|in|for|as|specifically|assume|that is)\b)", re.IGNORECASE)
_SENTENCE_END = re.compile(rf"[{QUESTION_MARKS}\n。]|\.(?=\s)")
_ROOM = 2000
_MOST_LISTED = 5


def clipped(query: str, reply: str) -> str:
    """`reply` without its reasoning. An overlong one is cut at a sentence end, or else to ""."""
    text = _after_thinking(query, reply)
    longest = len(query) + _ROOM
    if len(text) <= longest + len(query):
        return text
    end = _SENTENCE_END.search(text, max(len(query) - 1, 0), longest)
    return text[: end.end()] if end else ""


def listed(query: str, reply: str) -> list[str]:
    """The rewrites in a reply that is a list of them. Empty for any other reply."""
    text = _after_thinking(query, reply)[: _MOST_LISTED * (len(query) + _ROOM)]
    return (_json_items(query, text) or _marked_items(query, text))[:_MOST_LISTED]


def _marked_items(query: str, text: str) -> list[str]:
    """The items of a numbered or bulleted list, which may follow a label.

    Empty if the question has several lines, since the list may then be its own.
    """
    lines = [line for line in map(str.strip, text.splitlines()) if line]
    lines = lines[1:] if lines and lines[0].endswith((":", "：")) else lines
    is_list = len(lines) > 1 and all(map(_MARKER.match, lines)) and "\n" not in query.strip()
    return [_MARKER.sub("", line) for line in lines] if is_list else []


def _json_items(query: str, text: str) -> list[str]:
    start = text.find("[")
    if start < 0 or text[start:].rstrip("`\n ") in query:
        return []
    try:
        items = json.loads(text[start:].rstrip("`\n "))
    except (ValueError, RecursionError):
        return []
    # A rewrite may itself end in a list, but then more than a label stands before it.
    opens = not text[:start].strip("`\n ").removeprefix("json") or text[start - 1] == "\n"
    # Where an item is an object, its rewrite is the value that is most like the question.
    texts = (item.values() if isinstance(item, dict) else [item] for item in items[:_MOST_LISTED])
    found = [process.extractOne(query, [t for t in each if isinstance(t, str)]) for each in texts]
    return [best[0] for best in found if best] if opens and all(found) else []


def bare(query: Wording, reply: str) -> str:
    """`reply` without the reasoning, label, quotes and remarks that models put round a rewrite."""
    text = clipped(query.text, reply)
    if "\n" in text and "\n" not in query.text.strip():
        lines = [Wording(_unwrapped(query, line)) for line in text.splitlines()]
        # The last line wins a tie, since models quote the original before its rewrite.
        text = max(reversed(lines), key=lambda line: _likeness(query, line)).text
    text = _unwrapped(query, text)
    end = max(text.rfind(mark) for mark in QUESTION_MARKS) + 1
    asks = query.text.rstrip().endswith(tuple(QUESTION_MARKS))
    if end and asks and not _goes_on(query, Wording(text[end:])):
        return _unwrapped(query, text[:end])
    return text


def still_asks(query: Wording, said: Wording) -> bool:
    """Whether `said` is the user's question or request, and not an answer or a remark."""
    if said.remarks > query.remarks:
        return False
    if said.is_request:
        return True
    if query.is_request:
        return query.counts.keys() <= said.counts.keys()
    # Keywords, or a request of another form: an answer would open otherwise, and leave words out.
    kept = sum(query.stems[stem] for stem in said.stems)
    return said.tokens[:2] == query.tokens[:2] or kept >= 0.8 * len(query.words)


def _after_thinking(query: str, reply: str) -> str:
    return (reply if "</think>" in query else without_thinking(reply)).strip()


def _likeness(query: Wording, line: Wording) -> tuple[bool, bool, bool]:
    shared = len(query.words & line.words)
    return still_asks(query, line), 2 * shared > len(query.words), shared > 0


def _goes_on(query: Wording, tail: Wording) -> bool:
    """Whether what follows the question mark is more of the question, and not its answer."""
    return not tail.tokens or (bool(_GOES_ON.match(tail.text)) and tail.remarks <= query.remarks)


def _unwrapped(query: Wording, text: str) -> str:
    text = _unquoted(_MARKER.sub("", text.strip()))
    if (label := _LABEL.match(text)) and _is_label(query, Wording(label[1])):
        text = text[label.end() :]
    return _unquoted(text)


def _is_label(query: Wording, opening: Wording) -> bool:
    words = opening.tokens
    if opening.counts.keys() <= query.counts.keys() or opening.words & query.words:
        return False
    return (len(words) == 1 and words[0].isalpha()) or bool(_LABEL_WORD.search(opening.text))


def _unquoted(text: str) -> str:
    # Three rounds undo **"bold and quoted"**.
    for _ in range(3):
        if len(text) < 2 or text[0] + text[-1] not in _WRAPPERS:
            break
        text = text[1:-1].replace('\\"', '"').strip()
    return text
