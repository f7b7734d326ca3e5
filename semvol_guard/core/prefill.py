"""Replies that the application began itself, with a closing assistant turn."""

from __future__ import annotations

import re
from dataclasses import replace

from semvol_guard.core.messages import Feedback, Prompt, Reply, Turn

_OPENS_STRUCTURE = re.compile(r"\s*(?:[{\[<]|```)")
_FULL_STOPS = tuple(".!?:…。！？：")


def prefill_of(turns: tuple[Turn, ...]) -> str:
    """The text of a closing assistant turn, which the model is to continue. Empty if none."""
    begun = turns and turns[-1].role == "assistant" and not turns[-1].tool_calls
    return turns[-1].text if begun and turns[-1].text.strip() else ""


def opens_structure(prefill: str) -> bool:
    """Whether a prefill opens JSON, XML or a code fence, so that a parser may read the reply."""
    return bool(_OPENS_STRUCTURE.match(prefill))


def in_words(prompt: Prompt) -> Prompt:
    """The prompt for a model that takes no prefill: an instruction tells it how to begin."""
    *turns, _ = prompt.turns
    told = f"Begin your reply with exactly this text, and go on from it:\n{prompt.prefill}"
    if feedback := prompt.feedback:
        said = replace(feedback.reply, text=prompt.prefill + feedback.reply.text)
        prompt = replace(prompt, feedback=Feedback(said, f"{feedback.text}\n\n{told}"))
    elif turns and turns[-1].role == "user":
        turns[-1] = replace(turns[-1], text=f"{turns[-1].text}\n\n{told}")
    else:
        turns.append(Turn("user", told))
    return replace(prompt, turns=tuple(turns), native=None, prefill="")


def continuation(reply: Reply, prefill: str, *, told: bool) -> Reply | None:
    """What follows the prefill. `None` if the model was `told` to begin with it, and did not."""
    text, start = reply.text.lstrip(), prefill.strip()
    # After a bare bracket, a true continuation may well open another.
    if text.startswith(start) and (told or re.search(r"\w", start)):
        rest = text.removeprefix(start)
        return replace(reply, text=rest.lstrip() if prefill[-1].isspace() else rest, native=None)
    return None if told and not reply.blocked else reply


def after(prefill: str, text: str) -> str:
    """Adapt a text that was not written to follow the prefill, so that it can be appended."""
    if not prefill:
        return text
    if (rest := continuation(Reply(text), prefill, told=True)) is not None:
        return rest.text
    broken_off = not prefill.rstrip().endswith(_FULL_STOPS)
    return f"{'…' * broken_off}\n\n{text}"
