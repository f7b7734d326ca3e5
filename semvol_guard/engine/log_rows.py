"""The rows that `log_to` gets for one request."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from semvol_guard.core.request import Outcome
from semvol_guard.core.verdict import Verdict
from semvol_guard.routing.procedure import Procedure
from semvol_guard.routing.replay_rows import replay_rows
from semvol_guard.scoring.stored import as_plain


def log_rows(
    procedure: Procedure, verdict: Verdict, served: Outcome | None
) -> list[dict[str, Any]]:
    """The rows for a replay, with the request's id and time, and with what became of its answer."""
    request, options = procedure.request, procedure.policy.options
    origin = request.origin
    rows = replay_rows(procedure.findings, everything=options["log_all"] or options["shadow"])
    for row in rows:
        row.update(id=request.id, time=origin.time.isoformat(timespec="milliseconds"))
        if "answer" in row:
            optional = {
                "run_id": origin.run_id,
                "trace_id": origin.trace.id,
                "metadata": origin.metadata,
                "shadow": request.observe,
                "spent": as_plain(procedure.ledger.spending()),
            }
            row.update({name: value for name, value in optional.items() if value})
            row["served"] = None if served is None else served.text
            row["verdict"] = _without_passages(verdict).to_dict()
    return rows


def _without_passages(verdict: Verdict) -> Verdict:
    """The verdict without its passages, whose text and metadata are more than a log may hold.

    A log keeps only an excerpt of the material, and metadata may hold what no model saw.
    """
    return replace(verdict, attempts=tuple(replace(each, sources=()) for each in verdict.attempts))
