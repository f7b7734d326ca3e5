"""What a model's rewrite of a question says: whether it is one, and what it adds."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from semvol_guard.scoring.language.words import content_words, key_facts

_MARKS = "?？؟"
_TOKEN = re.compile(r"[^\W_]+")
_MARKER = re.compile(r"^(?:[-*•>]|#+|\d{1,2}[.)])\s+")
_LABEL = re.compile(r"([^:：?]{1,60})(?::[*_]*\s|：)[*_\s]*")
_WRAPPERS = ('""', "''", "“”", "‘’", "«»", "„“", "「」", "『』", "**", "``", "__")
_ABOUT_THE_TASK = re.compile(
    r"\b(?:rewrit\w+|rephras\w+|asker|word for word|(?:the|this|your) question|clear enough"
    r"|already clear|d(?:o|id) you mean|you (?:asking|referring|clarify|specify))\b",
    re.IGNORECASE,
)
_LABEL_WORD = re.compile(
    r"\b(?:rewr\w+|rephras\w+|question|query|reading|version|here(?:['’]s| is))\b", re.IGNORECASE
)
_GOES_ON = re.compile(r"\s*(?:\(|(?:I|my|in|for|as|specifically|assume|that is)\b)", re.IGNORECASE)
_REQUEST = re.compile(
    r"^\W*(?:wh(?:at|o|om|ose|ich|en|ere|y)|how|is|are|was|were|do|does|did|can|could|should|would"
    r"|i(?: would|['’]d) like|i (?:want|need|wonder))\b"
    r"|(?:^\W*|[.,;:] (?:so )?)(?:please|tell|give|name|list|write|explain|describe|identify|sort"
    r"|classify|choose|pick|provide|show|state|find|suggest|recommend|compare|summari[sz]e|label"
    r"|translate|define|make|create|help|discuss|share|outline)\b",
    re.IGNORECASE,
)
# "Which city" and "what year" name the kind of answer, as "where" and "when" do.
_KIND_OF_ANSWER = re.compile(r"\b(?:[Ww]hich|[Ww]hat) ([a-z]+)")
_WAYS_OF_ASKING = """tell name give list provide identify say explain describe show please
kindly know known want like wonder need exactly precisely specifically actually really called
considered located situated serve serves some"""
# A word put in place of one of these narrows the question down.
_PLACEHOLDERS = "someone somebody something somewhere anyone anything people person thing stuff"

_LONE_WORD = 0.7
_SCENE = 6
_STEM = 5


@dataclass(frozen=True)
class Reading:
    """A rewrite, seen as the question plus details.

    Attributes:
        text: The rewrite without its label or quotes.
        details: The words that it adds. Empty if it only repeats or rewords the question.
        facts: The names and numbers among the details.
        departure: From 0 for the same question to 1 for one that is narrowed down.
    """

    text: str
    details: frozenset[str] = frozenset()
    facts: frozenset[str] = frozenset()
    departure: float = 0.0


def is_reading(query: str, rewrite: str) -> bool:
    """Whether `rewrite` is a version of `query`: not an answer, a remark or another question."""
    text = bare(query, rewrite)
    if not _tokens(text) or _tokens(text) == _tokens(query):
        return bool(_tokens(text))
    return not _adds(_ABOUT_THE_TASK, query, text) and _asks(query, text) and _on_topic(query, text)


def read(query: str, rewrite: str) -> Reading:
    """What `rewrite` adds to `query`. One that is not a reading adds nothing."""
    if not is_reading(query, rewrite):
        return Reading("")
    text = bare(query, rewrite)
    asked, said = content_words(query), content_words(text)
    wording = content_words(" ".join([_WAYS_OF_ASKING, *_KIND_OF_ANSWER.findall(text)]))
    names = _names_and_numbers(text)
    facts = names - asked
    plain = (said - asked - wording - facts) | (_repeated(query, text) & asked)
    dropped = asked - said - wording - content_words(_PLACEHOLDERS)
    # A new word in place of an old one is rewording. A new name or number never is.
    reworded = min(len(plain), len(dropped))
    added = len(facts) + len(plain) - reworded
    if not added:
        return Reading(text)
    # One ordinary word may be mere style, as in "capital city".
    weight = _LONE_WORD if added == 1 and not names & (facts | plain) else 1.0
    return Reading(text, facts | plain, facts, weight * added / (added + reworded))


def bare(query: str, rewrite: str) -> str:
    """`rewrite` without the reasoning, label, quotes and remarks that models put round it."""
    text = rewrite.strip()
    if "</think>" not in query:
        text = text.rpartition("</think>")[2].strip()
    if "\n" in text and "\n" not in query.strip():
        asked = content_words(query)
        lines = [_unwrapped(query, line) for line in text.splitlines()]
        # Of equals the last wins, since the original is quoted before its rewrite.
        text = max(
            reversed(lines),
            key=lambda line: (
                not _adds(_ABOUT_THE_TASK, query, line) and _asks(query, line),
                2 * len(asked & content_words(line)) > len(asked),
                bool(asked & content_words(line)),
            ),
        )
    text = _unwrapped(query, text)
    end = max(text.rfind(mark) for mark in _MARKS) + 1
    if end and query.rstrip().endswith(tuple(_MARKS)) and not _goes_on(query, text[end:]):
        return _unwrapped(query, text[:end])
    return text


def _goes_on(query: str, tail: str) -> bool:
    """Whether what follows the question mark is more of the question, and not its answer."""
    return not _tokens(tail) or (
        bool(_GOES_ON.match(tail)) and not _adds(_ABOUT_THE_TASK, query, tail)
    )


def _unwrapped(query: str, text: str) -> str:
    text = _unquoted(_MARKER.sub("", text.strip()))
    if (label := _LABEL.match(text)) and _is_label(query, label[1]):
        text = text[label.end() :]
    return _unquoted(text)


def _is_label(query: str, opening: str) -> bool:
    words = _tokens(opening)
    if set(words) <= set(_tokens(query)) or content_words(opening) & content_words(query):
        return False
    return (len(words) == 1 and words[0].isalpha()) or bool(_LABEL_WORD.search(opening))


def _unquoted(text: str) -> str:
    # Three rounds undo **"bold and quoted"**.
    for _ in range(3):
        if len(text) < 2 or text[0] + text[-1] not in _WRAPPERS:
            break
        text = text[1:-1].replace('\\"', '"').strip()
    return text


def _asks(query: str, text: str) -> bool:
    """Whether `text` is still a question or request."""
    if _looks_like_request(text):
        return True
    if _looks_like_request(query):
        return set(_tokens(query)) <= set(_tokens(text))
    # Keywords, or a request in another language: an answer would leave out the asking words.
    return _share_kept(content_words(query), text) >= 0.8


def _looks_like_request(text: str) -> bool:
    return any(mark in text for mark in _MARKS) or bool(_REQUEST.search(text))


def _on_topic(query: str, text: str) -> bool:
    asked = content_words(query) - content_words(f"{_WAYS_OF_ASKING} {_PLACEHOLDERS}")
    growth = len(content_words(text)) - len(asked)
    kept = _share_kept(asked, text)
    if growth >= _SCENE:
        # A rewrite that sets a whole scene, as the paper's do, keeps few of the question's words.
        return kept > 0
    names = _names_and_numbers(query)
    enough = 1 / 3 if names or growth > 1 else 0.5
    return kept > 0.5 or (kept >= enough and _share_kept(names, text) > 0)


def _share_kept(words: frozenset[str], text: str) -> float:
    """By their first letters, so that a changed ending counts as kept in any language."""
    stems = {word[:_STEM] for word in content_words(text)}
    return sum(word[:_STEM] in stems for word in words) / len(words) if words else 1.0


def _names_and_numbers(text: str) -> frozenset[str]:
    # A capital says nothing at the start of a sentence.
    return key_facts(re.sub(r"(?:^|[.?!] )[¿¡]?\w", lambda start: start[0].lower(), text))


def _repeated(query: str, text: str) -> frozenset[str]:
    """Words that `text` uses more often than `query`, as when a name stands in for "he"."""
    before = Counter(_tokens(query))
    return content_words(" ".join(word for word in Counter(_tokens(text)) - before if before[word]))


def _adds(pattern: re.Pattern[str], query: str, text: str) -> bool:
    return len(pattern.findall(text)) > len(pattern.findall(query))


def _tokens(text: str) -> list[str]:
    return _TOKEN.findall(unicodedata.normalize("NFKC", text).casefold())
