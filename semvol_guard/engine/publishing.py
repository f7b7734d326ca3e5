"""Hands a verdict to all who listen: watches, telemetry, the log and `on_verdict`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from semvol_guard.core.origin import Origin, published_origin
from semvol_guard.core.request import Outcome
from semvol_guard.core.steps import Steps, Work
from semvol_guard.core.verdict import Verdict
from semvol_guard.core.watching import deliver
from semvol_guard.engine import telemetry
from semvol_guard.engine.log_file import append_rows
from semvol_guard.engine.log_rows import log_rows
from semvol_guard.routing.procedure import Procedure


def publish(
    procedure: Procedure, verdict: Verdict, served: Outcome | None, span: Any
) -> Steps[None]:
    """Hand out a verdict. `served` is `None` where an error is raised in place of a reply."""
    policy, calls, origin = procedure.policy, procedure.calls, procedure.request.origin
    deliver(verdict, procedure.request.ticket)
    report = Work("notify", lambda: telemetry.report(verdict, span, origin))
    yield from calls.work("telemetry", report)
    if (path := policy.log_path) is not None and not origin.private:
        write = Work("user", lambda: append_rows(path, log_rows(procedure, verdict, served)))
        yield from calls.work("writing log_to", write)
    if (notify := policy.options["on_verdict"]) is not None:
        yield from calls.work("on_verdict", Work("notify", lambda: _tell(notify, verdict, origin)))


def _tell(notify: Callable[[Verdict], Any], verdict: Verdict, origin: Origin) -> Any:
    # Never reset: this context is a copy, and an async `notify` has yet to run in it.
    published_origin.set(origin)
    return notify(verdict)
