"""Take a reply apart: drop its thinking, markup and pleasantries, and find a stated conclusion."""

from __future__ import annotations

import re

from semvol_guard.scoring.language.lexicon import pattern
from semvol_guard.scoring.language.words import ABBREVIATION

_THINKING = "(?:think|thinking|thought|reasoning|reflection|scratchpad|analysis)"
_THINKING_OPENS = re.compile(rf"<{_THINKING}>|\[{_THINKING}\]|<\|begin_of_thought\|>", re.I)
_THINKING_CLOSES = re.compile(rf"</{_THINKING}>|\[/{_THINKING}\]|<\|end_of_thought\|>", re.I)
_MARKUP = (
    (re.compile(r"^[ \t]*(?:```.*|[-=_*|: ]{3,})$", re.M), ""),
    (re.compile(r"\$(?=\S)([^$\n]{1,200})(?<=\S)\$(?!\d)"), r"\1"),
    (re.compile(r"<answer>|\\boxed\b|^####(?= [-$\d.,]+$)", re.M), "\nAnswer: "),
    (re.compile(r"</?[a-z]{1,12}>|\\(?:text|mathrm|mathbf)\b|\\[()\[\],]|\$\$"), " "),
    (re.compile(r"\\d?frac\{(\d+)\}\{(\d+)\}"), r"\1/\2"),
    (re.compile(r"\[([^\[\]\n]{1,200})\]\([^()\s]{1,500}\)"), r"\1"),
    (re.compile(r"(?<=[\w. ])\[\^?\d{1,2}\]|\*\*|__|`"), ""),
    (re.compile(r"^[ \t]*#{1,6} (.*)", re.M), r"\1:"),
)
_BULLET = re.compile(r"[ \t]*(?:[-*+•>]|#?\d{1,2}[.)])[ \t]+(?=\S)")
_SENTENCE_END = re.compile(
    r"""(?<=[.!?؟])["”')]?\s+(?=[^\sa-z])|(?<=\d\.)(?=[A-Z])|(?<=[。！？])"""
)
_UNFINISHED = re.compile(
    rf"(?:\b(?:{ABBREVIATION.pattern}|[a-z]|Jan|Feb|Aug|Sept?|Oct|Nov|Dec)"
    r"|(?:^|\b(?:[Aa]m|[Dd]e[nrm]|vom) )\d\d?)\.$"
)
_PLEASANTRY = pattern(
    r"""\W*(?:(?:that'?s|that is|what) an? )?(?:\w+ )?(?:great|good|excellent|interesting|fun|nice
    |classic|fascinating) (?:\w+ )?(?:question|one)[^,:;—–]*$
    |\W*(?:(?:i )?hope|let me know|feel free|thanks|thank you|(?:i'm |i'd be )?(?:happy|glad) to
    |enjoy|have a|would you like|do you (?:want|need)|is there anything|anything else
    |(?:hmm\W+)?that's a (?:tough|tricky|hard)|if you (?:have|need|want|'d|would)|let's|let me
    |here(?:'s| is| are))\b[^:\d—–]*:?$"""
)
_GREETING = pattern(
    r"""(?:(?:hello|hi|hey|greetings|good (?:morning|afternoon|evening))(?: there)?
    |you(?:'re| are) (?:very )?welcome|(?:how|what) (?:can|may) i (?:help|assist|do)[\w ]*)\W*$"""
)
_LABEL = pattern(
    r"""\b(?:answer|conclusion|verdict|antwort|réponse|respuesta|ответ) ?(?::|(?:is|would be|ist
    |lautet)\b:?)
    |^(?:A|result|total|tl;dr):|答案[是为：:]|答えは|الجواب|الإجابة"""
)
_INFERENCE = pattern(
    r"""(?:^|[,;] (?:and )?)(?:so|thus|hence|consequently|in (?:conclusion|total|short|summary|all)
    |altogether|overall|on balance|ultimately|all things considered|as a result
    |(?:that|this|which) (?:means|makes|gives|leaves)|daher|deshalb|somit|donc|итак|значит|поэтому
    |следовательно|that(?: is|'s)(?= \$?\d))\b(?! (?:if|far|many|much)\b)|^therefore\b
    |[,;] (?:and )?therefore\b
    |所以|因此|したがって|よって|لذلك"""
)
_DECISION = pattern(
    r"""\b(?:therefore|(?:i|we)(?:'d| would| should)? (?:conclude|pick|choose|go (?:with|for))
    |my (?:recommendation|choice|pick|verdict) is|the best (?:choice|option) is)\b"""
)
_WORKING = pattern(
    r"""\d ?(?:[=+×*÷]| [-x/] |times|plus|minus|divided by|% of) ?[$\d ]|\bstep(?: 1|.by.step)
    |= ?\$?\d"""
)
_DIGIT = re.compile(r"\d")
_ITEM_WORDS = 4
_LAST_SENTENCES = 3


def without_thinking(text: str) -> str:
    """`text` after its reasoning block. A block that was cut off leaves nothing."""
    return _THINKING_OPENS.split(_THINKING_CLOSES.split(text)[-1], maxsplit=1)[0].strip()


def split_sentences(text: str) -> list[str]:
    """The sentences of `text` without markup or pleasantries. A list of short items is one."""
    for found, replacement in _MARKUP:
        text = found.sub(replacement, text)
    sentences = [sentence for line in _lines(text.replace("’", "'")) for sentence in _split(line)]
    kept = [sentence for sentence in sentences if not _is_pleasantry(sentence)] or sentences
    # All greetings say the same.
    return [sentence for sentence in kept if not _GREETING.match(sentence)] or ["Hello."][
        : len(kept)
    ]


def _is_pleasantry(sentence: str) -> bool:
    """As "Hope that helps!" is, but not "Let's go with Acme"."""
    return bool(_PLEASANTRY.match(sentence[:300])) and not re.search(r"\w [A-Z][a-z]", sentence)


def _lines(text: str) -> list[str]:
    lines: list[list[str]] = []
    listing = False
    for line in filter(str.strip, text.splitlines()):
        bullet = _BULLET.match(line)
        line = line[bullet.end() :].strip() if bullet and not _is_date(line) else line.strip()
        item = bullet is not None and len(line.split()) <= _ITEM_WORDS
        if item and listing:
            lines[-1].append(line.rstrip("."))
        else:
            lines.append([line.rstrip(".") if item else line])
        listing = item
    return [", ".join(parts) for parts in lines]


def _is_date(line: str) -> bool:
    return re.match(r"\d\d?\. \w+ \d{4}", line) is not None


def _split(line: str) -> list[str]:
    sentences: list[list[str]] = []
    for part in filter(None, _SENTENCE_END.split(line)):
        # "J. K. Rowling" goes on, but "vitamin C. It" does not.
        opens = re.match(r"(?:It|The|This|That|He|She|They|You)\b", part)
        if sentences and not opens and _UNFINISHED.search(sentences[-1][-1][-12:]):
            sentences[-1].append(part)
        else:
            sentences.append([part])
    return [" ".join(parts) for parts in sentences]


def stated_conclusion(sentences: list[str]) -> str | None:
    """What follows the last "Answer:" or a closing "so", or else the last line of some working."""
    for at in reversed(range(len(sentences))):
        closing = at >= len(sentences) - _LAST_SENTENCES
        if conclusion := _labelled(sentences, at) or (closing and _inferred(sentences[at:])):
            return _result(conclusion)
    if any(map(_WORKING.search, sentences)) and _DIGIT.search(sentences[-1]):
        return _result(sentences[-1])
    return None


def gives_answer(sentence: str) -> bool:
    """Whether the sentence is labelled as the answer."""
    return bool(_LABEL.search(sentence))


def _labelled(sentences: list[str], at: int) -> str:
    *before, rest = _LABEL.split(sentences[at])
    if not before:
        return ""
    return (
        rest
        if re.search(r"\w", rest) and not rest.endswith(":")
        else "".join(sentences[at + 1 : at + 2])
    )


def _inferred(closing: list[str]) -> str:
    *before, rest = _INFERENCE.split(closing[0])
    if not before and not _DECISION.search(rest):
        return ""
    # A "so" amid the working is not its end.
    numbered = [sentence for sentence in closing[1:] if _DIGIT.search(sentence)]
    return numbered[-1] if numbered and _DIGIT.search(rest) else rest


def _result(sentence: str) -> str:
    """The right-hand side, if the sentence is a sum."""
    return re.split(r"(?:=|\bequals\b)(?= ?[-$€£]?\d)", sentence)[-1].strip(" ,:")
