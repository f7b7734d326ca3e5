"""Tells a download that is under way, and so worth waiting for, from one whose host is blocked."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from semvol_guard.embedders.loading import stalling

T = TypeVar("T")


def downloaded(
    fetch: Callable[[], T], repository: str, name: str, revision: str | None = None
) -> T:
    """Run `fetch`. The hub's client keeps retrying a blocked host, so a probe marks that stall."""
    from huggingface_hub import hf_hub_url

    url = hf_hub_url(repository, name, revision=revision)
    with stalling(
        f"The embedder {repository} is still to be downloaded; its host does not answer."
    ):
        if not _answers(url):
            return fetch()
    return fetch()


def _answers(url: str) -> bool:
    from huggingface_hub import get_hf_file_metadata, get_session

    try:
        stored_at = get_hf_file_metadata(url).location
        # Large files are on another host, which a firewall may block even if it allows the hub.
        return stored_at == url or get_session().head(stored_at, timeout=10).status_code < 500
    except Exception as error:
        # No stall: the client won't retry these, and sentence-transformers may try another name.
        return getattr(getattr(error, "response", None), "status_code", None) in (401, 404)
