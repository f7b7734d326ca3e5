"""ReActAgent's text protocol, in which tool calls and answers are both prose."""

from __future__ import annotations

import ast
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from llama_index.core.agent.react.output_parser import ReActOutputParser
from llama_index.core.agent.react.types import ActionReasoningStep

from semvol_guard.core.messages import Reply, Tool, ToolCall, Turn

# Marks a step after a call was sent back. Invisible, since the agent keeps only a step's text.
MARK = "\N{INVISIBLE SEPARATOR}"
OBSERVATION = "Observation: "

_FORMAT = re.compile(r"## Output Format.*?(?=\n## |\Z)", re.DOTALL)
# What the agent itself writes in the user's name.
_FROM_THE_AGENT = ("Observation:", "Error while parsing the output", "FAILURE: Your previous")
_TOOL = re.compile(
    r"^> Tool Name: (.+)\nTool Description: ((?s:.*?))\nTool Args: (.*)", re.MULTILINE
)
_KEYWORD = re.compile("Thought: ?|Action:|Answer:")
_NAMED = re.compile(r"Action:\s*([\w.-]+)")
# A past step as the agent records it. Its memory has all the steps of a turn in one message.
_PAST_STEP = re.compile(
    r"Thought: (?:(?!\nAnswer: ).)*?\nAction: (\S+)\nAction Input: (\{[^\n]*\})"
    r"(?:\nObservation: (.*?))?(?:\n(?=Thought: )|\Z)",
    re.DOTALL,
)


def is_react(turns: Sequence[Turn]) -> bool:
    """Whether the prompt asks for ReAct steps."""
    return any(
        turn.role == "system" and "Thought:" in turn.text and "Action Input:" in turn.text
        for turn in turns
    )


def tools_in(turns: Sequence[Turn]) -> tuple[Tool, ...]:
    """The tools that the agent's instructions list."""
    listed = (each for turn in turns if turn.role == "system" for each in _TOOL.findall(turn.text))
    return tuple(Tool(name, about, _schema(schema)) for name, about, schema in listed)


def plain_turns(turn: Turn) -> list[Turn]:
    """The turn as it would be in an ordinary conversation."""
    if turn.role == "system":
        return [replace(turn, text=_FORMAT.sub("", turn.text, count=1))]
    if turn.role == "assistant" and not turn.tool_calls:
        first, *rest = _steps(replace(turn, text=turn.text.replace(MARK, "")))
        return [replace(first, sent_back=turn.sent_back or MARK in turn.text), *rest]
    if turn.text.startswith(_FROM_THE_AGENT):
        return [replace(turn, role="tool", text=turn.text.removeprefix(OBSERVATION))]
    return [turn]


def read_step(reply: Reply, tools: Sequence[Tool] = ()) -> Reply:
    """A ReAct step as a tool call or as its bare answer. Thoughts are too alike to compare."""
    try:
        step: Any = ReActOutputParser().parse(reply.text)
    except Exception:
        # A parser of the user's own may yet read a call. Otherwise the agent will ask again.
        named = _NAMED.search(reply.text)
        if named and any(tool.name == named[1] for tool in tools):
            arguments = reply.text.partition("Action Input:")[2]
            return replace(reply, text="", tool_calls=(ToolCall.of(named[1], arguments),))
        return replace(reply, paused=True)
    if isinstance(step, ActionReasoningStep):
        call = ToolCall.of(step.action, json.dumps(step.action_input, default=str))
        return replace(reply, text=step.thought, tool_calls=(call,))
    return replace(reply, text=step.response)


def final_step(text: str) -> str:
    """Text in the form that ends the agent's run, even if it has "Action:" in it."""
    return f"Thought: I will reply now.\nAnswer: {text}"


def marked(step: str) -> str:
    """The step with the mark in its thought, which the agent keeps and does not show."""
    if (keyword := _KEYWORD.search(step)) is None:
        return marked(final_step(step))
    at = keyword.end() if keyword[0].startswith("Thought") else 0
    return step[:at] + MARK + step[at:]


def is_answering(begun: str) -> bool:
    """Whether a step that starts with `begun` has reached its answer, and so will call no tool."""
    before, reached, _ = begun.partition("Answer:")
    return bool(reached) and "Action:" not in before


def _steps(turn: Turn) -> Iterator[Turn]:
    at = 0
    while step := _PAST_STEP.match(turn.text, at):
        yield Turn("assistant", "", tool_calls=(ToolCall(step[1], _arguments(step[2])),))
        if step[3] is not None:
            yield Turn("tool", step[3])
        at = step.end()
    if (rest := turn.text[at:]) or not at:
        reply = read_step(Reply(rest))
        if reply.paused:  # not a step, as when another kind of agent wrote it
            yield replace(turn, text=rest)
        else:
            yield replace(
                turn, text="" if reply.tool_calls else reply.text, tool_calls=reply.tool_calls
            )


def _arguments(written: str) -> Any:
    """Parse a past step's arguments: a Python repr, with the classes of the agent's JSON parser."""
    with suppress(ValueError, SyntaxError, TypeError, RecursionError):
        return _value(ast.parse(written, mode="eval").body)
    return ToolCall.of("", written).arguments


def _value(node: Any) -> Any:
    if isinstance(node, ast.Call):
        items = _value(node.args[0]) if node.args else []
        return dict(items) if ast.unparse(node.func).endswith("Dict") else items
    if isinstance(node, ast.Dict):
        return dict(zip(map(_value, node.keys), map(_value, node.values), strict=True))
    if isinstance(node, ast.List | ast.Tuple):
        return list(map(_value, node.elts))
    return ast.literal_eval(node)


def _schema(written: str) -> dict[str, Any] | None:
    schema = Reply(written).as_json()
    return schema if isinstance(schema, dict) else None
