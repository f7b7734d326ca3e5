"""A small retriever, for the commands that are given passages and no index."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from langchain_core.documents import Document

from semvol_guard.embedders.resolve import resolve_embedder
from semvol_guard.scoring.language.words import content_words

_RESULTS = 4
_SHORTLIST = 200
# Cosines of the default embedder. Unrelated passages would only distract a model.
_LEAST_SIMILARITY = 0.25
_MARGIN = 0.25


def search(documents: Sequence[Document], query: str) -> list[Document]:
    """The few passages nearest in meaning to the query, best first. There may be none."""
    if len(documents) > _SHORTLIST:
        documents = _shortlist(documents, query)
    vectors = resolve_embedder().embed([query, *(each.page_content for each in documents)])
    similarity = vectors[1:] @ vectors[0]
    least = max(_LEAST_SIMILARITY, similarity.max() - _MARGIN)
    best = np.argsort(-similarity, kind="stable")[:_RESULTS]
    return [documents[index] for index in best if similarity[index] >= least]


def _shortlist(documents: Sequence[Document], query: str) -> list[Document]:
    """The passages sharing the rarest words with the query. Embedding all would take minutes."""
    asked = sorted(content_words(query))
    held = (content_words(each.page_content) for each in documents)
    present = np.array([[word in words for word in asked] for words in held], dtype=float)
    rarity = np.log(len(documents) / (1 + present.sum(axis=0)) + 1)
    return [documents[index] for index in np.argsort(-present @ rarity, kind="stable")[:_SHORTLIST]]
