"""The words of a question or of a rewrite, each worked out once."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from functools import cached_property

from semvol_guard.scoring.language.words import content_words, key_facts

QUESTION_MARKS = "?？؟"

_TOKEN = re.compile(r"[^\W_]+")
_OPENING_LETTER = re.compile(r"(?:^|[.?!] )[¿¡]?\w")
_REMARK = re.compile(
    r"\b(?:rewrit\w+|rephras\w+|asker|word for word|(?:the|this|your) question|clear enough"
    r"|already clear|you (?:clarify|specify|have in mind)"
    # The rewriter asks what the user wants, where it should speak as the user.
    r"|(?:are|were) you (?:\w+ly )?(?:asking|referring|looking|interested|trying|thinking|talking"
    r"|seeking|wondering|after)|you (?:asking|referring)"
    r"|(?:do|did|would) you (?:mean|want|prefer|wish)|would you like)\b",
    re.IGNORECASE,
)
_REQUEST = re.compile(
    r"^\W*(?:wh(?:at|o|om|ose|ich|en|ere|y)|how|is|are|was|were|do|does|did|can|could|should|would"
    r"|i(?: would|['’]d) like|i (?:want|need|wonder))\b"
    r"|(?:^\W*|[.,;:] (?:so )?)(?:please|tell|give|name|list|write|explain|describe|identify|sort"
    r"|classify|choose|pick|provide|show|state|find|suggest|recommend|compare|summari[sz]e|label"
    r"|translate|define|make|create|help|discuss|share|outline)\b",
    re.IGNORECASE,
)
_STEM = 5


class Wording:
    """A text whose words, names and stems are worked out on first use, and then cached."""

    def __init__(self, text: str) -> None:
        self.text = text

    @cached_property
    def tokens(self) -> list[str]:
        """Every word in order, without case or punctuation."""
        return _TOKEN.findall(unicodedata.normalize("NFKC", self.text).casefold())

    @cached_property
    def counts(self) -> Counter[str]:
        """How often each token occurs."""
        return Counter(self.tokens)

    @cached_property
    def words(self) -> frozenset[str]:
        """The content words."""
        return content_words(self.text)

    @cached_property
    def names(self) -> frozenset[str]:
        """The names and numbers among the words."""
        # A capital says nothing at the start of a sentence.
        lowered = _OPENING_LETTER.sub(lambda start: start[0].lower(), self.text)
        return key_facts(lowered) & self.words

    @cached_property
    def stems(self) -> Counter[str]:
        """How many of the words have each stem."""
        return Counter(map(stem, self.words))

    @cached_property
    def remarks(self) -> int:
        """How often the text remarks on the rewriting task, or asks the user what they want."""
        return len(_REMARK.findall(self.text))

    @cached_property
    def is_request(self) -> bool:
        """Whether it has the form of a question or a request."""
        return any(mark in self.text for mark in QUESTION_MARKS) or bool(_REQUEST.search(self.text))


def stem(word: str) -> str:
    """A word's first letters, so that a changed ending leaves the same word in any language."""
    return word[:_STEM] if word.isalpha() else word
