"""The LlamaIndex span that a call belongs to."""

from __future__ import annotations

from llama_index_instrumentation.dispatcher import active_instrument_tags
from llama_index_instrumentation.span import active_span_id

from semvol_guard.core.origin import Origin, own_metadata

# Workflows, and so agents, add tags of their own.
_INTERNAL = ("llamaindex.",)


def current_origin() -> Origin:
    """The id of the open span, and what the caller gave to `instrument_tags`."""
    return Origin(active_span_id.get(), own_metadata(active_instrument_tags.get(), _INTERNAL))
