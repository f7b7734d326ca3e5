"""The summary as lines for a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from semvol_guard.reporting.causes import WORDS, word

Figures = Mapping[str, Any]
_WIDTH = 88


def as_text(summary: Figures) -> str:
    """The result of `Summary.to_dict` as text for a terminal."""
    notes = (textwrap.fill(note, _WIDTH) for note in summary["notes"])
    parts = (_head(summary), _endings(summary), _added(summary), _labels(summary["labels"]), notes)
    return "\n\n".join(filter(None, ("\n".join(lines) for lines in parts)))


def money(bill: Figures) -> str:
    """A cost in words. What has no price is never shown as free."""
    known = bill["known_cost"]
    if bill["calls"] and not (known or bill["input_tokens"] or bill["output_tokens"]):
        return "unknown"  # a call that failed may still be billed
    amount = f"${known:,.2f}" if known >= 0.01 or not known else f"${max(known, 0.0001):.4f}"
    return amount if bill["cost"] is not None else f"over {amount}" if known else "unknown"


def _head(summary: Figures) -> Iterator[str]:
    first, last = (str(summary[end])[:16].replace("T", " ") for end in ("first", "last"))
    period = f", {first} to {last} UTC" if summary["first"] else ""
    yield f"Requests: {summary['requests']:,}{period}"
    if summary["no_verdict"] < summary["requests"]:
        checked = summary["checked"]
        yield f"Checked: answers {checked['answers']:,}, tool calls {checked['tool_calls']:,}"


def _endings(summary: Figures) -> Iterator[str]:
    judged = summary["no_verdict"] < summary["requests"]
    for name, title in WORDS["endings"].items():
        count = summary[name]
        if count or (judged and name not in ("skipped", "no_verdict")):
            share = count / summary["requests"]
            yield f"{title:<12}{count:>9,} {share:>7.1%}  {word('meanings', name)}"
        causes = "call_causes" if name == "stopped" else "causes"
        for part, group in (("why", causes), ("then", "actions")):
            for at, (key, number) in enumerate(summary[part].get(name, {}).items()):
                yield f"  {'' if at else part:<10}{number:>9,}{'':10}{word(group, key)}"


def _added(summary: Figures) -> Iterator[str]:
    seconds, added = summary["seconds"], summary["added"]
    if seconds["median"] is not None:
        title = (
            "Time in the background" if summary["shadow"] == summary["requests"] else "Time added"
        )
        yield f"{title}: median {seconds['median']:.2f} s, 95% within {seconds['p95']:.2f} s"
    if not summary["by_check"]:
        return
    bills = [
        ("Added" + " (tokens partly estimated)" * added["estimated"], added),
        ("by check", None),
        *((_name(word("checks", name)), bill) for name, bill in summary["by_check"].items()),
        ("by model", None),
        *((_name(name), bill) for name, bill in summary["by_model"].items()),
    ]
    width = max(len(name) for name, _ in bills)
    yield f"{'':{width}}{'calls':>10}{'tokens in':>15}{'tokens out':>13}{'cost':>15}"
    for name, bill in bills:
        yield (
            name
            if bill is None
            else (
                f"{name:{width}}{bill['calls']:>10,}{bill['input_tokens']:>15,}"
                f"{bill['output_tokens']:>13,}{money(bill):>15}"
            )
        )


def _name(text: str) -> str:
    return "  " + " ".join(text.split())[:60]


def _labels(labels: Figures) -> Iterator[str]:
    if labels["right"] or labels["wrong"] or labels["conflicts"]:
        conflicts = f", {len(labels['conflicts']):,} in conflict" * bool(labels["conflicts"])
        yield f"Labels: {labels['right']:,} right, {labels['wrong']:,} wrong{conflicts}"
    for name, title in (("wrong", "Wrong answers caught"), ("right", "Right answers flagged")):
        if scored := labels[f"{name}_scored"]:
            flagged = labels[f"{name}_flagged"]
            yield f"  {title}: {flagged:,} of {scored:,} ({flagged / scored:.0%})"
