"""What `record` made of a question file, for the user to check before any call is paid for."""

from __future__ import annotations

from collections.abc import Sequence

from semvol_guard.files.columns import listed
from semvol_guard.files.questions import QuestionRow

_WIDTH = 200


def preview(questions: Sequence[QuestionRow], answers: bool) -> str:
    """A text that shows the columns taken and the first question.

    `answers` is true when answers are being recorded, and false for rewrites.
    """
    used = {"question", "references"} if answers else {"question", "ambiguous", "label"}
    if any(question.context for question in questions):
        used.add("context")
    roles: dict[str, str] = {}
    for question in questions:
        for name, role in question.columns.items():
            roles[name] = role if role in used else roles.get(name, "")
    taken = [f"'{name}' as the {role}" for name, role in roles.items() if role]
    unused = [name for name, role in roles.items() if not role]
    first = questions[0]
    lines = [
        f"Columns: {listed(taken)}." + f" Not used: {listed(unused)}." * bool(unused),
        f"First question: {_shortened(first.text)}",
    ]
    if first.context:
        lines.append(f"  context: {_shortened(first.context)}")
    if answers and first.references:
        lines.append(f"  references: {_shortened(' | '.join(first.references))}")
    if answers and (bare := sum(not question.references for question in questions)):
        lines.append(
            f"{bare:,} of {len(questions):,} questions have no references, and will get no label."
            + " --column references=NAME names their column." * bool(unused)
        )
    return "\n".join(lines)


def _shortened(text: str) -> str:
    line = " ".join(text.split())
    return line if len(line) <= _WIDTH else f"{line[:_WIDTH]}..."
