"""ReActAgent's text protocol, in which tool calls and answers are both prose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from semvol_guard.core.messages import Reply, ToolCall, Turn

_FORMAT_HEADING = "## Output Format"
# What the agent itself writes in the user's name.
_FROM_THE_AGENT = ("Observation:", "Error while parsing the output", "FAILURE: Your previous")


def is_react(turns: Sequence[Turn]) -> bool:
    """Whether the prompt asks for ReAct steps."""
    return any(
        turn.role == "system" and "Thought:" in turn.text and "Action Input:" in turn.text
        for turn in turns
    )


def plain_turn(turn: Turn) -> Turn:
    """The turn as it would be in an ordinary conversation."""
    if turn.role == "system":
        return replace(turn, text=turn.text.partition(_FORMAT_HEADING)[0])
    if turn.role == "assistant":
        _, marked, answer = turn.text.partition("Answer:")
        return replace(turn, text=answer.strip() if marked else _answer(turn.text) or "")
    return replace(turn, role="tool") if turn.text.startswith(_FROM_THE_AGENT) else turn


def read_step(reply: Reply) -> Reply:
    """A final step as its answer alone, since thoughts are alike whatever the answer."""
    answer = _answer(reply.text)
    if answer is None:
        return replace(reply, tool_calls=(ToolCall("step", reply.text),))
    return replace(reply, text=answer)


def final_step(text: str) -> str:
    """Text in the form that ends the agent's run, even if it has "Action:" in it."""
    return f"Thought: I will reply now.\nAnswer: {text}"


def _answer(step: str) -> str | None:
    """`None` where the agent will go on: after an action, or a step that it cannot parse."""
    before, marked, answer = step.partition("Answer:")
    if "Action:" in before or bool(marked) != ("Thought:" in before):
        return None
    return answer.strip() if marked else step
