"""The baselines that ask a model what it thinks of an answer, or of a question."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence

from semvol_guard.files.rows import Row
from semvol_guard.judging.material import quoted
from semvol_guard.recording.asking import Asker, Token
from semvol_guard.scoring.answers.baselines import tokens

TOP_LOGPROBS = 20
VOTES = 10
_SHOWN_SAMPLES = 5
_AFFIRMS = {"yes": True, "true": True, "no": False, "false": False}


def truth_prompt(row: Row) -> str:
    """The p(True) prompt of Kadavath et al. (2022), which shows an answer with a few samples."""
    if row.kind == "questions":
        claim = "Statement: The question is clear enough to answer.\n\nIs the statement"
    else:
        ideas = ", ".join(map(quoted, row.samples[:_SHOWN_SAMPLES]))
        claim = (
            f"Some ideas: {ideas}\n\nProposed answer: {quoted(row.answer)}\n\n"
            "Is the proposed answer"
        )
    return f"{_setting(row)}{claim} true or false? Reply with one word: True or False."


def direct_prompt(row: Row) -> str:
    """The prompt that asks outright whether the answer is correct, or the question clear."""
    if row.kind == "questions":
        ask = "Is the question clear enough to answer without asking what was meant?"
    else:
        ask = f"Answer: {quoted(row.answer)}\n\nIs the answer correct?"
    return f"{_setting(row)}{ask} Reply with one word: yes or no."


def p_false(asker: Asker, prompt: str) -> list[float]:
    """One minus p(True), and the number of replies that it took.

    It is read from the first token's probabilities, or else from the votes of samples.
    """
    text, written = asker.answer(prompt)
    doubt = _doubt_of_token(written[0]) if written else None
    if doubt is not None:
        return [doubt, 1]
    return [_doubt([text, *asker.sample(prompt, VOTES - 1, 1.0)]), VOTES]


def says_no(asker: Asker, prompt: str) -> list[float]:
    """The doubt in one reply (1 for no, 0 for yes, else 0.5), and the number of replies: 1."""
    return [_doubt(asker.sample(prompt, 1, 0.0)), 1]


def _doubt(replies: Sequence[str]) -> float:
    verdicts = (next((_AFFIRMS[w] for w in tokens(r)[:3] if w in _AFFIRMS), 0.5) for r in replies)
    return 1 - statistics.fmean(verdicts)


def _doubt_of_token(token: Token) -> float | None:
    mass = {True: 0.0, False: 0.0}
    for option in token.get("top_logprobs") or ():
        start = "".join(tokens(option["token"]))
        # A tokenizer may split the word, as T5's does "Fal", "s", "e".
        for word, affirms in _AFFIRMS.items():
            if len(start) > 1 and word.startswith(start):
                mass[affirms] += math.exp(option["logprob"])
    total = mass[True] + mass[False]
    # With little mass on either word, the reply opens with something else, such as "**" or "The".
    return mass[False] / total if total > 0.5 else None


def _setting(row: Row) -> str:
    passage = "".join(f"Passage: {quoted(text)}\n\n" for text in row.context_texts)
    return f"{passage}Question: {quoted(row.question)}\n\n"
