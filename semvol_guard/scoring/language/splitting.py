"""Where the sentences of a text start and end."""

from __future__ import annotations

import re
from collections.abc import Iterator

import sentencex

Span = tuple[int, int]

# A reply that opens with "42." or "b)" is giving an answer, so that is no list marker.
_MARKER = r"[ \t]{0,24}(?:[-*+•>|]|#{1,6}|1[.)]|(?<!\A)(?:\d{1,3}[.)]|[a-z]\)))[ \t]"
# A block of code is one unit. Otherwise a line is, unless a lower-case word carries it on.
_BLOCK = re.compile(
    rf"^[ \t]{{0,24}}(?P<code>```.*?(?:\n[ \t]{{0,24}}```|\Z))"
    rf"|^(?:{_MARKER})?(?P<prose>[^\n]+(?:\n(?!{_MARKER})[ \t]*[a-zß-ÿа-я][^\n]*)*)",
    re.DOTALL | re.MULTILINE,
)
_EMPHASIS = re.compile(r"[*_]{1,3}(?=\s|$)")
_LANGUAGE_SIGNS = {
    "en": re.compile(r"\b(?:the|and|is|was|of|to)\b"),
    "ru": re.compile(r"[а-я]{2,}"),
    "de": re.compile(r"\b(?:und|ist|wurde|nicht|eine?|der|das)\b"),
}
# Breaks that the splitter gets wrong: "approx. 3", "9. Mai 1989", and a Japanese quotation.
_NO_BREAK = re.compile(
    r"(?:(?<=approx\.)|(?<=\bca\.)|(?<=\bc\.)) \d|(?<=」)[とっ]"
    r"|(?:(?<=\b\d\.)|(?<=\b\d\d\.)) \w+ \d{4}"
)
# The splitter takes any stop before a digit for a decimal point, which a CJK stop never is.
_STOP_BEFORE_DIGIT = re.compile(r"(?<=[。！？])(?=\d)")
_NUMBER_OF_ITEM = re.compile(r"\s+\d{1,2}\.")


def sentence_spans(text: str) -> list[Span]:
    """The start and end of each sentence, list item, heading and block of code in `text`."""
    spans: list[Span] = []
    for block in _BLOCK.finditer(text):
        if block["code"]:
            spans.append(block.span("code"))
        else:
            offset = block.start("prose")
            spans += [(offset + start, offset + end) for start, end in _split(block["prose"])]
    trimmed = (_trimmed(text, *span) for span in spans)
    return [(start, end) for start, end in trimmed if any(map(str.isalnum, text[start:end]))]


def split_sentences(text: str) -> list[str]:
    """The sentences of `text`. A text with no words is returned whole, as one sentence."""
    return [text[start:end] for start, end in sentence_spans(text)] or [text]


def _split(prose: str) -> Iterator[Span]:
    # Blank what the splitter cannot take (lone surrogates) or is slow on (runs of backticks).
    # The length stays the same, so that positions still hold.
    plain = re.sub(r"[\s\ud800-\udfff]|(?<=`)`", " ", prose)
    start = seen = 0
    language, pieces = _language(plain), _STOP_BEFORE_DIGIT.split(plain)
    for sentence in (each for piece in pieces for each in sentencex.segment(language, piece)):
        seen = plain.index(sentence.strip(), seen) + len(sentence.strip())
        closing = _EMPHASIS.match(plain, seen)
        end = closing.end() if closing else seen
        if end <= start or _NO_BREAK.match(plain, end):
            continue
        if not (_NUMBER_OF_ITEM.fullmatch(plain, start, end) and plain[end:].strip()):
            yield start, end
        start = end
    yield start, len(prose)


def _language(text: str) -> str:
    """The language whose abbreviations to expect. The English rules know every script's stops."""
    return max(_LANGUAGE_SIGNS, key=lambda code: len(_LANGUAGE_SIGNS[code].findall(text)))


def _trimmed(text: str, start: int, end: int) -> Span:
    piece = text[start:end]
    return start + len(piece) - len(piece.lstrip()), start + len(piece.rstrip())
