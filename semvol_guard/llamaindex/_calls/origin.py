"""The LlamaIndex span that a guarded call belongs to."""

from __future__ import annotations

from llama_index_instrumentation.dispatcher import active_instrument_tags
from llama_index_instrumentation.span import active_span_id

from semvol_guard.core.origin import Origin


def current_origin() -> Origin:
    """The id of the open span, and what the caller gave to `instrument_tags`."""
    return Origin(active_span_id.get(), metadata=dict(active_instrument_tags.get()))
