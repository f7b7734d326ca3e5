"""Shows a person what a guard saw and did. Texts are never read as markup or escape codes."""

from __future__ import annotations

import sys
from collections import Counter

from rich.console import Console, RenderableType
from rich.rule import Rule
from rich.table import Table
from rich.text import Text

from semvol_guard.cli.console import emit, printable
from semvol_guard.core.verdict import Attempt, Verdict
from semvol_guard.scoring.result import Dispute, Score

_NARROWEST, _WIDEST = 40, 100
_LABEL_WIDTH = 10
_MOST_GROUPS = 4
_KINDS = {
    "answer": "an answer",
    "open": "an open reply, one of many valid ones",
    "unknown": "the model says that it does not know",
    "uncovered": "the model says that its material does not cover this",
    "question": "a question back to the user",
    "refusal": "a refusal",
}
# What an answer is called within the threshold and above it, by what it was checked against.
_AGAINST = {
    "samples": ("sure", "unsure"),
    "sources": ("backed by its sources", "not backed by its sources"),
    "both": ("sure, by its sources and samples", "unsure, by its sources and samples"),
}
_STEPS = {"pass": "Model", "revise": "Revise", "retrieve": "Retrieve", "escalate": "Escalate"}


class Transcript:
    """Writes to standard output, in colour on a terminal."""

    def __init__(self) -> None:
        self._console = Console()
        self._console.width = min(max(self._console.width, _NARROWEST), _WIDEST)

    def say(self, text: str = "") -> None:
        """Print a paragraph, or an empty line."""
        self._print(_text(text))

    def heading(self, title: str) -> None:
        """Print a rule across the terminal, with a title."""
        self.say()
        self._print(Rule(_text(title, "bold"), align="left", style="dim"))

    def question(self, text: str) -> None:
        """Print the user's question."""
        self._row("Question", _text(text, "bold"))

    def outcome(self, reply: str, verdict: Verdict) -> None:
        """Print each answer tried with its samples and score, then the route and the reply."""
        for attempt in verdict.attempts:
            self._attempt(attempt)
        if verdict.external and verdict.external.uncertain:
            self._row("Readings", _score(verdict.external, "clear", "ambiguous"))
            self._groups(verdict.external)
        colour = "green" if verdict.confident else "yellow"
        self._row("Route", _text(verdict.route, f"bold {colour}") + _text(f": {verdict.reason}"))
        usage = verdict.usage
        calls = _counted(usage.calls, "call")
        self._row("", _text(f"The guard added {calls} and {usage.seconds:.1f} s.", "dim"))
        self._row("Reply", _text(reply.strip() or "(empty)", "bold"))

    def _attempt(self, attempt: Attempt) -> None:
        self._row(_STEPS[attempt.route], _text(f"{attempt.model}: ") + _line(attempt.answer), True)
        if attempt.sources:
            names = dict.fromkeys(str(each.metadata["source"]) for each in attempt.sources)
            passages = _counted(len(attempt.sources), "passage")
            self._row("", _text(f"given {passages} from {', '.join(names)}", "dim"))
        if attempt.score is None:
            self._row("", _text("not scored", "yellow"))
        else:
            words = _AGAINST[attempt.score.against]
            self._row("", _score(attempt.score, *words))
            self._groups(attempt.score)
            self._findings(attempt.score, attempt)

    def _findings(self, score: Score, attempt: Attempt) -> None:
        if score.reviewed or score.kind != "answer":
            self._row("", _text("reviewed: " * score.reviewed + _KINDS[score.kind], "dim"))
        for dispute in score.disputes:
            if dispute.status != "scattered":
                self._claim(dispute, attempt)
            # The groups above already set a whole answer against its rivals.
            elif score.reviewed or dispute.text != attempt.answer.strip():
                others = " | ".join(dispute.others) or "no sample backs it"
                against = _text(" against " if dispute.others else ": ", "dim")
                self._row("In doubt", _line(dispute.text) + against + _line(others))

    def _claim(self, dispute: Dispute, attempt: Attempt) -> None:
        self._row("Claim", _line(dispute.text) + _text(f" ({dispute.status})", "yellow"))
        quotes = [each for each in (dispute.source, *dispute.others) if each]
        for quote in quotes:
            holders = (each.metadata["source"] for each in attempt.sources if quote in each.text)
            where = next(holders, None)
            self._row("Source", _line(quote) + _text(f" ({where})" if where else "", "dim"))
        if not quotes:
            self._row("Source", _text("nothing in the material backs it", "dim"))

    def _groups(self, score: Score) -> None:
        if score.sampled_by:
            said = Counter(zip(score.sampled_by, score.samples, strict=True))
            for (model, text), count in said.items():
                self._row("", _text(f"{count:3} x {model}: ", "dim") + _line(text), True)
            return
        for group in score.groups[:_MOST_GROUPS]:
            self._row("", _text(f"{group.count:3} x ", "dim") + _line(group.text), True)
        if rest := score.groups[_MOST_GROUPS:]:
            self._row("", _text(f"      and {len(rest)} more", "dim"))

    def _row(self, label: str, text: Text, one_line: bool = False) -> None:
        room = self._console.width - _LABEL_WIDTH
        if one_line and text.cell_len > room:
            text.truncate(room - 3, overflow="crop")
            text.append("...")
        row = Table.grid()
        row.add_column(width=_LABEL_WIDTH, style="cyan")
        row.add_column(overflow="fold")
        row.add_row(_text(label), text)
        self._print(row)

    def _print(self, part: RenderableType) -> None:
        with self._console.capture() as captured:
            self._console.print(part)
        for line in captured.get().splitlines():
            emit(line.rstrip())


def _score(score: Score, below: str, above: str) -> Text:
    word = _text(above, "yellow") if score.uncertain else _text(below, "green")
    side = "above" if score.uncertain else "within"
    return word + _text(f": score {score.value:.2f}, {side} the threshold of {score.threshold:.2f}")


def _line(text: str) -> Text:
    return _text(" ".join(text.split()) or "(empty)")


def _text(text: str, style: str = "") -> Text:
    # A pipe on Windows, for one, cannot carry every character.
    encoding = sys.stdout.encoding or "utf-8"
    safe = printable(text.replace("\r\n", "\n")).encode(encoding, "backslashreplace")
    return Text.assemble((safe.decode(encoding), style))


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
