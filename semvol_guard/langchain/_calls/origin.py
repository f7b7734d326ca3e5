"""The LangChain run that a guarded call belongs to."""

from __future__ import annotations

from semvol_guard.core.origin import Origin
from semvol_guard.langchain._calls.call_config import Site


def origin_of(site: Site) -> Origin:
    """The id of the guarded model's run, and the metadata of its configuration."""
    return Origin(str(site.run_id), metadata=dict(site.config.get("metadata", {})))
