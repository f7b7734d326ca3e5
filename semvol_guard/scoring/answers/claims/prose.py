"""Compare every pair of texts in natural language."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import chain, combinations

import numpy as np

from semvol_guard.embedders.base import Embedder
from semvol_guard.embedders.probing import floor_of, is_latin, is_multilingual
from semvol_guard.scoring.answers.claims import matching
from semvol_guard.scoring.answers.claims.claim import Claim
from semvol_guard.scoring.answers.claims.clauses import same_fact
from semvol_guard.scoring.answers.claims.details import sort_of
from semvol_guard.scoring.answers.claims.focus import sentences_of, without_shared_opening
from semvol_guard.scoring.answers.claims.question import Asked
from semvol_guard.scoring.language.words import Token, WordKind, terms_of
from semvol_guard.scoring.volume import Matrix

# Each range runs from the similarity at which texts are unrelated to that at which they agree.
# Single words of one kind are close without being the same: "cat" and "dog" reach 0.66.
_SYNONYMS = (0.7, 0.9)
_PARAPHRASES = (0.35, 0.62)
_PARAGRAPHS = (0.2, 0.72)
_PHRASE_WORDS, _SENTENCE_WORDS = 3, 12
# The agreement left to two paragraphs that contradict, or to replies that only open alike.
_HALF = 0.5


def read_claims(texts: Sequence[str], asked: Asked) -> list[Claim]:
    """The claim of each text, leaving out any lead-in that they all share."""
    replies = without_shared_opening([sentences_of(text) for text in texts])
    return [Claim(reply, asked) for reply in replies]


def pairwise_matrix(size: int, measure: Callable[[int, int], float]) -> Matrix:
    """The symmetric matrix of `measure`, with ones on its diagonal."""
    matrix = np.eye(size)
    for i, j in combinations(range(size), 2):
        matrix[i, j] = matrix[j, i] = measure(i, j)
    return matrix


def between(value: float, low: float, high: float) -> float:
    """0 up to `low`, 1 from `high`, and in proportion between them."""
    return min(max((value - low) / (high - low), 0.0), 1.0)


def compare_claims(claims: list[Claim], asked: Asked, embedder: Embedder) -> tuple[Matrix, Matrix]:
    """For each pair of claims, how far they agree and how alike their wording is."""
    substance, wording = np.eye(len(claims)), np.eye(len(claims))
    pairs = list(combinations(range(len(claims)), 2))
    short = {(i, j) for i, j in pairs if not _are_long(claims[i], claims[j], asked)}
    cosines = _cosines({at: claims[at].gist for at in sorted(chain(*short))}, embedder)
    for i, j in pairs:
        a, b = claims[i], claims[j]
        if (i, j) not in short:
            alike = matching.backing(a, b)
            same = _paragraphs(a, b, alike, asked)
        else:
            alike = len(a.wording & b.wording) / math.sqrt(len(a.wording) * len(b.wording) or 1)
            alike = (alike + cosines.get((i, j), alike)) / 2
            same = _short(a, b, cosines.get((i, j), 0.0), asked, embedder)
        substance[i, j] = substance[j, i] = same
        wording[i, j] = wording[j, i] = alike
    return substance, wording


def _are_long(a: Claim, b: Claim, asked: Asked) -> bool:
    explained = not asked.wants_fact and min(len(a.news), len(b.news)) >= _SENTENCE_WORDS
    return (any if explained else all)((a.is_paragraph, b.is_paragraph))


def _cosines(gists: dict[int, str], embedder: Embedder) -> dict[tuple[int, int], float]:
    """The cosine of each pair of gists that the embedder can read."""
    read = {at: gist for at, gist in gists.items() if is_latin(gist) or is_multilingual(embedder)}
    vectors = embedder.embed(list(read.values())) if read else np.empty((0, 1))
    cosines = (vectors @ vectors.T).clip(0, 1).tolist()
    return {(i, j): cosines[x][y] for (x, i), (y, j) in combinations(enumerate(read), 2)}


def _paragraphs(a: Claim, b: Claim, backing: float, asked: Asked) -> float:
    side = matching.same_side(a, b)
    if side is False or (
        side is None
        and (asked.wants_fact or asked.wants is WordKind.NAME)
        and matching.rivals(a, b)
    ):
        return 0.0
    return between(backing, *_PARAGRAPHS) * (_HALF if a.details.contradict(b.details) else 1)


def _short(a: Claim, b: Claim, cosine: float, asked: Asked, embedder: Embedder) -> float:
    side = matching.same_side(a, b)
    # What follows "Yes" or "Hello" is all that the reply has to say.
    opened = asked.is_small_talk or bool(side and a.stance is not None)
    if a.details.contradict(b.details, anywhere=opened):
        return 0.0
    if asked.is_small_talk:
        return 1.0
    if matching.conflict(a, b):
        return 0.0
    same = 1.0 if side else matching.support(a, b)
    # Embeddings blur names and numbers, so they count only if one claim has no such facts.
    if same < 1 and not (a.facts and b.facts):
        same = max(same, _paraphrase(cosine, min(len(a.key), len(b.key)), embedder))
    if opened:
        same = max(likeness(a.news, b.news, embedder), _HALF)
    elif same and not side and _shares_only_a_setting(a, b, asked):
        ours = [token for token in a.other_words if token.terms[0] not in b.terms]
        theirs = [token for token in b.other_words if token.terms[0] not in a.terms]
        same = min(same, likeness(ours, theirs, embedder))
    # One word in place of another may be a synonym, or may be the answer.
    if not same or (asked.wants is not WordKind.WORD and matching.same_principal(a, b)):
        return same
    swaps = (swap for swap in matching.swaps(a, b) if not same_fact(*swap))
    return min([same, *(likeness(*swap, embedder) for swap in swaps)])


def _shares_only_a_setting(a: Claim, b: Claim, asked: Asked) -> bool:
    """Whether the claims' facts may be only a setting, as Rome is in "a painter in Rome"."""
    sorts = set(map(sort_of, a.facts + b.facts))
    subject = all(c.principal and c.principal[0] in c.main[:2] for c in (a, b))
    answers = matching.same_principal(a, b) and (asked.wants is WordKind.NAME or not subject)
    return bool(sorts) and sorts <= {"name", "date"} and not (asked.wants_fact or answers)


def likeness(first: Sequence[Token], second: Sequence[Token], embedder: Embedder) -> float:
    """How far two runs of words agree, from 0 to 1. It is 1 if either holds all of the other."""
    ours, theirs = (terms_of(words, WordKind.WORD) for words in (first, second))
    if ours <= theirs or theirs <= ours:
        return 1.0
    fewest = min(len(ours), len(theirs))
    shared = len(ours & theirs) / fewest
    texts = [" ".join(token.text for token in words[:48]) for words in (first, second)]
    if not (all(map(is_latin, texts)) or is_multilingual(embedder)):
        return shared
    one, other = embedder.embed(texts)
    return max(shared, _paraphrase(float(one @ other), fewest, embedder))


def _paraphrase(cosine: float, words: int, embedder: Embedder) -> float:
    low, high = _PARAPHRASES if words >= _PHRASE_WORDS else _SYNONYMS
    floor = floor_of(embedder) if cosine > low else 0.0
    return between((cosine - floor) / max(1 - floor, 1e-3), low, high)
