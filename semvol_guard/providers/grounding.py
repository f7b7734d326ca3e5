"""What a provider's own tools found while its model answered."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from semvol_guard.core.blocks import read_blocks
from semvol_guard.core.messages import Reply
from semvol_guard.providers.lookup import values_at

_RETRIEVED = "grounding_metadata.grounding_chunks.retrieved_context"  # Gemini's file search
# Each shows that the model read pages which the response only names.
_SEARCHED = (
    *("grounding_metadata.web_search_queries", "grounding_metadata.grounding_chunks.web"),
    *("grounding_metadata.grounding_chunks.maps", "url_context_metadata.url_metadata"),  # Gemini
    "choices.message.annotations",  # OpenAI's search models, OpenRouter
    *("citations", "search_results"),  # Perplexity, xAI
)


def with_findings(reply: Reply, blocks: Any, *reports: Any) -> Reply:
    """The reply with the documents in its `blocks`, and in the provider's reports beside them."""
    chunks = values_at(list(reports), _RETRIEVED)
    found = read_blocks(blocks)
    retrieved = read_blocks({"type": "file_search_call", "results": chunks})
    searched = any(any(values_at(list(reports), path)) for path in _SEARCHED)
    documents = dict.fromkeys((*found.documents, *retrieved.documents))
    return replace(reply, documents=tuple(documents), unseen=searched or "" in found.media)
