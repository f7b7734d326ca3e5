"""Compare texts in natural language, each with each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from semvol_guard.embedders.base import Embedder
from semvol_guard.embedders.probing import floor_of, is_latin, is_multilingual
from semvol_guard.scoring.answers.claims.claim import Claim, anchored, read_claim
from semvol_guard.scoring.answers.claims.focus import without_shared_opening
from semvol_guard.scoring.answers.claims.matching import conflict, shared_details, support, swapped
from semvol_guard.scoring.answers.claims.question import Asked
from semvol_guard.scoring.language.replies import split_sentences
from semvol_guard.scoring.language.words import Kind, terms_of
from semvol_guard.scoring.volume import Matrix

# Between these two cosines, gists go from unrelated to saying the same thing.
# Single words of one kind are close without being the same: "cat" and "dog" reach 0.66.
_SYNONYMS = (0.7, 0.9)
_PARAPHRASES = (0.35, 0.62)
_PHRASE_WORDS = 3


def compare_prose(texts: Sequence[str], asked: Asked, embedder: Embedder) -> tuple[Matrix, Matrix]:
    """For each pair of texts, how far their claims agree and how alike their wording is."""
    replies = [split_sentences(text) or [text] for text in texts]
    claims = anchored(
        [read_claim(reply, asked) for reply in without_shared_opening(replies, asked)]
    )
    vectors = embedder.embed([claim.gist for claim in claims])
    cosines = (vectors @ vectors.T).clip(0, 1).tolist()
    readable = [is_latin(claim.gist) or is_multilingual(embedder) for claim in claims]
    bare_answers = _bare_answers_held(claims)
    substance, wording = np.eye(len(claims)), np.eye(len(claims))
    for (i, a), (j, b) in combinations(enumerate(claims), 2):
        cosine = cosines[i][j] if readable[i] and readable[j] else None
        overlap = len(a.wording & b.wording) / math.sqrt(len(a.wording) * len(b.wording) or 1)
        wording[i, j] = wording[j, i] = overlap if cosine is None else (overlap + cosine) / 2
        if not conflict(a, b):
            linked = not bare_answers[i].isdisjoint(bare_answers[j])
            substance[i, j] = substance[j, i] = 1.0 if linked else _support(a, b, cosine, embedder)
    return substance, wording


def _bare_answers_held(claims: list[Claim]) -> list[set[frozenset[str]]]:
    """Two sentences that both hold a third text's whole answer, such as "a cheetah", agree."""
    bare = {claim.key for claim in claims if claim.is_bare()}
    mains = (terms_of(claim.main, Kind.FRAMING) for claim in claims)
    return [{key for key in bare if key <= main} for main in mains]


def _support(a: Claim, b: Claim, cosine: float | None, embedder: Embedder) -> float:
    same = support(a, b)
    low, high = _PARAPHRASES if min(len(a.key), len(b.key)) >= _PHRASE_WORDS else _SYNONYMS
    # Embeddings blur names and numbers, so they only speak for claims that rest on neither.
    if same < 1 and cosine and cosine > low and not (a.facts and b.facts):
        floor = floor_of(embedder)
        above_floor = (cosine - floor) / max(1 - floor, 1e-3)
        same = max(same, min((above_floor - low) / (high - low), 1.0))
    # One word in place of another may be a synonym or may be the answer.
    doubtful = not (a.facts or b.facts) and a.stance is None and swapped(a, b)
    return min(same, shared_details(a, b), 0.5 if doubtful else 1.0)
