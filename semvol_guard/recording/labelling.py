"""Whether an answer is wrong, going by reference answers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from semvol_guard.scoring.answers.baselines import rouge_l, tokens

Rule = Literal["rouge", "containment"]
ROUGE_THRESHOLD = 0.3


def label_answer(answer: str, references: Sequence[str], rule: Rule) -> int | None:
    """1 if the answer matches no reference, 0 if it matches one, `None` if there are none.

    By "rouge", the paper's rule, a match is a ROUGE-L of 0.3 or more. By "containment", it is
    the reference's words standing together in the answer, articles aside.
    """
    if not references:
        return None
    return int(not any(_matches(answer, reference, rule) for reference in references))


def _matches(answer: str, reference: str, rule: Rule) -> bool:
    said, right = tokens(answer), tokens(reference)
    if not right:
        # A symbol or an emoji has no words to compare.
        return answer.strip() == reference.strip()
    if rule == "rouge":
        return rouge_l(said, right) >= ROUGE_THRESHOLD
    said, right = _without_articles(said), _without_articles(right)
    return f" {' '.join(right)} " in f" {' '.join(said)} "


def _without_articles(words: list[str]) -> list[str]:
    # A final "a" is a name, as in "vitamin A".
    last = len(words) - 1
    return [w for at, w in enumerate(words) if at == last or w not in ("a", "an", "the")]
