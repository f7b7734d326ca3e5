"""Gives a follow-up question its subject, for a retriever that sees no conversation."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from semvol_guard.core.excerpts import shortened
from semvol_guard.routing.conversation import Question
from semvol_guard.scoring.language.lexicon import listed
from semvol_guard.scoring.questions.rewrites import read
from semvol_guard.scoring.questions.wording import Wording

_POINTING_BACK = listed("it its they them their he him his she her this that these those")
_TURN_CHARACTERS = 200


def standalone(question: Question, rewrites: Sequence[str]) -> str:
    """The commonest rewrite that takes words from the conversation and makes up no name.

    Failing that, a question that points back is joined to the exchange before it.
    """
    asked, known = Wording(question.brief), Wording(question.background)
    for text, _ in Counter(each.text for each in read(asked.text, rewrites)).most_common():
        said = Wording(text)
        if (said.words - asked.words) & known.words and said.names - asked.words <= known.words:
            return text
    if asked.names or _POINTING_BACK.isdisjoint(asked.tokens):
        return asked.text
    before = (shortened(turn.text, "", _TURN_CHARACTERS) for turn in question.history[-2:])
    return " ".join([*before, asked.text])
