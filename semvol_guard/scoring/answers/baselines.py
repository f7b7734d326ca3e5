"""Published scorers to compare with. Each reads the answer and its samples as one set."""

from __future__ import annotations

import functools
import itertools
import math
import re
import statistics
import unicodedata
from collections import Counter
from collections.abc import Sequence

from rapidfuzz.distance import LCSseq

from semvol_guard.scoring.answers.entailment import entails

# Thai, kana and Chinese characters are written without spaces, so each counts as a token.
_UNSPACED = "\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff"
_TOKEN = re.compile(f"[{_UNSPACED}]|[^ {_UNSPACED}]+")


def tokens(text: str) -> list[str]:
    """Runs of letters and digits in lower case: ROUGE's tokens, but in any script."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return _TOKEN.findall("".join(map(_letter_or_space, text)))


def rouge_l(first: Sequence[str], second: Sequence[str]) -> float:
    """The ROUGE-L F-measure (Lin, 2004) of two token lists: 2·LCS / (|first| + |second|)."""
    total = len(first) + len(second)
    return 2 * LCSseq.similarity(first, second) / total if total else 1.0


def lexical_similarity(answer: str, samples: Sequence[str], question: str | None = None) -> float:
    """One minus the mean ROUGE-L over all pairs of texts (Fomicheva et al., 2020)."""
    pairs = itertools.combinations([tokens(text) for text in (answer, *samples)], 2)
    return 1 - statistics.fmean([rouge_l(*pair) for pair in pairs] or [1.0])


def semantic_entropy(answer: str, samples: Sequence[str], question: str | None = None) -> float:
    """The entropy, in nats, of the shares of clusters of meaning (Kuhn et al., 2023).

    Two texts share a cluster if, each read after the question, they entail one another. Shares
    are counts, not likelihoods (the discrete form), so that any model's samples can be scored.
    """
    texts = [" ".join(text.split()).rstrip(".") for text in (answer, *samples)]
    counts = Counter(text.casefold() for text in texts)
    wording = {text.casefold(): text for text in reversed(texts)}
    claims = {key: f"{question or ''} {wording[key]}".strip() for key in counts}
    left = [key for key, _ in counts.most_common()]
    entropy = 0.0
    while left:
        head, *rest = left
        implied = list(itertools.compress(rest, entails([(claims[head], claims[k]) for k in rest])))
        same = set(
            itertools.compress(implied, entails([(claims[k], claims[head]) for k in implied]))
        )
        share = sum(counts[key] for key in (head, *same)) / len(texts)
        entropy -= share * math.log(share)
        left = [key for key in rest if key not in same]
    return entropy


@functools.lru_cache(maxsize=4096)
def _letter_or_space(character: str) -> str:
    return character if unicodedata.category(character)[0] in "LMN" else " "
