"""The LangChain run that a call belongs to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from uuid import UUID

from langchain_core.callbacks import BaseCallbackHandler

from semvol_guard.core.origin import Origin, own_metadata
from semvol_guard.core.traces import current_trace
from semvol_guard.langchain._calls.call_config import UNCHECKED_KEY, Site

_INTERNAL = ("__", "checkpoint_", "langgraph_", "lc_", "ls_")


def origin_of(site: Site) -> Origin:
    """The origin of a guarded model's run."""
    given: tuple[Any, Any] = site.config.get("callbacks"), getattr(site.model, "callbacks", None)
    handlers = [each for some in given for each in getattr(some, "handlers", some) or ()]
    origin = origin_of_run(site.run_id, site.config, handlers)
    return replace(origin, private=origin.private or UNCHECKED_KEY in site.config["configurable"])


def origin_of_run(
    run_id: UUID, config: Mapping[str, Any], handlers: list[BaseCallbackHandler]
) -> Origin:
    """The origin of a run that has this configuration and reports to these handlers."""
    # LangChain and LangGraph copy settings into the metadata, and a setting may be a secret.
    settings = config["configurable"].keys() - {"thread_id"}
    metadata = {key: value for key, value in config["metadata"].items() if key not in settings}
    trace = current_trace().at_run(run_id, handlers)
    return Origin(str(run_id), own_metadata(metadata, _INTERNAL), trace)
