"""Which answers are short enough for their words alone to say whether they agree."""

from __future__ import annotations

import re
from itertools import islice

from semvol_guard.scoring.language.replies import without_thinking

SHORT_WORDS = 20
# Scripts without spaces have about two characters to a word, and Thai about four.
_WORD = re.compile(r"[\u3040-\u9fff]{1,2}|[\u0e00-\u0eff]{1,4}|[^\W\u3040-\u9fff]+")


def is_short(answer: str) -> bool:
    """Whether the answer has at most `SHORT_WORDS` words, not counting its thinking."""
    return not any(islice(_WORD.finditer(without_thinking(answer)), SHORT_WORDS, None))
