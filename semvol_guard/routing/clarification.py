"""Words the guard's clarifying question, and recognises it later in a conversation."""

from __future__ import annotations

import re
from collections.abc import Sequence

from semvol_guard.core.messages import Turn
from semvol_guard.judging.material import Material
from semvol_guard.scoring.result import Dispute

_WHICH = "Which of these do you mean?\n{options}"
_CONFIRM = 'Did you mean "'
_MORE_DETAIL = "Could you say more precisely what you mean?"
_PLACEHOLDER = re.compile(r"\{(question|options)\}")
_NUMBERED = re.compile(r"^(\d+)\. (.+)$", re.MULTILINE)
_CONFIRMED = re.compile(rf'{_CONFIRM}(.+)"')
_YES = re.compile(
    r"\W*(?:y|yes|yeah|yep|ok|okay|sure|right|correct|exactly)(?:\W+please)?\W*", re.I
)


def clarification(template: object, question: str, options: Sequence[str]) -> str:
    """Fill the user's template, or else the default one. Other braces stay as they are."""
    if not isinstance(template, str):
        if len(options) == 1:
            return f'{_CONFIRM}{options[0]}"' + "?" * (not options[0].endswith(("?", "？", "؟")))
        template = _WHICH if options else _MORE_DETAIL
    values = {
        "question": question,
        "options": "\n".join(f"{number}. {text}" for number, text in enumerate(options, 1)),
    }
    return _PLACEHOLDER.sub(lambda match: values[match[1]], template)


def rival_options(dispute: Dispute, material: Material) -> tuple[str, ...]:
    """The answer and its rivals as options. Empty if the rivals quote only the instructions."""
    own = dispute.source if dispute.source and material.may_show(dispute.source) else dispute.text
    others = [each for each in dispute.others if material.may_show(each)]
    return tuple(" ".join(each.split()) for each in (own, *others)) if others else ()


def is_clarification(turn: Turn, clarify: object) -> bool:
    """Whether an assistant's turn was the guard's question. Histories often keep only text."""
    if turn.clarifies:
        return True
    if callable(clarify):
        # What the function wrote cannot be known, and asking too seldom is the smaller harm.
        return "?" in turn.text or "？" in turn.text
    templates = [clarify] if isinstance(clarify, str) else [_WHICH, _CONFIRM, _MORE_DETAIL]
    fixed_parts = ([part.strip() for part in _PLACEHOLDER.split(t)[::2]] for t in templates)
    return any(any(parts) and all(part in turn.text for part in parts) for parts in fixed_parts)


def chosen(reply: str, asked: str) -> str:
    """The option that a number or a yes picks, else the reply. A retriever cannot use "2"."""
    if (confirmed := _CONFIRMED.search(asked)) and _YES.fullmatch(reply):
        return confirmed[1]
    return str(dict(_NUMBERED.findall(asked)).get(reply.strip(" .)#\n"), reply))
